"""Attitude at rest from the directions of gravity, the magnetic field and the Earth's rotation.

Each function takes vectors in body axes and returns `enu_from_body`.
"""

import math

import numpy as np

from ins_aided.geometry.earth import EARTH_RATE_RAD_S
from ins_aided.geometry.rotations import about_z, matrix_from_euler, matrix_from_quaternion
from ins_aided.kernels import Array

# Both closed forms lose their quaternion at certain attitudes. Of the body frame and its three half turns, at least
# one is far from those, and it shows as the longest unnormalised quaternion.
_HALF_TURNS = [np.diag(signs) for signs in ((1.0, 1, 1), (1.0, -1, -1), (-1.0, 1, -1), (-1.0, -1, 1))]
_ENU_FROM_NED = np.array(((0.0, 1.0, 0.0), (1.0, 0.0, 0.0), (0.0, 0.0, -1.0)))
_UP = np.array((0.0, 0.0, 1.0))
# At the surface the field is 22 to 67 µT.
_EARTH_FIELD_T = (20e-6, 70e-6)


def level(force: Array) -> Array:
    """Roll and pitch from the specific force, with yaw zero."""
    x, y, z = force
    return matrix_from_euler(math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0.0)


def saam(force: Array, field: Array, declination_rad: float) -> Array:
    """The closed form that takes the inclination from the two vectors, so that the field cannot tilt the level."""
    candidates = []
    for half_turn in _HALF_TURNS:
        ax, ay, az = down = -half_turn @ _unit(force)
        mx, my, mz = along = half_turn @ _unit(field)
        vertical = down @ along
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
    force: Array, field: Array, declination_rad: float, inclination_rad: float | None = None, field_weight: float = 0.25
) -> Array:
    """The weighted least-squares attitude. Without a model's inclination it uses the measured one, as SAAM does."""
    up_body, field_body = _unit(force), _unit(field)
    measured_rad = math.asin(np.clip(-up_body @ field_body, -1.0, 1.0))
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


def gyrocompass_sigma(force: Array, rate: Array, rate_sigma: float, latitude_rad: float | None) -> float:
    """The heading's error in radians; infinite unless the gyros show the Earth's rotation and little else.

    A bias across north cannot be seen, so it is taken to be like the misfit along the axes that can.
    """
    upward = rate @ _unit(force)
    northward = math.sqrt(max(rate @ rate - upward**2, 0.0))
    if latitude_rad is None:
        misfit = abs(math.hypot(northward, upward) - EARTH_RATE_RAD_S)
    else:
        misfit = math.hypot(
            northward - EARTH_RATE_RAD_S * math.cos(latitude_rad), upward - EARTH_RATE_RAD_S * math.sin(latitude_rad)
        )
    bias = math.hypot(misfit, rate_sigma, 0.02 * EARTH_RATE_RAD_S)
    return bias / northward if bias < 0.15 * northward else math.inf


def magnetic_objection(force: Array, field_t: Array) -> str:
    """Why this field gives no heading; empty if it does."""
    strength_t = float(np.linalg.norm(field_t))
    if not _EARTH_FIELD_T[0] < strength_t < _EARTH_FIELD_T[1]:
        return (
            f"the field is {strength_t * 1e6:.3g} µT, not the Earth's 20 to 70: iron nearby, or imu.mag_unit is wrong"
        )
    if abs(_unit(force) @ field_t) > 0.99 * strength_t:
        return "the field is nearly vertical"
    return ""


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)


def _best_conditioned(quaternions: Array) -> Array:
    lengths = np.linalg.norm(quaternions, axis=1)
    best = int(np.argmax(lengths))
    x, y, z, w = (quaternions[best] / lengths[best]).tolist()
    return matrix_from_quaternion((x, y, z, w)) @ _HALF_TURNS[best]
