"""Finds the samples at which a sensor is at the end of its range, and says how much they may have missed."""

from collections.abc import Sequence

import numpy as np

from ins_aided.geometry.rotations import matrix_from_euler
from ins_aided.kernels import Array
from ins_aided.sensors.samples import NS_PER_S, ImuSamples
from ins_aided.settings.navigation import ImuSettings

Clipped = tuple[int, int, float]  # the stamp; the sensor's axis, gyros first; the size of the value

_NEAR_RANGE = 0.98  # calibration in the sensor moves the end of the range a little
# An extreme is the end of the range once it is met this often and never passed...
_HITS = 5
# ...by a signal that has swung so widely that neither quantisation nor rest can be the cause.
_LEAST_SWING = (0.15,) * 3 + (3.0,) * 3
_LEAST_SIZE = (0.1,) * 3 + (1.5,) * 3
_SAME = 1e-9  # what turning to the body's axes and back may change
_ALIVE = 1e-4  # a smaller change on the other axes is a repeated row
# A noiseless simulator holds a top speed exactly too. But on its floor only these many signals change, not all.
_PLANAR_AXES = 3
_EXCESS = 0.3  # of the range: how far beyond it the truth typically is
_EPISODE_GAP_NS = NS_PER_S // 2


class ClippingFinder:
    def __init__(self, settings: ImuSettings) -> None:
        turn = matrix_from_euler(*np.radians(settings.mounting_rpy_deg))
        self._body_from_sensor = np.kron(np.eye(2), turn)
        # Each signal and its negative, so that both ends of the range are maxima.
        self._to_sides = np.vstack((self._body_from_sensor.T, -self._body_from_sensor.T))
        self._ranges = ([settings.gyro_range] * 3 + [settings.accel_range] * 3) * 2
        self._peaks = [-np.inf] * 12
        self._hits = [0] * 12
        self._watched_from = np.array([_NEAR_RANGE * limit or -np.inf for limit in self._ranges])
        self._episodes = [(0, 0.0)] * 6  # the last clipped stamp, and the time clipped up to it

    def find(self, samples: ImuSamples, signals: Array, first: int) -> list[Clipped]:
        """Among the samples from row `first`, which is at least 1. `signals` holds their rates and forces."""
        sides = self._to_sides @ signals[first:].T
        reached = np.flatnonzero((sides >= self._watched_from[:, None]).any(axis=1))
        if not len(reached):
            return []
        sides, has_range = sides[reached], np.array(self._ranges)[reached, None] > 0.0
        watched = sides >= self._watched_from[reached, None]
        watched &= (sides >= np.maximum.accumulate(sides, axis=1) - _SAME) | has_range
        found = []
        for place, index in np.argwhere(watched.T).tolist():
            row, side, size = first + place, reached.item(index), sides.item(index, place)
            if self._ranges[side] or self._is_end_of_range(side, size, signals[row] - signals[row - 1]):
                found.append((int(samples.stamps_ns[row]), side % 6, round(size, 6)))
        return found

    def shake(self, clipped: Sequence[Clipped], period_s: float, duration_s: float) -> Array:
        """On the body's axes, the variance of white noise that would do the harm of an epoch's clipped samples.

        What is missed has one sign throughout, so the error grows with the time clipped and not with its root.
        """
        variance = np.zeros(6)
        for stamp_ns, axis, size in clipped:
            last_ns, before_s = self._episodes[axis]
            before_s *= 0 <= stamp_ns - last_ns < _EPISODE_GAP_NS
            self._episodes[axis] = stamp_ns, before_s + period_s
            variance[axis] += (_EXCESS * size) ** 2 * ((before_s + period_s) ** 2 - before_s**2)
        return self._body_from_sensor**2 @ variance / (period_s * duration_s)

    def _is_end_of_range(self, side: int, size: float, change: Array) -> bool:
        if size > self._peaks[side] + _SAME:
            self._peaks[side], self._hits[side], self._watched_from[side] = size, 1, size - _SAME
            return False
        swing = size + self._peaks[(side + 6) % 12]
        if size < self._peaks[side] - _SAME or size < _LEAST_SIZE[side % 6] or swing < _LEAST_SWING[side % 6]:
            return False
        self._hits[side] += bool(np.abs(change).max() > _ALIVE and (np.abs(change) > _SAME).sum() > _PLANAR_AXES)
        return self._hits[side] >= _HITS
