"""Two measures of how much a window of IMU samples moves. Each gives an RMS rate and an RMS specific force."""

import math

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


@kernel_part
def spectral_motion(seconds: Array, signals: Array) -> tuple[float, float]:
    """Only what lies in the band of the ride. A direct transform, since the samples need not be evenly spaced."""
    length_s = seconds[-1] - seconds[0]
    hann = np.sin(np.pi / length_s * (seconds - seconds[0])) ** 2
    weight, power = hann.sum(), np.zeros(6)
    mean = hann @ signals / weight
    wave, to_next_harmonic = hann + 0j, np.exp(1j * math.tau * _LOWEST_RIDE_HZ * seconds)
    for _ in range(_RIDE_HARMONICS):
        wave = wave * to_next_harmonic
        for part in (wave.real.copy(), wave.imag.copy()):
            power = power + (part @ signals - part.sum() * mean) ** 2
    return _by_sensor(power, 2.0 * length_s / _HANN_BANDWIDTH_BINS / weight**2)


@kernel_part
def windowed_motion(seconds: Array, signals: Array) -> tuple[float, float]:
    """The standard deviation over the window, at every frequency."""
    return _by_sensor(mean_of((signals - mean_of(signals)) ** 2), 1.0)
