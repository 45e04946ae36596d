"""The estimate as users want it: base_link on the map, with plain covariances."""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.axle import mounting
from ins_aided.fusion.estimate import Estimate
from ins_aided.geometry.earth import Geodetic, ecef_from_enu
from ins_aided.geometry.rotations import skew
from ins_aided.geometry.tuples import vector_at
from ins_aided.kernels import Array, kernel
from ins_aided.strapdown import mechanisation

_RESTING_M_S, _RESTING_RAD_S = 0.1, 0.02


class Solution(NamedTuple):
    """Vectors are on the axes of the map's tangent plane, which point east, north and up at its origin."""

    stamp_ns: int
    place: Geodetic | None
    position_m: Array
    velocity_m_s: Array
    plane_from_vehicle: Array
    enu_from_plane: Array  # to the level axes at the vehicle
    rate_vehicle_rad_s: Array
    covariance: Array  # of position, attitude and velocity, in that order
    twist_covariance: Array  # of the velocity on the vehicle's own axes
    stationary: bool


def solution_of(estimate: Estimate, imu_position_m: Array) -> Solution:
    plane = estimate.plane
    place, *parts = _on_plane(
        estimate.nav,
        estimate.values,
        estimate.covariance,
        estimate.rate_body,
        imu_position_m,
        plane.origin_ecef,
        plane.plane_from_ecef,
    )
    twist_covariance, covariance = parts[-1][9:, 9:], parts[-1][:9, :9]
    known = Geodetic(*place) if estimate.place_known else None
    position, velocity, attitude, enu_from_plane, rate, _ = parts
    if estimate.place_known and not estimate.heading_known:  # the map faces east, and the vehicle any way
        covariance[5, 5] += np.pi**2 / 3.0
        covariance[6:8, 6:8] += np.eye(2) * (velocity @ velocity)
    return Solution(
        estimate.stamp_ns,
        known,
        position,
        velocity,
        attitude,
        enu_from_plane,
        rate,
        covariance,
        twist_covariance,
        _at_rest(estimate),
    )


def _at_rest(estimate: Estimate) -> bool:
    """Also while passengers rock the IMU, or the detector's window is still filling, if the speed is surely nil."""
    if estimate.stationary or estimate.speed_m_s > _RESTING_M_S:
        return estimate.stationary
    sigma_m_s = math.sqrt(max(estimate.covariance.diagonal()[layout.VELOCITY].max(), 0.0))
    return estimate.speed_m_s < 3.0 * sigma_m_s < 4.0 * _RESTING_M_S and abs(estimate.rate_body[2]) < _RESTING_RAD_S


@kernel
def _on_plane(
    nav: Array,
    values: Array,
    covariance: Array,
    rate_body: Array,
    imu_position_m: Array,
    origin_ecef: Array,
    plane_from_ecef: Array,
) -> tuple[tuple[float, float, float], Array, Array, Array, Array, Array, Array]:
    nav_from_body = mechanisation.nav_from_body_of(nav)
    plane_from_nav = plane_from_ecef @ mechanisation.ecef_from_nav_of(nav)
    # A fix cannot be stamped before it is made. A delay surely below zero is the IMU's, and the vehicle is further on.
    delay = layout.POSITION_DELAY
    ahead_s = max(-values[delay] - 2.0 * np.sqrt(max(covariance[delay, delay], 0.0)), 0.0)
    lever = ahead_s * mechanisation.velocity_of(nav) - nav_from_body @ imu_position_m
    base = mechanisation.corrected(nav, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), vector_at(lever, 0), False)
    place = mechanisation.geodetic_of(base)
    velocity = mechanisation.velocity_of(nav) - nav_from_body @ (skew(rate_body) @ imu_position_m)
    vehicle_from_body, mounting_axes = mounting(values)
    plane_from_vehicle = plane_from_nav @ nav_from_body @ vehicle_from_body.T

    jacobian = np.zeros((12, layout.SIZE))
    jacobian[0:3, layout.POSITION] = plane_from_nav
    jacobian[0:3, layout.ATTITUDE] = -plane_from_nav @ skew(lever)
    jacobian[3:6, layout.ATTITUDE] = plane_from_nav
    jacobian[3:6, layout.MOUNTING] = -plane_from_vehicle @ mounting_axes
    jacobian[6:9, layout.VELOCITY] = plane_from_nav
    jacobian[6:9, layout.ATTITUDE] = -plane_from_nav @ skew(velocity)
    jacobian[9:12] = plane_from_vehicle.T @ (jacobian[6:9] + skew(plane_from_nav @ velocity) @ jacobian[3:6])
    return (
        place,
        plane_from_ecef @ (mechanisation.position_ecef_of(base) - origin_ecef),
        plane_from_nav @ velocity,
        plane_from_vehicle,
        (plane_from_ecef @ ecef_from_enu(place[0], place[1])).T,
        vehicle_from_body @ rate_body,
        jacobian @ covariance @ jacobian.T,
    )
