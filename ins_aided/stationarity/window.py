"""The latest IMU samples, and what the detector needs to know of them."""

from typing import NamedTuple

import numpy as np

from ins_aided.geometry.tuples import Vector, vector_at
from ins_aided.kernels import Array, kernel
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, Stamps
from ins_aided.settings.navigation import ZuptSettings
from ins_aided.stationarity.measures import mean_of, spectral_motion, windowed_motion

_ONSET_NS = 3 * NS_PER_S // 10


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
        self._source: Array | None = None
        self._shift = 0  # from a row of the source to the same row here

    def add(self, epoch: Epoch) -> None:
        if epoch.all_signals is not self._source:  # the samples of all epochs that were cut with it are copied at once
            self._source, new = epoch.all_signals, slice(epoch.first_row + 2, None)
            kept = slice(int(self._stamps_ns[: self._count].searchsorted(epoch.end_ns - self._length_ns)), self._count)
            self._stamps_ns = np.concatenate((self._stamps_ns[kept], epoch.all_stamps_ns[new]))
            self._signals = np.concatenate((self._signals[kept], epoch.all_signals[new]))
            self._shift = kept.stop - kept.start - new.start
        self._count = epoch.stop_row + self._shift

    def motion(self) -> Motion:
        return Motion._make(_motion(self._stamps_ns[: self._count], self._signals, self._length_ns, self._is_spectral))


@kernel
def _motion(
    stamps_ns: Stamps, signals: Array, length_ns: int, is_spectral: bool
) -> tuple[bool, float, float, Vector, Vector, Vector, Vector]:
    now_ns = stamps_ns[-1]
    first = np.searchsorted(stamps_ns, now_ns - length_ns)
    seconds, window = (stamps_ns[first:] - now_ns) * 1e-9, signals[first : len(stamps_ns)]
    is_full = len(seconds) >= 4 and now_ns - stamps_ns[first] >= 0.7 * length_ns
    rocking, swaying = 0.0, 0.0
    if is_full:
        rocking, swaying = spectral_motion(seconds, window) if is_spectral else windowed_motion(seconds, window)
    mean, onset = mean_of(window), mean_of(signals[np.searchsorted(stamps_ns, now_ns - _ONSET_NS + 1) : len(stamps_ns)])
    return is_full, rocking, swaying, vector_at(mean, 0), vector_at(mean, 3), vector_at(onset, 0), vector_at(onset, 3)
