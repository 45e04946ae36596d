"""The errors of three gyros or three accelerometers."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ins_aided.calibration.allan.noise_model import gauss_markov
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.kernels import Array
from ins_aided.simulation.scenario import Imu

_ROAD_BAND_HZ = (1.0, 20.0)  # from the body's bounce to beyond the wheels' hop
_ROAD_SPEED_M_S = 10.0


@dataclass(frozen=True)
class TriadErrors:
    """In the unit of the readings."""

    repeatable_bias: tuple[float, float, float]
    turn_on_sigma: float
    instability: float
    bias_time_s: float
    walk: float
    scale_sigma: float
    coupling_sigma: float
    g_sensitivity_sigma: float
    noise: float
    resolution: float
    engine_rms: float
    road_rms: float


@dataclass(frozen=True)
class Sensed:
    readings: Array
    bias: Array
    scale_error: Array
    coupling: Array
    g_sensitivity: Array


def gyro_errors(imu: Imu) -> TriadErrors:
    return TriadErrors(
        repeatable_bias=imu.gyro_bias_rad_s,
        turn_on_sigma=imu.gyro_bias_sigma_rad_s,
        instability=imu.gyro_bias_instability_rad_s,
        bias_time_s=imu.gyro_bias_time_s,
        walk=imu.gyro_bias_walk_rad_s_sqrt_s,
        scale_sigma=imu.gyro_scale_sigma,
        coupling_sigma=imu.gyro_coupling_sigma,
        g_sensitivity_sigma=imu.gyro_g_sensitivity_sigma_rad_s_g,
        noise=imu.gyro_noise_rad_s_sqrt_hz,
        resolution=imu.gyro_resolution_rad_s,
        engine_rms=imu.engine_gyro_rad_s,
        road_rms=imu.road_gyro_rad_s,
    )


def accel_errors(imu: Imu) -> TriadErrors:
    return TriadErrors(
        repeatable_bias=imu.accel_bias_m_s2,
        turn_on_sigma=imu.accel_bias_sigma_m_s2,
        instability=imu.accel_bias_instability_m_s2,
        bias_time_s=imu.accel_bias_time_s,
        walk=imu.accel_bias_walk_m_s2_sqrt_s,
        scale_sigma=imu.accel_scale_sigma,
        coupling_sigma=imu.accel_coupling_sigma,
        g_sensitivity_sigma=0.0,  # for an accelerometer that is the scale error
        noise=imu.accel_noise_m_s2_sqrt_hz,
        resolution=imu.accel_resolution_m_s2,
        engine_rms=imu.engine_accel_m_s2,
        road_rms=imu.road_accel_m_s2,
    )


def sense(
    rng: Generator, errors: TriadErrors, imu: Imu, times_s: Array, truth: Array, force_m_s2: Array, speed_m_s: Array
) -> Sensed:
    """What the triad reads of `truth`, which like the specific force is in its own axes."""
    scale_error = rng.normal(0.0, errors.scale_sigma, 3)
    step_sigmas = np.concatenate(((errors.turn_on_sigma,), errors.walk * np.sqrt(np.diff(times_s))))
    bias = errors.repeatable_bias + np.cumsum(step_sigmas[:, None] * rng.standard_normal(truth.shape), axis=0)
    readings = rng.normal(0.0, errors.noise * math.sqrt(imu.rate_hz), truth.shape)
    readings += _vibration(rng, imu, times_s, errors.engine_rms, errors.road_rms * speed_m_s)
    coupling = rng.normal(0.0, errors.coupling_sigma, (3, 3)) * (1.0 - np.eye(3))
    g_sensitivity = rng.normal(0.0, errors.g_sensitivity_sigma, (3, 3))
    if errors.instability:
        step_per_time = 1.0 / (imu.rate_hz * errors.bias_time_s)
        bias += errors.instability * gauss_markov(rng.standard_normal(truth.shape), step_per_time)
    readings += truth @ (np.diag(1.0 + scale_error) + coupling).T + bias
    readings += force_m_s2 @ g_sensitivity.T / STANDARD_GRAVITY_M_S2
    return Sensed(_quantised(readings, errors.resolution), bias, scale_error, coupling, g_sensitivity)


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
