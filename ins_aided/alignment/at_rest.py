"""Attitude at rest from the directions of gravity, the magnetic field and the Earth's rotation.

Each function takes vectors in body axes and returns `enu_from_body`.
"""

import math

import numpy as np

from ins_aided.geometry.earth import EARTH_RATE_RAD_S
from ins_aided.geometry.magnetic_model import EarthField
from ins_aided.geometry.rotations import about_z, matrix_from_euler, matrix_from_quaternion
from ins_aided.geometry.tuples import Vector
from ins_aided.kernels import Array

QUEST_FIELD_WEIGHT = 0.25

# Both closed forms lose their quaternion at certain attitudes. Of the body frame and its three half turns, at least
# one is far from those, and it shows as the longest unnormalised quaternion.
_HALF_TURNS = [np.diag(signs) for signs in ((1.0, 1, 1), (1.0, -1, -1), (-1.0, 1, -1), (-1.0, -1, 1))]
_ENU_FROM_NED = np.array(((0.0, 1.0, 0.0), (1.0, 0.0, 0.0), (0.0, 0.0, -1.0)))
_UP = np.array((0.0, 0.0, 1.0))
# At the surface the field is 22 to 67 µT.
_EARTH_FIELD_T = (20e-6, 70e-6)
# Iron that changes the field by more than this could as well turn a mid-latitude heading by 35° and more.
_LARGEST_STRENGTH_MISFIT = 0.25
_LARGEST_DIP_MISFIT_RAD = math.radians(20.0)
_LEAST_GYRO_ERROR_RAD_S = 0.02 * EARTH_RATE_RAD_S
_LARGEST_GYROCOMPASS_SIGMA_RAD = math.radians(12.0)  # as for a heading from motion


def level(force: Array) -> Array:
    """Roll and pitch from the specific force, with yaw zero."""
    x, y, z = map(float, force)
    return matrix_from_euler(math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0.0)


def saam(force: Array, field: Array, declination_rad: float) -> Array:
    """The closed form that takes the inclination from the two vectors, so that the field cannot tilt the level."""
    candidates = []
    for half_turn in _HALF_TURNS:
        ax, ay, az = down = -half_turn @ _unit(force)
        mx, my, mz = along = half_turn @ _unit(field)
        vertical = float(down @ along)
        northward = math.sqrt(max(1.0 - vertical**2, 0.0))
        candidates.append(
            (
                (az - 1.0) * (northward + mx) + ax * (vertical - mz),
                (az - 1.0) * my + ay * (vertical - mz),
                az * vertical - ax * northward - mz,
                ax * my - ay * (northward + mx),
            )
        )
    return about_z(-declination_rad) @ _ENU_FROM_NED @ _best_conditioned(np.array(candidates))


def quest(
    force: Array,
    field: Array,
    declination_rad: float,
    inclination_rad: float | None = None,
    field_weight: float = QUEST_FIELD_WEIGHT,
) -> Array:
    """The weighted least-squares attitude. Without a model's inclination it uses the measured one, as SAAM does."""
    up_body, field_body = _unit(force), _unit(field)
    measured_rad = measured_inclination(force, field)
    dip_rad = measured_rad if inclination_rad is None else inclination_rad
    field_enu = about_z(-declination_rad) @ (0.0, math.cos(dip_rad), -math.sin(dip_rad))
    up_weight = 1.0 - field_weight
    gain = math.sqrt(up_weight**2 + 2.0 * up_weight * field_weight * math.cos(measured_rad - dip_rad) + field_weight**2)
    candidates = []
    for half_turn in _HALF_TURNS:
        profile = (up_weight * np.outer(_UP, up_body) + field_weight * np.outer(field_enu, field_body)) @ half_turn
        axial = profile[(2, 0, 1), (1, 2, 0)] - profile[(1, 2, 0), (2, 0, 1)]
        system = (gain + np.trace(profile)) * np.eye(3) - profile - profile.T
        adjugate = np.cross(system[[1, 2, 0]], system[[2, 0, 1]])
        candidates.append((*(adjugate @ axial), adjugate[0] @ system[0]))
    return _best_conditioned(np.array(candidates))


def gyrocompass(force: Array, rate: Array) -> Array:
    """North is where the level part of the Earth's rotation points."""
    return saam(force, rate, 0.0)


def gyro_error(force: Array, rate: Array, rate_sigma: float, latitude_rad: float | None) -> float:
    """The likely error of the mean rate on each axis, in rad/s, judged against the Earth's rotation.

    A bias across north cannot be seen, so it is taken to be like the misfit along the axes that can.
    """
    northward, upward = _level_and_upward(force, rate)
    if latitude_rad is None:
        misfit = abs(math.hypot(northward, upward) - EARTH_RATE_RAD_S)
    else:
        misfit = math.hypot(
            northward - EARTH_RATE_RAD_S * math.cos(latitude_rad), upward - EARTH_RATE_RAD_S * math.sin(latitude_rad)
        ) / math.sqrt(2.0)
    return math.hypot(misfit, rate_sigma, _LEAST_GYRO_ERROR_RAD_S)


def gyrocompass_objection(force: Array, rate: Array, error_rad_s: float) -> str:
    """Why these rates give no heading; empty if they do."""
    tolerable_rad_s = _LARGEST_GYROCOMPASS_SIGMA_RAD * min(_level_and_upward(force, rate)[0], EARTH_RATE_RAD_S)
    if error_rad_s < tolerable_rad_s:
        return ""
    error_deg_h, tolerable_deg_h = 3600.0 * np.degrees((error_rad_s, tolerable_rad_s))
    return f"the gyros are off by {error_deg_h:.1f} °/h, and finding north needs under {tolerable_deg_h:.1f}"


def measured_inclination(force: Array | Vector, field: Array | Vector) -> float:
    northward, upward = _level_and_upward(force, field)
    return math.atan2(-upward, northward)


def magnetic_objection(force: Array | Vector, field_t: Array | Vector, expected: EarthField) -> str:
    """Why this field gives no heading; empty if it does."""
    strength_t = math.hypot(*field_t)
    if not _EARTH_FIELD_T[0] < strength_t < _EARTH_FIELD_T[1]:
        return (
            f"the field is {strength_t * 1e6:.3g} µT, not the Earth's 20 to 70: iron nearby, or imu.mag_unit is wrong"
        )
    if expected.strength_t and abs(strength_t / expected.strength_t - 1.0) > _LARGEST_STRENGTH_MISFIT:
        return (
            f"the field is {strength_t * 1e6:.0f} µT where the Earth's is {expected.strength_t * 1e6:.0f}: "
            "iron nearby, or on board and in need of calibrate-mag"
        )
    dip_rad = measured_inclination(force, field_t)
    if expected.inclination_rad is not None and abs(dip_rad - expected.inclination_rad) > _LARGEST_DIP_MISFIT_RAD:
        return (
            f"the field dips by {math.degrees(dip_rad):.0f}° where the Earth's dips by "
            f"{math.degrees(expected.inclination_rad):.0f}°: iron nearby, or the magnetometer's axes are not the IMU's"
        )
    if abs(math.sin(dip_rad)) > 0.99:
        return "the field is nearly vertical"
    return ""


def _level_and_upward(force: Array | Vector, vector: Array | Vector) -> tuple[float, float]:
    (a, b, c), (x, y, z) = force, vector
    upward = float(a * x + b * y + c * z) / (math.hypot(a, b, c) or math.nan)
    return math.sqrt(max(x * x + y * y + z * z - upward**2, 0.0)), upward


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)


def _best_conditioned(quaternions: Array) -> Array:
    lengths = np.linalg.norm(quaternions, axis=1)
    best = int(np.argmax(lengths))
    x, y, z, w = (quaternions[best] / lengths[best]).tolist()
    return matrix_from_quaternion((x, y, z, w)) @ _HALF_TURNS[best]
