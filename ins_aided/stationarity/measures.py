"""Two measures of how much a window of IMU samples moves. Each gives an RMS rate and an RMS specific force."""

import math
from functools import partial

import numpy as np

from ins_aided.kernels import Array, kernel_part

# A rolling vehicle rocks on its springs and tyres at 1 to 3 Hz. An engine idles at 10 Hz or more.
_LOWEST_RIDE_HZ, _RIDE_HARMONICS = 1.0, 3
_HANN_BANDWIDTH_BINS = 1.5


@kernel_part
def _by_sensor(power: Array, factor: float) -> tuple[float, float]:
    return math.sqrt(factor * (power[0] + power[1] + power[2])), math.sqrt(factor * (power[3] + power[4] + power[5]))


@kernel_part
def mean_of(signals: Array) -> Array:
    return np.ones(len(signals)) @ signals / len(signals)


def _waves_in_loops(seconds: Array) -> Array:
    waves, per_s = np.empty((1 + 2 * _RIDE_HARMONICS, len(seconds))), math.pi / (seconds[-1] - seconds[0])
    for sample in range(len(seconds)):
        phase = math.tau * _LOWEST_RIDE_HZ * seconds[sample]
        step, wave = (
            complex(math.cos(phase), math.sin(phase)),
            math.sin((seconds[sample] - seconds[0]) * per_s) ** 2 + 0j,
        )
        waves[0, sample] = wave.real
        for harmonic in range(1, _RIDE_HARMONICS + 1):
            wave *= step
            waves[harmonic, sample], waves[_RIDE_HARMONICS + harmonic, sample] = wave.real, wave.imag
    return waves


@partial(kernel_part, compiled_as=_waves_in_loops)
def _waves(seconds: Array) -> Array:
    """As rows: Hann's window, then that times the cosines, and times the sines, of the ride's frequencies."""
    window = np.sin(np.pi * (seconds - seconds[0]) / (seconds[-1] - seconds[0])) ** 2
    phases = math.tau * _LOWEST_RIDE_HZ * np.arange(1, _RIDE_HARMONICS + 1)[:, None] * seconds
    return np.concatenate((window[None], window * np.cos(phases), window * np.sin(phases)))


@kernel_part
def spectral_motion(seconds: Array, signals: Array) -> tuple[float, float]:
    """Only what lies in the band of the ride. A direct transform, since the samples need not be evenly spaced."""
    waves = _waves(seconds)
    sums, totals, power = waves @ signals, waves @ np.ones(len(seconds)), np.zeros(6)
    for wave in range(1, len(waves)):
        for signal in range(6):
            power[signal] += (sums[wave, signal] - totals[wave] * sums[0, signal] / totals[0]) ** 2
    return _by_sensor(power, 2.0 * (seconds[-1] - seconds[0]) / _HANN_BANDWIDTH_BINS / totals[0] ** 2)


@kernel_part
def windowed_motion(seconds: Array, signals: Array) -> tuple[float, float]:
    """The standard deviation over the window, at every frequency."""
    return _by_sensor(mean_of((signals - mean_of(signals)) ** 2), 1.0)
