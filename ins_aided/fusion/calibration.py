"""The states that outlast a drive: their priors, and their values as settings for the next start."""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.estimate import Estimate
from ins_aided.geometry.earth import EARTH_RATE_RAD_S
from ins_aided.kernels import Array
from ins_aided.settings import Settings

# The setting's name, the states, and the setting's unit in SI.
_SAVED = (
    ("mounting_deg", np.r_[layout.MOUNTING], math.pi / 180.0),
    ("axle_offset_m", np.r_[layout.AXLE_OFFSET], 1.0),
    ("gyro_scale", np.r_[layout.GYRO_SCALE], 1.0),
    ("gyro_coupling", np.r_[layout.GYRO_COUPLING], 1.0),
    ("accel_scale", np.r_[layout.ACCEL_SCALE], 1.0),
    ("gnss_position_delay_s", np.r_[layout.POSITION_DELAY], 1.0),
    ("gnss_velocity_delay_s", np.r_[layout.VELOCITY_DELAY], 1.0),
    ("wheel_scale", np.r_[layout.WHEEL_SCALE], 1.0),
    ("wheel_delay_s", np.r_[layout.WHEEL_DELAY], 1.0),
    ("slip_gain", np.r_[layout.SLIP_GAIN], 1.0),
    ("pitch_gain", np.r_[layout.PITCH_GAIN], 1.0),
)
# Load, temperature and tyres differ from day to day, so a saved value keeps this share of its first spread.
_LEAST_SHARE_OF_SPREAD = 0.05


def prior(settings: Settings) -> tuple[Array, Array]:
    """Values and covariance of all but the navigation states."""
    imu, vehicle = settings.imu, settings.vehicle
    values, sigmas = np.zeros(layout.SIZE), np.zeros(layout.SIZE)
    sigmas[layout.GYRO_BIAS], sigmas[layout.ACCEL_BIAS] = imu.gyro_bias_sigma, imu.accel_bias_sigma
    sigmas[layout.GYRO_SCALE], sigmas[layout.GYRO_COUPLING] = imu.gyro_scale_sigma, 0.2 * imu.gyro_scale_sigma
    sigmas[layout.ACCEL_SCALE] = imu.accel_scale_sigma
    sigmas[layout.EARTH_RATE] = EARTH_RATE_RAD_S / math.sqrt(3.0)
    sigmas[layout.MOUNTING] = math.radians(vehicle.mounting_sigma_deg)
    values[layout.AXLE_OFFSET] = np.subtract(vehicle.axle_m, imu.position_m)
    sigmas[layout.AXLE_OFFSET] = vehicle.axle_sigma_m * np.array((1.0, 1 / 3, 1 / 2))  # a vehicle's proportions
    values[layout.SLIP_GAIN] = sigmas[layout.SLIP_GAIN] = vehicle.slip_gain
    values[layout.PITCH_GAIN] = sigmas[layout.PITCH_GAIN] = vehicle.pitch_gain
    sigmas[layout.WHEEL_SCALE], sigmas[layout.WHEEL_DELAY] = settings.wheel.scale_sigma, settings.wheel.delay_sigma_s
    sigmas[layout.POSITION_DELAY] = sigmas[layout.VELOCITY_DELAY] = settings.gnss.delay_sigma_s
    correlation = np.eye(layout.SIZE)
    # Most of a scale error is common to the three accelerometers: a wrong unit or reference voltage.
    correlation[layout.ACCEL_SCALE, layout.ACCEL_SCALE] += 0.8 * (1.0 - np.eye(3))
    for name, states, unit in _SAVED:
        if saved := getattr(settings.calibration, name):
            values[states], stated = np.reshape(saved, (2, -1)) * unit
            sigmas[states] = np.maximum(stated, _LEAST_SHARE_OF_SPREAD * sigmas[states])
    return values, correlation * np.outer(sigmas, sigmas)


def learnt(estimate: Estimate) -> dict[str, tuple[float, ...]]:
    """The `calibration.*` parameters: for each, its values and then their sigmas."""
    sigmas = np.sqrt(np.maximum(estimate.covariance.diagonal(), 0.0))
    return {
        f"calibration.{name}": tuple(np.round(np.r_[estimate.values[states], sigmas[states]] / unit, 5).tolist())
        for name, states, unit in _SAVED
    }
