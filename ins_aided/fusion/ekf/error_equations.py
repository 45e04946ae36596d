"""How the errors of the estimate grow: their rates, the transition over a step, and the covariance after it."""

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.ekf.imu_errors import put_accel_columns, put_gyro_columns
from ins_aided.fusion.layout import ATTITUDE, EARTH_RATE, NAVIGATION, POSITION, VELOCITY
from ins_aided.geometry.arrays import add_to, add_to_diagonal, columns, paste
from ins_aided.geometry.earth import SEMI_MAJOR_AXIS_M, normal_gravity
from ins_aided.geometry.matrices import (
    IDENTITY,
    cross_matrix,
    crossed_with,
    matrix_plus,
    matrix_scaled,
    product,
    put_matrix,
)
from ins_aided.geometry.tuples import Vector, plus
from ins_aided.kernels import Array, kernel_part
from ins_aided.strapdown.mechanisation import HEIGHT, ecef_from_nav_in, frame_turn, nav_from_body_in, velocity_in


@kernel_part
def put_error_rates(
    rates: Array,
    nav: Array,
    values: Array,
    rate_body: Vector,
    force_body: Vector,
    earth_rate: Vector,
    north_slaved: bool,
) -> None:
    """The derivative of the nine navigation errors, as a matrix on the whole error state."""
    nav_from_body, velocity, height_m = nav_from_body_in(nav), velocity_in(nav), float(nav[HEIGHT])
    pole = ecef_from_nav_in(nav)[2]
    transport = frame_turn(pole, height_m, velocity, north_slaved)
    moving, gravity = cross_matrix(velocity), normal_gravity(pole[2], height_m)
    gradient = gravity / SEMI_MAJOR_AXIS_M

    row = ATTITUDE.start
    put_matrix(rates, row, ATTITUDE.start, crossed_with(plus(transport, earth_rate, 1.0)))
    put_gyro_columns(rates, row, nav_from_body, values, rate_body)
    put_matrix(rates, row, EARTH_RATE.start, matrix_scaled(IDENTITY, -1.0))

    row, leaning = VELOCITY.start, crossed_with((0.0, 0.0, gravity))
    put_matrix(rates, row, ATTITUDE.start, matrix_plus(leaning, product(moving, cross_matrix(earth_rate)), 1.0))
    put_matrix(rates, row, VELOCITY.start, crossed_with(plus(transport, earth_rate, 2.0)))
    put_matrix(rates, row, POSITION.start, ((-gradient, 0.0, 0.0), (0.0, -gradient, 0.0), (0.0, 0.0, 2.0 * gradient)))
    put_gyro_columns(rates, row, product(moving, nav_from_body), values, rate_body)
    put_accel_columns(rates, row, nav_from_body, values, force_body)
    put_matrix(rates, row, EARTH_RATE.start, moving)

    row = POSITION.start
    put_matrix(rates, row, ATTITUDE.start, crossed_with(velocity))
    put_matrix(rates, row, VELOCITY.start, IDENTITY)
    put_matrix(rates, row, POSITION.start, crossed_with(transport))


@kernel_part
def put_transition(step: Array, rates: Array, duration_s: float) -> None:
    """The navigation rows of the transition matrix. Third order, as gyro bias needs three steps to reach position."""
    own = columns(rates, 0, NAVIGATION.stop)
    series = np.zeros(own.shape)
    add_to(series, own, duration_s**2 / 2.0)
    add_to(series, own @ own, duration_s**3 / 6.0)
    add_to_diagonal(series, duration_s)
    np.dot(series, rates, step)
    add_to_diagonal(step, 1.0)


@kernel_part
def imu_noise_in_errors(rates: Array, imu_variance: Array, duration_s: float) -> Array:
    """In the navigation errors. White noise enters as the biases do, on average halfway through the epoch."""
    entry, variance = columns(rates, layout.GYRO_BIAS.start, layout.ACCEL_BIAS.stop), np.zeros((6, 6))
    add_to(entry, columns(rates, 0, NAVIGATION.stop) @ entry, 0.5 * duration_s)
    for axis in range(6):
        variance[axis, axis] = imu_variance[axis]
    return entry @ variance @ entry.T


@kernel_part
def propagate(covariance: Array, step: Array, imu_noise: Array, walk_variance: Array) -> None:
    moved = step @ covariance
    paste(covariance, 0, 0, moved)
    paste(covariance, 0, 0, moved.T)
    corner = moved @ step.T
    add_to(corner, imu_noise, 1.0)
    for row in range(NAVIGATION.stop):
        for column in range(row + 1):
            covariance[row, column] = covariance[column, row] = corner[row, column]
    for state in range(len(covariance)):
        covariance[state, state] += walk_variance[state]
