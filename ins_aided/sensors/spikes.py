"""Drops lone corrupt IMU samples, such as a noisy I²C bus gives.

Such a sample leaps far beyond the recent shaking, and the next is back where the last was. A real impact can be as
short, but it is felt on several axes and leaves the vehicle rocking or turning. Only a sample that leaps waits for the
next.
"""

from collections import Counter

import numpy as np

from ins_aided.kernels import Array
from ins_aided.sensors.samples import NO_SAMPLES, ImuSamples

CAUSE = "lone IMU samples far from their neighbours (if there are many, check the bus and its cable)"
_LEAST_LEAP = np.repeat((0.25, 4.0), 3)  # rad/s and m/s²; a smaller one does little harm
_LEAST_STEP = 0.005 * _LEAST_LEAP
# The third largest of the recent steps counts as usual, so that one spike does not hide the next.
_RECENT, _USUAL = 16, -3
_LEAP_STEPS, _ORDINARY_STEPS = 10.0, 4.0


class SpikeFilter:
    """Its output does not depend on how the samples are batched."""

    def __init__(self, dropped: Counter[str]) -> None:
        self._dropped = dropped
        self._before: Array = np.empty((0, 6))  # the last samples that were judged
        self._held = NO_SAMPLES

    def passed(self, samples: ImuSamples) -> ImuSamples:
        """They must be in SI units."""
        if len(self._held):
            samples, self._held = self._held + samples, NO_SAMPLES
        known, first = len(self._before), _RECENT + 1
        signals = np.concatenate((self._before, np.concatenate((samples.gyro, samples.accel), axis=1)))
        steps, self._before = np.abs(signals[1:] - signals[:-1]), signals[-first:]
        if not (large := steps[first - 1 :] > _LEAST_LEAP).any():
            return samples

        rows = first + np.flatnonzero(large.any(axis=1))
        recent = steps[rows[:, None] - 2 - np.arange(_RECENT)]
        usual, step = np.maximum(np.partition(recent, _USUAL, axis=1)[:, _USUAL], _LEAST_STEP), steps[rows - 1]
        leaps = step > np.maximum(_LEAP_STEPS * usual, _LEAST_LEAP)
        is_no_impact = leaps[:, :3].any(axis=1) | ((step > _ORDINARY_STEPS * usual).sum(axis=1) == 1)
        is_suspect, is_last = leaps.any(axis=1) & is_no_impact, rows == len(signals) - 1
        is_back = (np.abs(signals[rows + ~is_last] - signals[rows - 1]) < _ORDINARY_STEPS * usual).all(axis=1)
        keep, corrupt = np.ones(len(samples), bool), rows[is_suspect & is_back]
        if len(corrupt):
            self._dropped[CAUSE] += len(corrupt)
            keep[corrupt - known] = False
        if is_suspect[-1] and is_last[-1]:
            self._held, self._before, keep[-1] = samples[-1:], signals[-first - 1 : -1], False
        return samples[keep]
