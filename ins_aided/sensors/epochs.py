"""Cuts the IMU stream into the steps at which the stages work.

An epoch ends with the first sample at or after a multiple of the period. That depends on stamps alone, so every node
and the offline run cut at the same samples, whenever they started and however the samples were batched.
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ins_aided.kernels import Array, kernel
from ins_aided.sensors.clipping import Clipped, ClippingFinder
from ins_aided.sensors.repeats import RepeatMender
from ins_aided.sensors.samples import NO_SAMPLES, NS_PER_S, ImuSamples, Stamps
from ins_aided.settings.navigation import ImuSettings

# Nothing useful is left of an inertial solution after a longer gap.
LONGEST_GAP_NS = 10 * NS_PER_S
_SHAKE_TIME_S = 0.5


class Epoch(NamedTuple):
    """The interval from the second of its samples to the last. The first only shows how the signals curve."""

    samples: ImuSamples
    signals: Array  # rate and specific force side by side, of the samples after the start
    start_ns: int
    end_ns: int
    duration_s: float
    mean: Array  # rate, then specific force
    # Variance of each of those six signals about a smooth curve, over the last half second; more where one clips.
    shake: Array
    sample_period_s: float
    longest_step_s: float
    begins_stream: bool  # at the start, and after time has jumped: the stages start over
    clipped: Sequence[Clipped] = ()

    @property
    def rate(self) -> Array:
        return self.mean[:3]

    @property
    def force(self) -> Array:
        return self.mean[3:]


class EpochCutter:
    def __init__(self, rate_hz: int, imu: ImuSettings | None = None) -> None:
        """`imu` gives the sensors' ranges, and the mounting that shows on which axes they clip."""
        self._period_ns = NS_PER_S // rate_hz
        self._clipping = ClippingFinder(imu or ImuSettings())
        self._repeats = RepeatMender()
        self._start_over()

    def _start_over(self) -> None:
        self._pending = NO_SAMPLES
        self._shake = np.zeros(6)
        self._begins_stream = True

    def cut(self, samples: ImuSamples) -> list[Epoch]:
        """The epochs that these samples complete."""
        pending = self._pending + self._repeats.mend(samples)
        stamps_ns = pending.stamps_ns.tolist()
        epochs: list[Epoch] = []
        ends: list[int] = []
        first = 0
        for row in range(max(len(self._pending), 1), len(stamps_ns)):
            before_ns, stamp_ns = stamps_ns[row - 1], stamps_ns[row]
            if not 0 < stamp_ns - before_ns <= LONGEST_GAP_NS:
                epochs += self._epochs(pending[first:row], ends)
                self._start_over()
                first, ends = row, []
            elif stamp_ns // self._period_ns != before_ns // self._period_ns and row >= first + 2:
                ends.append(row - first)
        if first:
            pending = pending[first:]
        self._pending = pending[ends[-1] - 1 :] if ends else pending
        return epochs + self._epochs(pending, ends)

    def _epochs(self, samples: ImuSamples, ends: list[int]) -> list[Epoch]:
        if not ends:
            return []
        signals = np.concatenate((samples.gyro, samples.accel), axis=1)
        all_clipped = self._clipping.find(samples, signals[: ends[-1] + 1], 2)
        epochs = []
        stamps_ns, start, taken = samples.stamps_ns.tolist(), 1, 0
        for end in ends:
            part = samples[start - 1 : end + 1]
            start_ns, end_ns = stamps_ns[start], stamps_ns[end]
            duration_s = (end_ns - start_ns) / NS_PER_S
            mean, self._shake, longest_s = _summarise(part.stamps_ns, signals[start - 1 : end + 1], self._shake)
            period_s, shake = duration_s / (end - start), self._shake
            clipped = all_clipped[taken : bisect_left(all_clipped, (end_ns + 1,), taken)] if all_clipped else ()
            if clipped:
                shake, taken = shake + self._clipping.shake(clipped, period_s, duration_s), taken + len(clipped)
            summary = duration_s, mean, shake, period_s, longest_s
            epochs.append(
                Epoch(part, signals[start + 1 : end + 1], start_ns, end_ns, *summary, self._begins_stream, clipped)
            )
            self._begins_stream = False
            start = end
        return epochs


@kernel
def _summarise(stamps_ns: Stamps, signals: Array, earlier_shake: Array) -> tuple[Array, Array, float]:
    steps_s = (stamps_ns[2:] - stamps_ns[1:-1]) * 1e-9
    duration_s = steps_s.sum()
    mean = steps_s @ (signals[2:] + signals[1:-1]) / (2.0 * duration_s)
    # Second differences remove the vehicle's own motion, and have six times the variance of white noise.
    bends = signals[2:] - 2.0 * signals[1:-1] + signals[:-2]
    shake = steps_s @ (bends * bends) / (6.0 * duration_s)
    return mean, earlier_shake + (shake - earlier_shake) * min(duration_s / _SHAKE_TIME_S, 1.0), steps_s.max()
