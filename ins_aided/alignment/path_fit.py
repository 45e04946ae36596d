"""The least-squares fit of a window's inertial path to its fixes, stops and wheel constraint, for any heading.

Rows say: design · unknowns = target · (1, cos, sin) + noise, with the target in their last three columns. A table
gives a level quantity at each edge of the epochs: a column for each unknown of its own axis, then two for the part that
the IMU gives on x and on y.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ins_aided.alignment.window import Window
from ins_aided.kernels import Array

# The unknowns of each level axis and their spreads; after them comes a random acceleration for each second.
POSITION, VELOCITY, TILT, DRIFT = range(4)
_SPREADS = (1e3, 1e2, 3.0, 0.1)  # m, m/s, m/s² of leaked gravity, m/s³ (a gyro bias of 0.01 rad/s)
_RANDOM_ACCELERATION_M_S2 = 0.1
_YAW_BIAS_RAD_S = 0.02
_CONSTRAINT_PERIOD_S, _CONSTRAINT_SIGMA_M_S = 0.5, 0.1


class Vehicle(NamedTuple):
    wheeled: bool
    mounting_sigma_rad: float
    axle_sigma_m: float
    delay_sigma_s: float
    slip_sigma_m_s: float = _CONSTRAINT_SIGMA_M_S


class PathFit:
    def __init__(self, window: Window, vehicle: Vehicle, forward: Array, force: Array) -> None:
        """`forward` and `force` are each epoch's, in a level frame."""
        velocity, position = _tables(window.edges_s, force)
        self._count = count = velocity.shape[1] - 2
        constrained = np.flatnonzero(np.diff(window.edges_s // _CONSTRAINT_PERIOD_S))
        # Each block is whitened by its own noise, which leaves an ordinary least-squares problem.
        blocks = [_fix_rows(window, velocity, position, vehicle.delay_sigma_s)]
        if len(still := constrained[window.still[constrained]]):
            blocks.extend(_rows_of_both_axes(velocity[still + 1]) / _CONSTRAINT_SIGMA_M_S)
        if vehicle.wheeled:
            blocks.append(_no_slip_rows(window, vehicle, forward, velocity, constrained))
        self.rows = sum(map(len, blocks))
        spreads = _SPREADS + (_RANDOM_ACCELERATION_M_S2,) * (count - len(_SPREADS))
        rows = np.concatenate((*blocks, np.eye(2 * count, 2 * count + 3) / np.array(spreads + spreads)[:, None]))

        design, target = rows[:, :-3], rows[:, -3:]
        covariance = np.linalg.inv(design.T @ design)
        self._solution, self._variances = covariance @ (design.T @ target), covariance.diagonal()
        left = target - design @ self._solution
        self.misfit_form = left.T @ left

    def unknown(self, column: int) -> Array:
        """Its value on both level axes, as multiples of (1, cos, sin)."""
        return self._solution[column :: self._count]

    def sigma(self, column: int) -> float:
        return math.sqrt(max(self._variances[column :: self._count].tolist()))


def _tables(edges_s: Array, force: Array) -> tuple[Array, Array]:
    """Of velocity and of position."""
    steps_s, middles_s = np.diff(edges_s)[:, None], _middles(edges_s)
    random_columns = len(_SPREADS) + (-middles_s).astype(int)
    acceleration = np.zeros((len(force), random_columns[0] + 3))
    acceleration[:, TILT], acceleration[:, DRIFT], acceleration[:, -2:] = 1.0, middles_s, force[:, :2]
    acceleration[np.arange(len(force)), random_columns] = 1.0
    velocity = _back_from_the_end(VELOCITY, steps_s * acceleration)
    return velocity, _back_from_the_end(POSITION, steps_s * _middles(velocity))


def _back_from_the_end(unknown: int, changes: Array) -> Array:
    """The table of a quantity that ends as that unknown, after these changes in each epoch."""
    table = np.zeros((len(changes) + 1, changes.shape[1]))
    table[:-1] = -changes[::-1].cumsum(axis=0)[::-1]
    table[:, unknown] = 1.0
    return table


def _fix_rows(window: Window, velocity: Array, position: Array, delay_sigma_s: float) -> Array:
    times_s, sigmas_m, (east, north) = window.fix_times_s, window.fix_sigmas_m, window.fix_positions_m.T
    rows, fixes = _rows_of_both_axes(_at(position, window.edges_s, times_s)), len(times_s)
    rows[:, :, -2], rows[:, :, -1] = (east, north), (north, -east)
    late_m = delay_sigma_s * _at(velocity[:, -2:], window.edges_s, times_s).T.ravel()
    # A receiver's error is mostly a slow wander, with a correlation time of about a minute.
    wander = np.outer(sigmas_m, sigmas_m) * -np.maximum.outer(times_s, times_s) / 30.0
    on_each_axis = wander + np.diag((0.25 * sigmas_m) ** 2 + 0.03**2)
    covariance = np.outer(late_m, late_m)
    covariance[:fixes, :fixes] += on_each_axis
    covariance[fixes:, fixes:] += on_each_axis
    return _whitened(rows.reshape(2 * fixes, -1), covariance)


def _no_slip_rows(window: Window, vehicle: Vehicle, forward: Array, velocity: Array, epochs: NDArray[np.intp]) -> Array:
    middles_s, times_s = _middles(window.edges_s)[epochs], window.fix_times_s
    between_fixes_m_s = np.hypot(*np.diff(window.fix_positions_m, axis=0).T) / np.diff(times_s)
    speeds_m_s = np.interp(middles_s, times_s[1:], between_fixes_m_s)
    along_x, along_y = _rows_of_both_axes(0.5 * (velocity[epochs] + velocity[epochs + 1]))
    sideways = forward[epochs, :1] * along_y - forward[epochs, 1:2] * along_x
    by_mounting, by_yaw_bias = speeds_m_s * vehicle.mounting_sigma_rad, speeds_m_s * middles_s * _YAW_BIAS_RAD_S
    causes = np.array((by_mounting, by_yaw_bias, window.means[epochs, 2] * vehicle.axle_sigma_m))
    return _whitened(sideways, causes.T @ causes + np.diag(vehicle.slip_sigma_m_s**2 + (0.02 * speeds_m_s) ** 2))


def _rows_of_both_axes(table: Array) -> Array:
    """Rows which say that a quantity is zero: for x, and for y."""
    count = table.shape[1] - 2
    rows = np.zeros((2, len(table), 2 * count + 3))
    rows[0, :, :count] = rows[1, :, count:-3] = table[:, :count]
    rows[:, :, -3] = -table[:, count:].T
    return rows


def _whitened(rows: Array, covariance: Array) -> Array:
    return np.linalg.solve(np.linalg.cholesky(covariance), rows)


def _middles(at_edges: Array) -> Array:
    return 0.5 * (at_edges[:-1] + at_edges[1:])


def _at(table: Array, edges_s: Array, times_s: Array) -> Array:
    """Interpolated between its rows."""
    places = np.interp(times_s, edges_s, np.arange(len(edges_s)))
    rows = np.minimum(places.astype(int), len(edges_s) - 2)
    return table[rows] + (places - rows)[:, None] * (table[rows + 1] - table[rows])
