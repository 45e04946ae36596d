"""Two measures of how much a window of IMU samples moves. Each gives an RMS rate and an RMS specific force."""

import math

import numpy as np

from ins_aided.kernels import Array, kernel

# A rolling vehicle rocks on its springs and tyres at 1 to 3 Hz. An engine idles at 10 Hz or more.
_RIDE_FREQUENCIES_HZ = (1.0, 2.0, 3.0)
_HANN_BANDWIDTH_BINS = 1.5


@kernel
def _by_sensor(power: Array) -> tuple[float, float]:
    return math.sqrt(power[:3].sum()), math.sqrt(power[3:].sum())


@kernel
def spectral_motion(seconds: Array, signals: Array) -> tuple[float, float]:
    """Only what lies in the band of the ride. A direct transform, since the samples need not be evenly spaced."""
    span_s = seconds[-1] - seconds[0]
    weights = np.sin(np.pi * (seconds - seconds[0]) / span_s) ** 2
    weights /= weights.sum()
    centred = signals - weights @ signals
    power = np.zeros(6)
    for frequency_hz in _RIDE_FREQUENCIES_HZ:
        phase = 2.0 * np.pi * frequency_hz * seconds
        power += ((weights * np.cos(phase)) @ centred) ** 2 + ((weights * np.sin(phase)) @ centred) ** 2
    return _by_sensor(power * 2.0 * span_s / _HANN_BANDWIDTH_BINS)


@kernel
def windowed_motion(seconds: Array, signals: Array) -> tuple[float, float]:
    """The standard deviation over the window, at every frequency."""
    weights = np.full(len(seconds), 1.0 / len(seconds))
    return _by_sensor(weights @ (signals - weights @ signals) ** 2)
