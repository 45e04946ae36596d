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
from ins_aided.geometry.arrays import add_to, columns, first_not_below, paste
from ins_aided.geometry.whitening import large_whitening
from ins_aided.kernels import Array, kernel, kernel_part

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


class PathFit:
    def __init__(self, window: Window, vehicle: Vehicle, forward: Array, force: Array) -> None:
        """`forward` and `force` are each epoch's, in a level frame."""
        periods = window.edges_s // _CONSTRAINT_PERIOD_S
        constrained = (periods[1:] != periods[:-1]).nonzero()[0]
        still, rolling = constrained[window.still[constrained]], constrained if vehicle.wheeled else constrained[:0]
        fit = _fitted(window, vehicle, forward, force, still, rolling)
        self._solution, self._variances, self.misfit_form, self.rows = fit
        self._count = len(self._solution) // 2

    def unknown(self, column: int) -> Array:
        """Its value on both level axes, as multiples of (1, cos, sin)."""
        return self._solution[column :: self._count]

    def sigma(self, column: int) -> float:
        return math.sqrt(max(self._variances[column :: self._count].tolist()))


@kernel
def _fitted(
    window: Window,
    vehicle: Vehicle,
    forward: Array,
    force: Array,
    still_epochs: NDArray[np.intp],
    rolling_epochs: NDArray[np.intp],
) -> tuple[Array, Array, Array, int]:
    """The unknowns, their variances, the misfit as a quadratic form, and the number of rows."""
    velocity, position = _tables(window.edges_s, force)
    count = velocity.shape[1] - 2
    # Each block is whitened by its own noise, which leaves an ordinary least-squares problem.
    fixed = _fix_rows(window, velocity, position, vehicle.delay_sigma_s)
    stopped = np.zeros((2 * len(still_epochs), 2 * count + 3))
    for index in range(len(stopped)):
        x = (index % 2) / _CONSTRAINT_SIGMA_M_S
        _put_along(stopped[index], velocity[still_epochs[index // 2] + 1], x, 1.0 / _CONSTRAINT_SIGMA_M_S - x)
    rolled = _no_slip_rows(window, vehicle, forward, velocity, rolling_epochs)
    measured = len(fixed) + len(stopped) + len(rolled)
    rows = np.zeros((measured + 2 * count, 2 * count + 3))
    paste(rows, 0, 0, fixed)
    paste(rows, len(fixed), 0, stopped)
    paste(rows, len(fixed) + len(stopped), 0, rolled)
    for unknown in range(2 * count):
        spread = _SPREADS[unknown % count] if unknown % count < len(_SPREADS) else _RANDOM_ACCELERATION_M_S2
        rows[measured + unknown, unknown] = 1.0 / spread

    design, left = columns(rows, 0, 2 * count), columns(rows, 2 * count, 2 * count + 3)
    root = large_whitening(design.T @ design, np.zeros(2 * count))
    solution = root.T @ (root @ (design.T @ left))
    add_to(left, design @ solution, -1.0)
    return solution, np.ones(2 * count) @ (root * root), left.T @ left, measured


@kernel_part
def _tables(edges_s: Array, force: Array) -> tuple[Array, Array]:
    """Of velocity and of position, integrated back from the end."""
    count = len(_SPREADS) + int(-_middle(edges_s, 0)) + 1
    velocity, position = np.zeros((len(edges_s), count + 2)), np.zeros((len(edges_s), count + 2))
    velocity[-1, VELOCITY] = position[-1, POSITION] = 1.0
    for epoch in range(len(force) - 1, -1, -1):
        step_s, middle_s, earlier = edges_s[epoch + 1] - edges_s[epoch], _middle(edges_s, epoch), velocity[epoch]
        earlier[TILT], earlier[DRIFT], earlier[len(_SPREADS) + int(-middle_s)] = -step_s, -step_s * middle_s, -step_s
        earlier[count], earlier[count + 1] = -step_s * force[epoch, 0], -step_s * force[epoch, 1]
        add_to(earlier, velocity[epoch + 1], 1.0)
        add_to(position[epoch], position[epoch + 1], 1.0)
        add_to(position[epoch], earlier + velocity[epoch + 1], -0.5 * step_s)
    return velocity, position


@kernel_part
def _fix_rows(window: Window, velocity: Array, position: Array, delay_sigma_s: float) -> Array:
    edges_s, times_s = window.edges_s, window.fix_times_s
    positions_m, sigmas_m = window.fix_positions_m, window.fix_sigmas_m
    fixes = len(times_s)
    rows, late = np.zeros((2 * fixes, 2 * position.shape[1] - 1)), np.empty((2 * fixes, 1))
    wander, white = np.empty((fixes, fixes)), np.empty(2 * fixes)
    for x in range(fixes):
        y, place, moving = fixes + x, _at(position, edges_s, times_s[x]), _at(velocity, edges_s, times_s[x])
        _put_along(rows[x], place, 1.0, 0.0)
        _put_along(rows[y], place, 0.0, 1.0)
        east, north = positions_m[x, 0], positions_m[x, 1]
        rows[x, -2], rows[x, -1], rows[y, -2], rows[y, -1] = east, north, north, -east
        late[x, 0], late[y, 0] = moving[-2] * delay_sigma_s, moving[-1] * delay_sigma_s
        # A receiver's error is mostly a slow wander, with a correlation time of about a minute.
        white[x] = white[y] = (0.25 * sigmas_m[x]) ** 2 + 0.03**2
        for other in range(fixes):
            wander[x, other] = sigmas_m[x] * sigmas_m[other] * -max(times_s[x], times_s[other]) / 30.0
    shared = np.zeros((2 * fixes, 2 * fixes))
    paste(shared, 0, 0, wander)
    paste(shared, fixes, fixes, wander)
    add_to(shared, late @ late.T, 1.0)
    return large_whitening(shared, white) @ rows


@kernel_part
def _no_slip_rows(window: Window, vehicle: Vehicle, forward: Array, velocity: Array, epochs: NDArray[np.intp]) -> Array:
    speeds_m_s = _speeds(window.edges_s, epochs, window.fix_times_s, window.fix_positions_m)
    rows, causes = np.zeros((len(epochs), 2 * velocity.shape[1] - 1)), np.empty((len(epochs), 3))
    for index in range(len(epochs)):
        epoch, speed_m_s = epochs[index], speeds_m_s[index]
        _put_along(
            rows[index], velocity[epoch] + velocity[epoch + 1], -0.5 * forward[epoch, 1], 0.5 * forward[epoch, 0]
        )
        causes[index, 0] = speed_m_s * vehicle.mounting_sigma_rad
        causes[index, 1] = speed_m_s * _middle(window.edges_s, epoch) * _YAW_BIAS_RAD_S
        causes[index, 2] = window.means[epoch, 2] * vehicle.axle_sigma_m
    own = _CONSTRAINT_SIGMA_M_S**2 + (0.02 * speeds_m_s) ** 2
    return large_whitening(causes @ causes.T, own) @ rows if len(epochs) else rows


@kernel_part
def _speeds(edges_s: Array, epochs: NDArray[np.intp], fix_times_s: Array, fix_positions_m: Array) -> Array:
    """In those epochs, by the fixes."""
    between_fixes, speeds_m_s = np.empty((len(fix_times_s) - 1, 1)), np.empty(len(epochs))
    for fix in range(len(between_fixes)):
        step_m = fix_positions_m[fix + 1] - fix_positions_m[fix]
        between_fixes[fix, 0] = math.hypot(step_m[0], step_m[1]) / (fix_times_s[fix + 1] - fix_times_s[fix])
    for index in range(len(epochs)):
        speeds_m_s[index] = _at(between_fixes, fix_times_s[1:], _middle(edges_s, epochs[index]))[0]
    return speeds_m_s


@kernel_part
def _middle(edges_s: Array, epoch: int) -> float:
    return float(edges_s[epoch + 1] - 0.5 * (edges_s[epoch + 1] - edges_s[epoch]))


@kernel_part
def _at(table: Array, times_s: Array, time_s: float) -> Array:
    """Interpolated between two or more rows, and held beyond them."""
    row = min(max(first_not_below(times_s, time_s) - 1, 0), len(times_s) - 2)
    share = min(max((time_s - times_s[row]) / (times_s[row + 1] - times_s[row]), 0.0), 1.0)
    return table[row] + share * (table[row + 1] - table[row])


@kernel_part
def _put_along(row: Array, quantity: Array, x: float, y: float) -> None:
    """Makes an empty row say that a quantity is zero along a level direction."""
    count = len(quantity) - 2
    add_to(row[:count], quantity[:count], x)
    add_to(row[count : 2 * count], quantity[:count], y)
    row[2 * count] = -x * quantity[count] - y * quantity[count + 1]
