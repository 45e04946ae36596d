"""The latest IMU samples, and what the detector needs to know of them."""

from typing import NamedTuple

import numpy as np

from ins_aided.geometry.tuples import Vector, vector_at
from ins_aided.kernels import Array, kernel, kernel_part
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, Stamps
from ins_aided.settings.navigation import ZuptSettings
from ins_aided.stationarity.measures import mean_of, spectral_motion, windowed_motion

_ONSET_NS = 3 * NS_PER_S // 10
_SPARE_ROWS = 1000


class Motion(NamedTuple):
    is_full: bool
    rocking_rad_s: float
    swaying_m_s2: float
    mean_rate: Vector
    mean_force: Vector
    onset_rate: Vector  # the mean over the window's newest part
    onset_force: Vector


class SampleWindow:
    def __init__(self, settings: ZuptSettings) -> None:
        self._length_ns, self._is_spectral = round(settings.window_s * NS_PER_S), settings.detector == "spectral"
        self._stamps_ns, self._signals, self._count = np.empty(0, np.int64), np.empty((0, 6)), 0

    def add(self, epoch: Epoch) -> None:
        added = len(epoch.stamps_ns) - 2
        if self._count + added > len(self._stamps_ns):
            self._make_room(epoch.end_ns, added + _SPARE_ROWS)
        rows = slice(self._count, self._count + added)
        self._stamps_ns[rows], self._signals[rows], self._count = epoch.stamps_ns[2:], epoch.rows[2:], rows.stop

    def motion(self) -> Motion:
        return Motion._make(_motion(self._stamps_ns, self._signals, self._count, self._length_ns, self._is_spectral))

    def _make_room(self, now_ns: int, rows: int) -> None:
        kept = slice(_first_since(self._stamps_ns, self._count, now_ns - self._length_ns), self._count)
        self._stamps_ns = np.concatenate((self._stamps_ns[kept], np.empty(rows, np.int64)))
        self._signals = np.concatenate((self._signals[kept], np.empty((rows, 6))))
        self._count = len(self._stamps_ns) - rows


@kernel
def _motion(
    stamps_ns: Stamps, signals: Array, count: int, length_ns: int, is_spectral: bool
) -> tuple[bool, float, float, Vector, Vector, Vector, Vector]:
    now_ns = stamps_ns[count - 1]
    first = _first_since(stamps_ns, count, now_ns - length_ns)
    seconds, window = (stamps_ns[first:count] - now_ns) * 1e-9, signals[first:count]
    is_full = len(seconds) >= 4 and now_ns - stamps_ns[first] >= 0.7 * length_ns
    rocking, swaying = 0.0, 0.0
    if is_full:
        rocking, swaying = spectral_motion(seconds, window) if is_spectral else windowed_motion(seconds, window)
    mean, onset = mean_of(window), mean_of(signals[_first_since(stamps_ns, count, now_ns - _ONSET_NS) : count])
    return is_full, rocking, swaying, vector_at(mean, 0), vector_at(mean, 3), vector_at(onset, 0), vector_at(onset, 3)


@kernel_part
def _first_since(stamps_ns: Stamps, count: int, since_ns: int) -> int:
    """By bisection: numba takes a second to compile numpy's."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if stamps_ns[middle] < since_ns else (low, middle)
    return low
