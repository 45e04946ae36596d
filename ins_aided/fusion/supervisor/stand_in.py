"""The prediction without a whole IMU: the vehicle keeps its tilt and speed, and turns as one sensor says."""

import math
from dataclasses import replace

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.turn_rate import Turning
from ins_aided.fusion.ekf.dynamics import predict
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.supervisor.process_noise import process_noise
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.sensors.epochs import Epoch

# What a vehicle may do unseen, per √s.
_TURN_RAD, _SPEED_M_S, _CLIMB_M_S = 0.3, 1.0, 0.1
_HARDEST_SWERVE_M_S2 = 4.0
_SLOPE_RAD, _SLOPE_LASTS_M = 0.05, 10.0
_YAW_BIAS, _YAW_SCALE = layout.GYRO_BIAS.stop - 1, layout.GYRO_SCALE.stop - 1
# The errors that no longer drive the estimate.
_WITHOUT_IMU = np.r_[layout.TILT, layout.GYRO_BIAS.start : layout.EARTH_RATE.stop]
_WITH_YAW_GYRO = np.setdiff1d(_WITHOUT_IMU, (_YAW_BIAS, _YAW_SCALE, layout.EARTH_RATE.stop - 1))


def predict_by_yaw_gyro(estimate: Estimate, epoch: Epoch) -> None:
    values = estimate.values
    rate_rad_s = (epoch.mean.item(2) - values.item(_YAW_BIAS)) * (1.0 + values.item(_YAW_SCALE))
    _predict(estimate, epoch, rate_rad_s, True)


def predict_without_imu(estimate: Estimate, epoch: Epoch, turning: Turning | None) -> None:
    _predict(estimate, epoch, turning.rate_rad_s if turning else 0.0, False)
    if turning:
        unseen_rad = math.hypot(turning.sigma_rad_s, turning.spread * turning.rate_rad_s)
    else:
        unseen_rad = min(_TURN_RAD, _HARDEST_SWERVE_M_S2 / max(estimate.speed_m_s, 1.0))
    estimate.covariance[layout.HEADING, layout.HEADING] += unseen_rad**2 * epoch.duration_s


def _predict(estimate: Estimate, epoch: Epoch, rate_rad_s: float, by_gyro: bool) -> None:
    values, body_from_nav, (east, north, _) = estimate.values, estimate.nav_from_body.T, estimate.velocity_nav.tolist()
    rate = body_from_nav @ (*estimate.earth_rate_nav[:2], rate_rad_s + estimate.earth_rate_nav[2] * (not by_gyro))
    force = body_from_nav @ (-rate_rad_s * north, rate_rad_s * east, STANDARD_GRAVITY_M_S2)
    # What a sound IMU with the learnt errors would read.
    rate[:2] -= values[layout.GYRO_COUPLING] * rate[2]
    mean = np.r_[
        rate / (1.0 + values[layout.GYRO_SCALE]) + values[layout.GYRO_BIAS],
        force / (1.0 + values[layout.ACCEL_SCALE]) + values[layout.ACCEL_BIAS],
    ]
    stamps_ns = np.array((2 * epoch.start_ns - epoch.end_ns, epoch.start_ns, epoch.end_ns))
    signals, shake = np.tile(mean, (3, 1)), epoch.shake * (0.0, 0.0, by_gyro, 0.0, 0.0, 0.0)
    steady = replace(
        epoch, all_stamps_ns=stamps_ns, all_signals=signals, first_row=0, stop_row=3, mean=mean, shake=shake
    )
    predict(estimate, steady, process_noise(estimate, steady), _WITH_YAW_GYRO if by_gyro else _WITHOUT_IMU)
    estimate.reset_covariance(layout.TILT, _SLOPE_RAD**2 * np.eye(2))
    estimate.inflate(layout.VELOCITY, np.square((_SPEED_M_S, _SPEED_M_S, _CLIMB_M_S)) * epoch.duration_s)
    height = layout.POSITION.stop - 1
    estimate.covariance[height, height] += _SLOPE_RAD**2 * _SLOPE_LASTS_M * estimate.speed_m_s * epoch.duration_s
