"""The vehicle's forward axis, and the velocity of its unsteered axle, which several aids share."""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.ekf.estimate import Estimate, Motion
from ins_aided.fusion.ekf.imu_errors import put_gyro_columns
from ins_aided.fusion.ekf.mounting import put_mounting_columns, vehicle_from_body_in
from ins_aided.fusion.lookback import acceleration_at, motion_then, restate
from ins_aided.geometry.matrices import (
    Matrix,
    applied,
    cross_matrix,
    crossed_with,
    matrix_plus,
    product,
    put_matrix,
    transposed,
)
from ins_aided.geometry.rotations import skew
from ins_aided.geometry.tuples import Vector, cross, dot, plus, vector_at, vector_in_row
from ins_aided.kernels import Array, Packed, kernel, kernel_part
from ins_aided.strapdown.mechanisation import enu_from_nav_of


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


@kernel
def axle_velocity_then(packed: Packed, age_s: float) -> tuple[Vector, Vector, Array]:
    """The same a moment ago, how fast its forward and left parts were changing, and the Jacobian."""
    motion = Motion(*packed)
    velocity_nav, nav_from_body = motion_then(motion, age_s)
    velocity, jacobian = axle_velocity(velocity_nav, nav_from_body, motion.values, motion.rate_body)
    ahead, left = vector_in_row(jacobian, 0, layout.VELOCITY.start), vector_in_row(jacobian, 1, layout.VELOCITY.start)
    restate(jacobian, motion.error_rates, age_s)
    turning = cross(velocity_nav, applied(nav_from_body, motion.rate_body))
    change = plus(acceleration_at(motion.trail, age_s), turning, 1.0)
    return velocity, (dot(ahead, change), dot(left, change), 0.0), jacobian


def forward_axis(estimate: Estimate) -> tuple[Array, Array]:
    """The vehicle's, east, north and up, and its Jacobian."""
    enu_from_nav, jacobian = enu_from_nav_of(estimate.nav), np.zeros((3, estimate.states.size))
    nav_from_vehicle = estimate.nav_from_body @ estimate.vehicle_from_body.T
    forward, yaw = nav_from_vehicle[:, 0], estimate.values[layout.MOUNTING][1]
    jacobian[:, layout.ATTITUDE] = -skew(forward)
    jacobian[:, layout.MOUNTING] = nav_from_vehicle[:, :0:-1] * (math.cos(yaw), -1.0)
    return enu_from_nav @ forward, enu_from_nav @ jacobian


def yaw_then(estimate: Estimate, age_s: float) -> tuple[float, Array]:
    """The vehicle's, 0 east, taking the present rate to have held; and the Jacobian's row."""
    (east, north, _), jacobian = forward_axis(estimate)
    row = (east * jacobian[1] - north * jacobian[0]) / max(east**2 + north**2, 1e-6)
    row[layout.GYRO_BIAS.stop - 1] = age_s
    return math.atan2(north, east) - age_s * estimate.rate_body_rad_s[2], row
