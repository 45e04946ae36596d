"""Cuts the IMU stream into the steps at which the stages work.

An epoch ends with the first sample at or after a multiple of the period. That depends on stamps alone, so every node
and the offline run cut at the same samples, whenever they started and however the samples were batched.
"""

from dataclasses import dataclass

import numpy as np

from ins_aided.kernels import Array, kernel
from ins_aided.sensors.samples import NO_SAMPLES, NS_PER_S, ImuSamples

# Nothing useful is left of an inertial solution after a longer gap.
LONGEST_GAP_NS = 10 * NS_PER_S
_SHAKE_TIME_S = 0.5


@dataclass(frozen=True, slots=True)
class Epoch:
    """The interval from the second of its samples to the last. The first only shows how the signals curve."""

    samples: ImuSamples
    start_ns: int
    end_ns: int
    duration_s: float
    mean: Array  # rate, then specific force
    shake: Array  # variance of each of those six signals about a smooth curve, over the last half second
    sample_period_s: float
    longest_step_s: float
    begins_stream: bool  # at the start, and after time has jumped: the stages start over

    @property
    def rate(self) -> Array:
        return self.mean[:3]

    @property
    def force(self) -> Array:
        return self.mean[3:]


class EpochCutter:
    def __init__(self, rate_hz: int) -> None:
        self._period_ns = NS_PER_S // rate_hz
        self._start_over()

    def _start_over(self) -> None:
        self._pending = NO_SAMPLES
        self._shake = np.zeros(6)
        self._begins_stream = True

    def cut(self, samples: ImuSamples) -> list[Epoch]:
        """The epochs that these samples complete."""
        steps_ns = np.diff(np.concatenate((self._pending.stamps_ns[-1:], samples.stamps_ns)))
        jumps = np.flatnonzero((steps_ns <= 0) | (steps_ns > LONGEST_GAP_NS)) + (len(samples) - len(steps_ns))
        epochs: list[Epoch] = []
        first = 0
        for jump in jumps.tolist():
            epochs += self._cut_unbroken(samples[first:jump])
            self._start_over()
            first = jump
        return epochs + self._cut_unbroken(samples[first:])

    def _cut_unbroken(self, samples: ImuSamples) -> list[Epoch]:
        pending = self._pending + samples
        ends = np.flatnonzero(np.diff(pending.stamps_ns[1:] // self._period_ns)) + 2
        epochs = []
        start = 1
        for end in ends.tolist():
            part = pending[start - 1 : end + 1]
            start_ns, end_ns = int(part.stamps_ns[1]), int(part.stamps_ns[-1])
            duration_s = (end_ns - start_ns) / NS_PER_S
            mean, self._shake, longest_s = _summarise(part.stamps_ns, part.gyro, part.accel, self._shake)
            period_s = duration_s / (end - start)
            epochs.append(
                Epoch(part, start_ns, end_ns, duration_s, mean, self._shake, period_s, longest_s, self._begins_stream)
            )
            self._begins_stream = False
            start = end
        self._pending = pending[start - 1 :]
        return epochs


@kernel
def _summarise(stamps_ns: Array, gyro: Array, accel: Array, earlier_shake: Array) -> tuple[Array, Array, float]:
    signals = np.hstack((gyro, accel))
    steps_s = (stamps_ns[2:] - stamps_ns[1:-1]) * 1e-9
    duration_s = steps_s.sum()
    mean = steps_s @ (signals[2:] + signals[1:-1]) / (2.0 * duration_s)
    # Second differences remove the vehicle's own motion, and have six times the variance of white noise.
    bends = signals[2:] - 2.0 * signals[1:-1] + signals[:-2]
    shake = steps_s @ (bends * bends) / (6.0 * duration_s)
    return mean, earlier_shake + (shake - earlier_shake) * min(duration_s / _SHAKE_TIME_S, 1.0), steps_s.max()
