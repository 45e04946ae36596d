"""Attitude and velocity of a moving vehicle from a few seconds of IMU data and fixes.

The gyros carry a level frame of unknown heading through the window. In it, the path is linear in what else is unknown:
the last position and velocity, tilt, gyro drift and noise. The fixes, turned by the heading, must match that path, and
a wheeled vehicle does not move sideways. So the misfit is a quadratic form in (1, cos, sin) of the heading, and every
heading can be tried. Reversing needs no case of its own: it is the other minimum.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ins_aided.alignment.at_rest import level
from ins_aided.alignment.result import Alignment
from ins_aided.geometry.rotations import about_z, matrix_from_rotation_vector, wrap
from ins_aided.kernels import Array, kernel

_HEADINGS_RAD = np.radians(np.arange(0.0, 360.0, 0.5))
_HEADING_TERMS = np.stack((np.ones_like(_HEADINGS_RAD), np.cos(_HEADINGS_RAD), np.sin(_HEADINGS_RAD)))
_CONSTRAINT_PERIOD_S = 0.5
_LARGEST_HEADING_SIGMA_RAD = math.radians(12.0)
_LEAST_CERTAINTY = 0.9

# The unknowns of each level axis and their spreads; after them comes a random acceleration for each second.
_POSITION, _VELOCITY, _TILT, _DRIFT = range(4)
_SPREADS = (1e3, 1e2, 3.0, 0.1)  # m, m/s, m/s² of leaked gravity, m/s³ (a gyro bias of 0.01 rad/s)
_RANDOM_ACCELERATION_M_S2 = 0.1
_YAW_BIAS_RAD_S = 0.02
_GRAVITY_M_S2 = 9.8


@dataclass(frozen=True)
class Window:
    """Times are in seconds before the end, so none is positive."""

    end_ns: int
    edges_s: Array  # of the epochs
    means: Array  # rate and specific force in each epoch
    still: Array  # whether each epoch was
    fix_times_s: Array
    fix_positions_m: Array  # east and north
    fix_sigmas_m: Array


@dataclass(frozen=True)
class Vehicle:
    wheeled: bool
    mounting_sigma_rad: float
    axle_sigma_m: float
    delay_sigma_s: float


@kernel
def carried_attitudes(edges_s: Array, means: Array) -> tuple[Array, Array]:
    """In the body axes at the end: the forward axis and the specific force in each epoch."""
    end_from_body = np.eye(3)
    forward, force = np.empty((len(means), 3)), np.empty((len(means), 3))
    for row in range(len(means) - 1, -1, -1):
        half_turn_back = matrix_from_rotation_vector(means[row, :3] * (0.5 * (edges_s[row] - edges_s[row + 1])))
        end_from_body = end_from_body @ half_turn_back
        forward[row], force[row] = end_from_body[:, 0], end_from_body @ means[row, 3:]
        end_from_body = end_from_body @ half_turn_back
    return forward, force


def align_in_motion(window: Window, vehicle: Vehicle) -> Alignment | None:
    """None while the data leave the heading, or forward and reverse, in doubt, or do not fit the model."""
    forward, force = carried_attitudes(window.edges_s, window.means)
    level_from_body = level(np.diff(window.edges_s) @ force)
    problem = _Problem(window, vehicle, (forward @ level_from_body.T)[:, :2], (force @ level_from_body.T)[:, :2])
    misfits = np.einsum("ih,ij,jh->h", _HEADING_TERMS, problem.misfit_form, _HEADING_TERMS)
    if misfits.min() > 3.0 * problem.rows:
        return None

    velocities = problem.unknown(_VELOCITY) @ _HEADING_TERMS
    log_odds = -0.5 * misfits + (_log_odds_of_speed(velocities[0]) if vehicle.wheeled else 0.0)
    best = int(np.argmax(log_odds))
    weights = np.exp(log_odds - log_odds[best])
    offsets = (_HEADINGS_RAD - _HEADINGS_RAD[best] + math.pi) % math.tau - math.pi
    near = np.abs(offsets) < math.pi / 2.0
    sigma_rad = math.sqrt(np.average(offsets[near] ** 2, weights=weights[near]) + math.radians(1.0) ** 2)
    if sigma_rad > _LARGEST_HEADING_SIGMA_RAD or weights[near].sum() < _LEAST_CERTAINTY * weights.sum():
        return None

    leak = problem.unknown(_TILT) @ _HEADING_TERMS[:, best]
    level_from_body = matrix_from_rotation_vector(np.array((-leak[1], leak[0], 0.0)) / _GRAVITY_M_S2) @ level_from_body
    velocity_level = np.array((*velocities[:, best], 0.0))
    return Alignment(
        stamp_ns=window.end_ns,
        enu_from_body=about_z(wrap(_HEADINGS_RAD[best])) @ level_from_body,
        tilt_sigma_rad=math.hypot(problem.sigma(_TILT) / _GRAVITY_M_S2, 0.02),
        heading_sigma_rad=sigma_rad,
        velocity_body_m_s=velocity_level @ level_from_body,
        # The climb rate is not solved for, and roads are seldom steeper than one in ten.
        velocity_sigma_m_s=math.hypot(problem.sigma(_VELOCITY), 0.05 * math.hypot(*velocity_level), 0.1),
    )


def _log_odds_of_speed(forward_m_s: Array) -> Array:
    """Vehicles reverse a twentieth of the time, and seldom faster than 4 m/s."""
    return np.where(forward_m_s < 0.0, -3.0 - 0.5 * (forward_m_s / 4.0) ** 2, 0.0)


class _Problem:
    """Rows of: design · unknowns = target · (1, cos, sin) + noise."""

    def __init__(self, window: Window, vehicle: Vehicle, forward: Array, force: Array) -> None:
        self._window = window
        self._steps_s = np.diff(window.edges_s)[:, None]
        self._middles_s = window.edges_s[1:] - 0.5 * self._steps_s[:, 0]
        second = (-self._middles_s).astype(int)
        self._count = len(_SPREADS) + second[0] + 1
        acceleration = np.zeros((len(force), self._count))
        acceleration[:, _TILT], acceleration[:, _DRIFT] = 1.0, self._middles_s
        acceleration[np.arange(len(force)), len(_SPREADS) + second] = 1.0
        # The two last columns are the part that the IMU gives.
        self._velocity = self._back_from_end(np.hstack((acceleration, force)))
        self._velocity[:, _VELOCITY] = 1.0
        self._position = self._back_from_end(0.5 * (self._velocity[1:] + self._velocity[:-1]))
        self._position[:, _POSITION] = 1.0

        blocks = [self._fix_rows(vehicle), self._stillness_rows()]
        if vehicle.wheeled:
            blocks.append(self._no_slip_rows(vehicle, forward))
        # Whitening each block by its own noise leaves an ordinary least-squares problem.
        rows = np.vstack([np.linalg.solve(np.linalg.cholesky(noise), block) for block, noise in blocks if len(block)])
        design, target = rows[:, :-3], rows[:, -3:]
        spreads = np.tile(np.r_[_SPREADS, np.full(second[0] + 1, _RANDOM_ACCELERATION_M_S2)], 2)
        self._covariance = np.linalg.inv(design.T @ design + np.diag(spreads**-2.0))
        self._solution = self._covariance @ design.T @ target
        left = np.vstack((target - design @ self._solution, self._solution / spreads[:, None]))
        self.misfit_form, self.rows = left.T @ left, len(rows)

    def unknown(self, column: int) -> Array:
        """Its value on both level axes, as multiples of (1, cos, sin)."""
        return self._solution[column :: self._count]

    def sigma(self, column: int) -> float:
        return math.sqrt(self._covariance.diagonal()[column :: self._count].max())

    def _back_from_end(self, rates: Array) -> Array:
        return np.vstack((-np.cumsum((rates * self._steps_s)[::-1], axis=0)[::-1], np.zeros(rates.shape[1])))

    def _at(self, table: Array, times_s: Array) -> Array:
        place = np.interp(times_s, self._window.edges_s, np.arange(len(table)))
        row = np.minimum(place.astype(int), len(table) - 2)
        return table[row] + (place - row)[:, None] * (table[row + 1] - table[row])

    def _along(self, table: Array, direction: Array) -> Array:
        """Rows saying that a quantity is zero along a level direction."""
        x, y = direction[..., :1], direction[..., 1:]
        known = x * table[:, -2:-1] + y * table[:, -1:]
        return np.hstack((x * table[:, :-2], y * table[:, :-2], -known, np.zeros((len(table), 2))))

    def _on_both_axes(self, table: Array) -> Array:
        return np.vstack([self._along(table, axis) for axis in np.eye(2)])

    def _fix_rows(self, vehicle: Vehicle) -> tuple[Array, Array]:
        times_s, sigmas_m = self._window.fix_times_s, self._window.fix_sigmas_m
        east, north = (self._window.fix_positions_m - self._window.fix_positions_m[-1]).T
        rows = self._on_both_axes(self._at(self._position, times_s))
        rows[:, -2], rows[:, -1] = np.r_[east, north], np.r_[north, -east]
        # A receiver's error is mostly a slow wander, with a correlation time of about a minute.
        wander = np.outer(sigmas_m, sigmas_m) * np.minimum.outer(-times_s, -times_s) / 30.0
        noise = np.kron(np.eye(2), wander + np.diag((0.25 * sigmas_m) ** 2 + 0.03**2))
        late = self._at(self._velocity, times_s)[:, -2:].T.ravel() * vehicle.delay_sigma_s
        return rows, noise + np.outer(late, late)

    def _constrained_epochs(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.diff(self._window.edges_s // _CONSTRAINT_PERIOD_S))

    def _stillness_rows(self) -> tuple[Array, Array]:
        epochs = self._constrained_epochs()
        rows = self._on_both_axes(self._velocity[epochs[np.flatnonzero(self._window.still[epochs])] + 1])
        return rows, 0.1**2 * np.eye(len(rows))

    def _no_slip_rows(self, vehicle: Vehicle, forward: Array) -> tuple[Array, Array]:
        window, epochs = self._window, self._constrained_epochs()
        times_s = self._middles_s[epochs]
        rows = self._along(self._at(self._velocity, times_s), forward[epochs, ::-1] * (-1.0, 1.0))
        steps_m = np.linalg.norm(np.diff(window.fix_positions_m, axis=0), axis=1)
        speeds = np.interp(times_s, window.fix_times_s[1:], steps_m / np.diff(window.fix_times_s))
        causes = np.column_stack(
            (
                speeds * vehicle.mounting_sigma_rad,
                speeds * times_s * _YAW_BIAS_RAD_S,
                window.means[epochs, 2] * vehicle.axle_sigma_m,
            )
        )
        return rows, causes @ causes.T + np.diag(0.1**2 + (0.02 * speeds) ** 2)
