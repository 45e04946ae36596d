"""The errors of three gyros or three accelerometers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from ins_aided.calibration.allan.noise_model import gauss_markov
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.kernels import Array
from ins_aided.simulation.scenario import Imu

_ROAD_BAND_HZ = (1.0, 20.0)  # from the body's bounce to beyond the wheels' hop
_ROAD_SPEED_M_S = 10.0
_UNITS = {"gyro": "rad_s", "accel": "m_s2"}


@dataclass(frozen=True)
class Sensed:
    readings: Array
    bias: Array
    scale_error: Array
    coupling: Array
    g_sensitivity: Array


def sense(
    rng: Generator, triad: str, imu: Imu, times_s: Array, truth: Array, force_m_s2: Array, speed_m_s: Array
) -> Sensed:
    """What the "gyro" or "accel" triad reads of `truth`, which like the specific force is in its own axes."""

    def given(key: str) -> Any:
        return getattr(imu, key.format(triad=triad, unit=_UNITS[triad]))

    scale_error = rng.normal(0.0, given("{triad}_scale_sigma"), 3)
    walk_sigmas = given("{triad}_bias_walk_{unit}_sqrt_s") * np.sqrt(np.diff(times_s))
    step_sigmas = np.concatenate(((given("{triad}_bias_sigma_{unit}"),), walk_sigmas))
    bias = given("{triad}_bias_{unit}") + np.cumsum(step_sigmas[:, None] * rng.standard_normal(truth.shape), axis=0)
    readings = rng.normal(0.0, given("{triad}_noise_{unit}_sqrt_hz") * math.sqrt(imu.rate_hz), truth.shape)
    readings += _vibration(rng, imu, times_s, given("engine_{triad}_{unit}"), given("road_{triad}_{unit}") * speed_m_s)
    coupling = rng.normal(0.0, given("{triad}_coupling_sigma"), (3, 3)) * (1.0 - np.eye(3))
    # An accelerometer's sensitivity to g is its scale error.
    g_sensitivity = rng.normal(0.0, imu.gyro_g_sensitivity_sigma_rad_s_g if triad == "gyro" else 0.0, (3, 3))
    if instability := given("{triad}_bias_instability_{unit}"):
        step_per_time = 1.0 / (imu.rate_hz * given("{triad}_bias_time_s"))
        bias += instability * gauss_markov(rng.standard_normal(truth.shape), step_per_time)
    readings += truth @ (np.diag(1.0 + scale_error) + coupling).T + bias
    readings += force_m_s2 @ g_sensitivity.T / STANDARD_GRAVITY_M_S2
    return Sensed(_quantised(readings, given("{triad}_resolution_{unit}")), bias, scale_error, coupling, g_sensitivity)


def _quantised(readings: Array, resolution: float) -> Array:
    """What rounding takes from one sample goes into the next, as in a sensor that counts increments."""
    if not resolution:
        return readings
    return np.asarray(np.diff(np.rint(np.cumsum(readings / resolution, axis=0)), axis=0, prepend=0.0) * resolution)


def _vibration(rng: Generator, imu: Imu, times_s: Array, engine_rms: float, road_rms_times_speed: Array) -> Array:
    """Shaking has no slow part, so unlike noise it integrates to almost nothing, and the truth leaves it out."""
    phase = math.tau * (imu.engine_hz * times_s[:, None] + rng.random(3))
    shaking: Array = math.sqrt(2.0) * engine_rms * np.sin(phase)
    if road_rms_times_speed.any():
        length = 1 << max(len(times_s), 2 * round(imu.rate_hz)).bit_length()
        frequencies_hz = np.fft.rfftfreq(length, 1.0 / imu.rate_hz)
        in_band = (frequencies_hz >= _ROAD_BAND_HZ[0]) & (frequencies_hz <= _ROAD_BAND_HZ[1])
        road = np.fft.irfft(np.fft.rfft(rng.standard_normal((3, length))) * in_band) / math.sqrt(in_band.mean())
        shaking += (road[:, : len(times_s)] * road_rms_times_speed / _ROAD_SPEED_M_S).T
    return shaking
