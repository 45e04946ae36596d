"""An IMU that is mounted otherwise than configured, or that gives no gravity.

Odometry and one gyro are enough to navigate, so the filter starts on those and brings the rest of the IMU in once
gravity has shown which way is up.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ins_aided.alignment.at_rest import level
from ins_aided.fusion import layout
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.journal import Break
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.geometry.rotations import about_z, matrix_from_rotation_vector, quaternion_from_matrix
from ins_aided.kernels import Array
from ins_aided.sensors.epochs import Epoch
from ins_aided.strapdown.mechanisation import NAV_FROM_BODY

_AVERAGING_S = 0.5
_GRAVITY_M_S2 = 0.5 * STANDARD_GRAVITY_M_S2, 1.5 * STANDARD_GRAVITY_M_S2
_RESTING_TILT_RAD, _MOVING_TILT_RAD = 0.03, 0.1
# A larger tilt is the mounting's: more than a robot is parked on, and than any road or acceleration gives.
_STEEPEST_FLOOR_RAD, _STEEPEST_RAD = math.radians(15.0), math.radians(35.0)
_UP = np.array((0.0, 0.0, 1.0))


class Gravity(NamedTuple):
    found: bool = False
    duration_s: float = 0.0
    force_imu: Array = np.zeros(3)  # the recent mean
    at_rest: bool = True  # throughout


def on_body_axes(estimate: Estimate, epoch: Epoch) -> Epoch:
    if (turn := estimate.body_from_imu) is None:
        return epoch
    rows = slice(epoch.first_row, epoch.stop_row)
    signals = (epoch.all_signals[rows].reshape(-1, 3) @ turn.T).reshape(-1, 6)
    mean, shake = (epoch.mean.reshape(2, 3) @ turn.T).ravel(), (epoch.shake.reshape(2, 3) @ np.abs(turn.T)).ravel()
    cut = {"all_stamps_ns": epoch.all_stamps_ns[rows], "all_signals": signals, "mean": mean, "shake": shake}
    return replace(epoch, first_row=0, stop_row=len(signals), **cut)  # type: ignore[arg-type]


def look_for_gravity(estimate: Estimate, epoch: Epoch) -> None:
    """Takes the epoch on the IMU's own axes, while odometry carries the position."""
    found, duration_s, force, at_rest = estimate.recall(Gravity)
    if found:
        return
    duration_s, at_rest = duration_s + epoch.duration_s, (at_rest and estimate.stationary) or not duration_s
    force = force + (epoch.mean[3:] - force) * min(epoch.duration_s / min(duration_s, _AVERAGING_S), 1.0)
    found = duration_s >= _AVERAGING_S and _GRAVITY_M_S2[0] < math.hypot(*force) < _GRAVITY_M_S2[1]
    estimate.remember(Gravity(found, duration_s, force, at_rest))
    if not found:
        return
    axis = int(np.abs(force).argmax())
    up = np.eye(3)[axis] * np.sign(force[axis])
    turn = matrix_from_rotation_vector(np.array((math.pi, 0, 0)) if up[2] < 0.0 else 0.5 * math.pi * np.cross(up, _UP))
    turn, is_on_level_ground = turn.round(), at_rest and estimate.states.settings.vehicle.slope_deg > 0.0
    askew = turn @ force
    if math.atan2(math.hypot(*askew[:2]), askew[2]) > (_STEEPEST_FLOOR_RAD if is_on_level_ground else _STEEPEST_RAD):
        turn = level(askew) @ turn
    if turn.trace() < 3.0:
        turn_imu(estimate, turn, force if at_rest else None)
    elif estimate.planar:
        level_again(estimate, force if at_rest else None)


def turn_imu(estimate: Estimate, new_from_old: Array, force_at_rest: Array | None = None) -> None:
    """Takes the IMU to be turned. The vehicle keeps its heading, and the gyros their biases."""
    whole = new_from_old if estimate.body_from_imu is None else new_from_old @ estimate.body_from_imu
    estimate.body_from_imu = None if whole.trace() == 3.0 else whole
    turn = np.eye(estimate.states.size)
    turn[layout.GYRO_BIAS, layout.GYRO_BIAS] = new_from_old
    estimate.values, estimate.covariance = turn @ estimate.values, turn @ estimate.covariance @ turn.T
    # The heading is as well known as before, but no longer errs with the same gyro.
    if new_from_old[2, 2] != 1.0:
        estimate.reset_covariance(layout.GYRO_BIAS, estimate.covariance[layout.GYRO_BIAS, layout.GYRO_BIAS].copy())
    level_again(estimate, None if force_at_rest is None else new_from_old @ force_at_rest)


def level_again(estimate: Estimate, force_at_rest: Array | None) -> None:
    """Starts afresh on all that the accelerometers have taught. In motion, level is a better guess than the force."""
    (east, _, _), (north, _, _), _ = estimate.nav_from_body.tolist()
    tilted = np.eye(3) if force_at_rest is None else level(force_at_rest)
    estimate.nav[NAV_FROM_BODY:] = quaternion_from_matrix(about_z(math.atan2(north, east)) @ tilted)
    values, covariance = estimate.states.start()
    estimate.values[layout.ACCEL_BIAS] = values[layout.ACCEL_BIAS]
    estimate.reset_covariance(layout.ACCEL_BIAS, covariance[layout.ACCEL_BIAS, layout.ACCEL_BIAS])
    sigma_rad = _MOVING_TILT_RAD if force_at_rest is None else _RESTING_TILT_RAD
    sigma_rad = math.hypot(sigma_rad, estimate.states.settings.imu.accel_bias_sigma / STANDARD_GRAVITY_M_S2)
    estimate.reset_covariance(layout.TILT, sigma_rad**2 * np.eye(2))
    estimate.reset_covariance(layout.VELOCITY, (0.1 + estimate.speed_m_s) ** 2 * np.eye(3))
    estimate.planar, estimate.breaks = False, estimate.breaks + 1
    estimate.record(Break())
