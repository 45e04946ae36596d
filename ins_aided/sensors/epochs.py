"""Cuts the IMU stream into the steps at which the stages work.

An epoch ends with the first sample at or after a multiple of the period. That depends on stamps alone, so every node
and the offline run cut at the same samples, whenever they started and however the samples were batched.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise, repeat

import numpy as np

from ins_aided.kernels import Array, kernel
from ins_aided.sensors.clipping import Clipped, ClippingFinder
from ins_aided.sensors.repeats import RepeatMender
from ins_aided.sensors.samples import NO_SAMPLES, NS_PER_S, ImuSamples, Stamps
from ins_aided.settings.navigation import ImuSettings

GAP_S = 0.25  # a longer step between two samples is a gap
# Nothing useful is left of an inertial solution after a longer gap.
LONGEST_GAP_NS = 10 * NS_PER_S
_SHAKE_TIME_S = 0.5


@dataclass(slots=True)
class Epoch:
    """The interval from the second of its samples to the last. The first only shows how the signals curve."""

    # Epochs that were cut together share these two arrays.
    all_stamps_ns: Stamps
    all_signals: Array  # rate and specific force side by side
    first_row: int
    stop_row: int
    start_ns: int
    end_ns: int
    duration_s: float
    mean: Array  # rate, then specific force
    # Variance of each of those six signals about a smooth curve, over the last half second; more where one clips.
    shake: Array
    force_shake: float  # the sum of the last three
    sample_period_s: float
    longest_step_s: float
    begins_stream: bool  # at the start, also of a loop, and after a long gap: the stages start over
    clipped: Sequence[Clipped] = ()

    @property
    def samples(self) -> ImuSamples:
        rows = slice(self.first_row, self.stop_row)
        return ImuSamples(self.all_stamps_ns[rows], self.all_signals[rows, :3], self.all_signals[rows, 3:])


class EpochCutter:
    def __init__(self, rate_hz: int, imu: ImuSettings | None = None) -> None:
        """`imu` gives the sensors' ranges, and the mounting that shows on which axes they clip."""
        self._period_ns = NS_PER_S // rate_hz
        self._clipping = ClippingFinder(imu or ImuSettings())
        self._repeats = RepeatMender()
        self._start_over()

    def _start_over(self) -> None:
        self._pending = NO_SAMPLES
        self._shake, self._age_s = np.zeros(6), 0.0
        self._begins_stream = True

    def cut(self, samples: ImuSamples, offset_ns: int = 0) -> list[Epoch]:
        """The epochs that these samples complete. They are in steady time, `offset_ns` ahead of the clock."""
        pending = self._pending + self._repeats.mend(samples)
        steps_ns = pending.stamps_ns[1:] - pending.stamps_ns[:-1]
        jumps = ((steps_ns <= 0) | (steps_ns > LONGEST_GAP_NS)).nonzero()[0] + 1
        epochs = []
        for first, stop in pairwise((0, *jumps.tolist(), len(pending))):
            if first:
                self._start_over()
            epochs += self._epochs(pending[first:stop], offset_ns)
        return epochs

    def _epochs(self, samples: ImuSamples, offset_ns: int) -> list[Epoch]:
        """Of samples in which time does not jump. Those that the next epoch needs stay pending."""
        periods = (samples.stamps_ns - offset_ns) // self._period_ns
        ends = (periods[2:] != periods[1:-1]).nonzero()[0] + 2
        if not len(ends):
            self._pending = samples
            return []
        samples, self._pending = samples[: ends[-1] + 1], samples[ends[-1] - 1 :]
        stamps_ns, signals = samples.stamps_ns, np.concatenate((samples.gyro, samples.accel), axis=1)
        edges = np.concatenate(((1,), ends))
        edges_ns = stamps_ns[edges]
        durations_s = (edges_ns[1:] - edges_ns[:-1]) / NS_PER_S
        periods_s = durations_s / (edges[1:] - edges[:-1])
        means, shakes, longest_steps_s = _summarised(stamps_ns, signals, edges[:-1] - 1, durations_s)
        self._age_s = _smooth(shakes, self._shake, durations_s, self._age_s)

        clipped: list[Sequence[Clipped]] = [()] * len(ends)
        found = self._clipping.find(samples, signals, 2)
        for index, group in groupby(found, lambda sample: int(edges_ns.searchsorted(sample[0])) - 1):
            clipped[index] = list(group)
            shakes[index] += self._clipping.shake(clipped[index], periods_s[index], durations_s[index])

        begins_stream, self._begins_stream = [self._begins_stream] + [False] * (len(ends) - 1), False
        members = (
            repeat(stamps_ns),
            repeat(signals),
            (edges[:-1] - 1).tolist(),
            (edges[1:] + 1).tolist(),
            edges_ns[:-1].tolist(),
            edges_ns[1:].tolist(),
            durations_s.tolist(),
            means,
            shakes,
            (shakes[:, 3] + shakes[:, 4] + shakes[:, 5]).tolist(),
            periods_s.tolist(),
            longest_steps_s.tolist(),
            begins_stream,
            clipped,
        )
        return list(map(Epoch, *members))


def _summarised(stamps_ns: Stamps, signals: Array, firsts: Stamps, durations_s: Array) -> tuple[Array, Array, Array]:
    """Each epoch's mean, shaking and longest step. `firsts` are the rows at which their samples begin."""
    steps_s = (stamps_ns[2:] - stamps_ns[1:-1])[:, None] * 1e-9
    means = np.add.reduceat(steps_s * (signals[2:] + signals[1:-1]), firsts) / (2.0 * durations_s[:, None])
    # Second differences remove the vehicle's own motion, and have six times the variance of white noise.
    bends = signals[2:] - 2.0 * signals[1:-1] + signals[:-2]
    shakes = np.add.reduceat(steps_s * (bends * bends), firsts) / (6.0 * durations_s[:, None])
    return means, shakes, np.maximum.reduceat(steps_s[:, 0], firsts)


@kernel
def _smooth(shakes: Array, earlier: Array, durations_s: Array, age_s: float) -> float:
    """It begins as a plain mean, or the first samples would seem far better than they are. Gives the new age."""
    for epoch in range(len(shakes)):
        age_s = min(age_s + durations_s[epoch], _SHAKE_TIME_S)
        for axis in range(6):
            earlier[axis] += (shakes[epoch, axis] - earlier[axis]) * min(durations_s[epoch] / age_s, 1.0)
            shakes[epoch, axis] = earlier[axis]
    return float(age_s)
