"""The velocity of the unsteered axle, which the wheel aids share."""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.dynamics import rate_jacobian
from ins_aided.geometry.rotations import matrix_from_euler, skew
from ins_aided.kernels import Array, kernel
from ins_aided.strapdown.mechanisation import nav_from_body_of, velocity_of


@kernel
def mounting(values: Array) -> tuple[Array, Array]:
    """`vehicle_from_body`, and as columns the axes about which its pitch and its yaw turn."""
    pitch, yaw = values[layout.MOUNTING.start], values[layout.MOUNTING.start + 1]
    return matrix_from_euler(0.0, pitch, yaw), np.array(((-math.sin(yaw), 0.0), (math.cos(yaw), 0.0), (0.0, 1.0)))


@kernel
def axle_velocity(nav: Array, values: Array, rate_body: Array) -> tuple[Array, Array]:
    """Forward, left and up in the vehicle's own axes, and the Jacobian."""
    vehicle_from_body, axes = mounting(values)
    vehicle_from_nav = vehicle_from_body @ nav_from_body_of(nav).T
    offset = values[layout.AXLE_OFFSET]
    swing = skew(vehicle_from_body @ rate_body)
    velocity = vehicle_from_nav @ velocity_of(nav) + swing @ offset

    by_rate = -skew(offset)
    jacobian = by_rate @ vehicle_from_body @ rate_jacobian(values, rate_body)
    jacobian[:, layout.VELOCITY] = vehicle_from_nav
    jacobian[:, layout.AXLE_OFFSET] = swing
    jacobian[:, layout.MOUNTING] = -(skew(vehicle_from_nav @ velocity_of(nav)) + by_rate @ swing) @ axes
    return velocity, jacobian
