"""Attitude and velocity of a moving vehicle from a few seconds of IMU data and fixes.

The gyros carry a level frame of unknown heading through the window. In it, the path is linear in what else is unknown:
the last position and velocity, tilt, gyro drift and noise. The fixes, turned by the heading, must match that path, and
a wheeled vehicle does not move sideways. So the misfit is a quadratic form in (1, cos, sin) of the heading, and every
heading can be tried. Reversing needs no case of its own: it is the other minimum.
"""

import math

import numpy as np

from ins_aided.alignment.at_rest import level
from ins_aided.alignment.path_fit import TILT, VELOCITY, PathFit, Vehicle
from ins_aided.alignment.result import Alignment
from ins_aided.alignment.window import Window
from ins_aided.geometry.earth import ROUGH_GRAVITY_M_S2
from ins_aided.geometry.rotations import about_z, matrix_from_rotation_vector, wrap
from ins_aided.geometry.tuples import compose, put_vector, rotate, scaled, turn, vector_in_row
from ins_aided.kernels import Array, kernel

_HEADINGS_RAD = np.radians(np.arange(0.0, 360.0, 0.5))
_HEADING_TERMS = np.stack((np.ones_like(_HEADINGS_RAD), np.cos(_HEADINGS_RAD), np.sin(_HEADINGS_RAD)))
_TERM_PRODUCTS = (_HEADING_TERMS[:, None] * _HEADING_TERMS).reshape(9, -1)
_NEAR = np.arange(1 - len(_HEADINGS_RAD) // 4, len(_HEADINGS_RAD) // 4)  # steps of less than a quarter turn
_NEAR_SQUARES = (_NEAR * _HEADINGS_RAD[1]) ** 2
_NEGLIGIBLE_LOG_ODDS = -100.0  # exp is slow where it underflows
_LARGEST_HEADING_SIGMA_RAD = math.radians(12.0)
_LEAST_CERTAINTY = 0.9


@kernel
def carried_attitudes(edges_s: Array, means: Array) -> tuple[Array, Array]:
    """In the body axes at the end: the forward axis and the specific force in each epoch."""
    end_from_body = (0.0, 0.0, 0.0, 1.0)
    forward, force = np.empty((len(means), 3)), np.empty((len(means), 3))
    for row in range(len(means) - 1, -1, -1):
        half_turn_back = turn(scaled(vector_in_row(means, row, 0), 0.5 * float(edges_s[row] - edges_s[row + 1])))
        end_from_body = compose(end_from_body, half_turn_back)
        put_vector(forward, row, 0, rotate(end_from_body, (1.0, 0.0, 0.0)))
        put_vector(force, row, 0, rotate(end_from_body, vector_in_row(means, row, 3)))
        end_from_body = compose(end_from_body, half_turn_back)
    return forward, force


def align_in_motion(window: Window, vehicle: Vehicle) -> Alignment | None:
    """None while the data leave the heading, or forward and reverse, in doubt, or do not fit the model."""
    forward, force = carried_attitudes(window.edges_s, window.means)
    level_from_body = level((window.edges_s[1:] - window.edges_s[:-1]) @ force)
    fit = PathFit(window, vehicle, forward @ level_from_body.T, force @ level_from_body.T)
    misfits = fit.misfit_form.ravel() @ _TERM_PRODUCTS
    if not misfits.min() <= 3.0 * fit.rows:
        return None

    velocities = fit.unknown(VELOCITY) @ _HEADING_TERMS
    log_odds = -0.5 * misfits + (_log_odds_of_speed(velocities[0]) if vehicle.wheeled else 0.0)
    best = int(log_odds.argmax())
    weights = np.exp(np.maximum(log_odds - log_odds[best], _NEGLIGIBLE_LOG_ODDS))
    near = weights.take(best + _NEAR, mode="wrap")
    near_weight = near.sum()
    sigma_rad = math.sqrt(near @ _NEAR_SQUARES / near_weight + math.radians(1.0) ** 2)
    if sigma_rad > _LARGEST_HEADING_SIGMA_RAD or near_weight < _LEAST_CERTAINTY * weights.sum():
        return None

    leak_x, leak_y = (fit.unknown(TILT) @ _HEADING_TERMS[:, best] / ROUGH_GRAVITY_M_S2).tolist()
    level_from_body = matrix_from_rotation_vector(np.array((-leak_y, leak_x, 0.0))) @ level_from_body
    velocity_level = velocities[:, best]
    return Alignment(
        stamp_ns=window.end_ns,
        enu_from_body=about_z(wrap(_HEADINGS_RAD.item(best))) @ level_from_body,
        tilt_sigma_rad=math.hypot(fit.sigma(TILT) / ROUGH_GRAVITY_M_S2, 0.02),
        heading_sigma_rad=sigma_rad,
        velocity_body_m_s=velocity_level @ level_from_body[:2],
        # The climb rate is not solved for, and roads are seldom steeper than one in ten.
        velocity_sigma_m_s=math.hypot(fit.sigma(VELOCITY), 0.05 * math.hypot(*velocity_level.tolist()), 0.1),
    )


def _log_odds_of_speed(forward_m_s: Array) -> Array:
    """Vehicles reverse a twentieth of the time, and seldom faster than 4 m/s."""
    return np.where(forward_m_s < 0.0, -3.0 - 0.5 * (forward_m_s / 4.0) ** 2, 0.0)
