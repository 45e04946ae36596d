"""Two measures of how much a window of IMU samples moves. Each gives an RMS rate and an RMS specific force."""

import math

import numpy as np

from ins_aided.geometry.arrays import add_to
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
    span_s = seconds[-1] - seconds[0]
    weights = np.sin(np.pi * (seconds - seconds[0]) / span_s) ** 2
    weights = weights / weights.sum()
    centre, power = weights @ signals, np.zeros(6)
    phase = 2.0 * np.pi * _LOWEST_RIDE_HZ * seconds
    lowest_cosine, lowest_sine = np.cos(phase), np.sin(phase)
    cosine, sine = weights, np.zeros(len(seconds))
    for _ in range(_RIDE_HARMONICS):
        cosine, sine = cosine * lowest_cosine - sine * lowest_sine, sine * lowest_cosine + cosine * lowest_sine
        for wave in (cosine, sine):
            add_to(power, (wave @ signals - wave.sum() * centre) ** 2, 1.0)
    return _by_sensor(power, 2.0 * span_s / _HANN_BANDWIDTH_BINS)


@kernel_part
def windowed_motion(seconds: Array, signals: Array) -> tuple[float, float]:
    """The standard deviation over the window, at every frequency."""
    return _by_sensor(mean_of((signals - mean_of(signals)) ** 2), 1.0)
