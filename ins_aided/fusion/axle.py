"""The velocity of the unsteered axle, which the wheel aids share."""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.imu_errors import put_gyro_columns
from ins_aided.geometry.matrices import (
    Matrix,
    applied,
    cross_matrix,
    crossed_with,
    euler_rotation,
    matrix_plus,
    product,
    put_matrix,
    transposed,
)
from ins_aided.geometry.tuples import Vector, cross, plus, vector_at
from ins_aided.kernels import Array, kernel_part


@kernel_part
def vehicle_from_body_in(values: Array) -> Matrix:
    return euler_rotation(0.0, values[layout.MOUNTING.start], values[layout.MOUNTING.start + 1])


@kernel_part
def put_mounting_columns(jacobian: Array, top: int, by_turn: Matrix, values: Array) -> None:
    """Fills them for three rows, given how those depend on a small turn of the IMU about the vehicle's axes."""
    pitch, yaw = layout.MOUNTING.start, layout.MOUNTING.start + 1
    sine, cosine = math.sin(values[yaw]), math.cos(values[yaw])
    for row in range(top, top + 3):
        x, y, z = by_turn[row - top]
        jacobian[row, pitch], jacobian[row, yaw] = y * cosine - x * sine, z


@kernel_part
def axle_velocity(
    velocity_nav: Vector, nav_from_body: Matrix, values: Array, rate_body: Vector
) -> tuple[Vector, Array]:
    """Forward, left and up in the vehicle's own axes, and the Jacobian."""
    vehicle_from_body = vehicle_from_body_in(values)
    vehicle_from_nav = product(vehicle_from_body, transposed(nav_from_body))
    velocity, rate = applied(vehicle_from_nav, velocity_nav), applied(vehicle_from_body, rate_body)
    offset = vector_at(values, layout.AXLE_OFFSET.start)

    jacobian, by_rate = np.zeros((3, len(values))), crossed_with(offset)
    put_matrix(jacobian, 0, layout.VELOCITY.start, vehicle_from_nav)
    put_gyro_columns(jacobian, 0, product(by_rate, vehicle_from_body), values, rate_body)
    put_matrix(jacobian, 0, layout.AXLE_OFFSET.start, cross_matrix(rate))
    by_turn = matrix_plus(crossed_with(velocity), product(by_rate, crossed_with(rate)), 1.0)
    put_mounting_columns(jacobian, 0, by_turn, values)
    return plus(velocity, cross(rate, offset), 1.0), jacobian
