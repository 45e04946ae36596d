"""The estimate as users want it: base_link on the map, with plain covariances."""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.gnss_position import GnssPosition
from ins_aided.fusion.antenna_offset import antenna_doubt_m
from ins_aided.fusion.ekf.carrier import carried_nav
from ins_aided.fusion.ekf.doubt import Doubt
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.mounting import put_mounting_columns, vehicle_from_body_in
from ins_aided.fusion.start.anchoring import is_off_the_map, unplaced_m
from ins_aided.geometry.earth import Geodetic, enu_from_ecef
from ins_aided.geometry.matrices import (
    Matrix,
    applied,
    crossed_with,
    matrix_at,
    matrix_scaled,
    product,
    put_matrix,
    transposed,
)
from ins_aided.geometry.rotations import skew
from ins_aided.geometry.tuples import ZERO, Vector, cross, dot, plus, scaled, vector_at
from ins_aided.kernels import Array, Packed, kernel, kernel_part
from ins_aided.strapdown import mechanisation

_RESTING_M_S, _RESTING_RAD_S = 0.1, 0.02
_ANYWHERE_M, _ANY_WAY_RAD = 1000.0, math.pi / math.sqrt(3.0)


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


class Placing(NamedTuple):
    """What it takes, beside the estimate's arrays, to put base_link on the map."""

    imu_position_m: Vector
    rate_body: Vector
    origin_ecef: Array
    plane_from_ecef: Array
    fix_delay: int  # where that state lies, or 0
    doubt_m: float  # on top of the position's own sigma
    heading_factor: float  # on the heading's variance
    doubt_rad: float
    place_known: bool
    heading_known: bool
    stationary: bool


def placing_of(estimate: Estimate, imu_position_m: Vector) -> Packed:
    plane, delay = estimate.plane, estimate.states.places.get(GnssPosition.delay, layout.NOTHING)
    doubt, off_the_map = estimate.recall(Doubt), is_off_the_map(estimate)
    doubts = (
        _ANYWHERE_M if off_the_map else doubt.at(estimate.stamp_ns) + unplaced_m(estimate) + antenna_doubt_m(estimate),
        doubt.heading_factor,
        _ANY_WAY_RAD if off_the_map and not estimate.heading_known else 0.5 * (doubt.disputed_rad + doubt.crab_rad),
    )
    flags = estimate.place_known, estimate.heading_known, estimate.stationary
    return (
        imu_position_m,
        estimate.rate_body_rad_s,
        plane.origin_ecef,
        plane.plane_from_ecef,
        delay.start,
        *doubts,
        *flags,
    )


def solution_of(estimate: Estimate, imu_position_m: Array) -> Solution:
    placing = Placing(*placing_of(estimate, vector_at(imu_position_m, 0)))
    place, *parts, covariance, stationary = on_plane(
        carried_nav(estimate), estimate.values, estimate.covariance, placing
    )
    position, velocity, attitude, enu_from_plane = map(np.array, parts)
    by_turn_and_velocity = np.hstack((attitude.T @ skew(velocity), attitude.T))
    twist_covariance = by_turn_and_velocity @ covariance[3:, 3:] @ by_turn_and_velocity.T
    widen(covariance, vector_at(velocity, 0), placing)
    return Solution(
        stamp_ns=estimate.stamp_ns,
        place=Geodetic(*place) if estimate.place_known else None,
        position_m=position,
        velocity_m_s=velocity,
        plane_from_vehicle=attitude,
        enu_from_plane=enu_from_plane,
        rate_vehicle_rad_s=np.array(applied(vehicle_from_body_in(estimate.values), estimate.rate_body_rad_s)),
        covariance=covariance,
        twist_covariance=twist_covariance,
        stationary=stationary,
    )


@kernel_part
def widen(covariance: Array, velocity_m_s: Vector, placing: Placing) -> None:
    """What the filter's own leaves out. With a place but no heading, the map faces east and the vehicle any way."""
    covariance[5, 5] = covariance[5, 5] * placing.heading_factor + placing.doubt_rad**2
    covariance[0, 0] += placing.doubt_m**2
    covariance[1, 1] += placing.doubt_m**2
    if placing.place_known and not placing.heading_known:
        covariance[5, 5] += _ANY_WAY_RAD**2
        covariance[6, 6] += dot(velocity_m_s, velocity_m_s)
        covariance[7, 7] += dot(velocity_m_s, velocity_m_s)


@kernel_part
def _is_surely_still(nav: Array, covariance: Array, rate_body: Vector) -> bool:
    """Also while passengers rock the IMU, or the detector's window is still filling, if the speed is surely nil."""
    velocity, x = mechanisation.velocity_in(nav), layout.VELOCITY.start
    speed_m_s = math.sqrt(dot(velocity, velocity))
    sigma_m_s = math.sqrt(max(covariance[x, x], covariance[x + 1, x + 1], covariance[x + 2, x + 2], 0.0))
    is_slow = speed_m_s <= _RESTING_M_S and abs(rate_body[2]) < _RESTING_RAD_S
    return is_slow and speed_m_s < 3.0 * sigma_m_s < 4.0 * _RESTING_M_S


@kernel
def on_plane(
    nav: Array, values: Array, covariance: Array, placing: Placing
) -> tuple[Vector, Vector, Vector, Matrix, Matrix, Array, bool]:
    """The members of a solution from `place` to `enu_from_plane`, its covariance, and whether it is stationary."""
    imu_position_m, rate_body, origin_ecef, plane_from_ecef, delay = placing[:5]
    to_plane, nav_from_body = matrix_at(plane_from_ecef, 0, 0), mechanisation.nav_from_body_in(nav)
    plane_from_nav = product(to_plane, mechanisation.ecef_from_nav_in(nav))
    # A fix cannot be stamped before it is made. A delay surely below zero is the IMU's, and the vehicle is further on.
    imu_velocity = mechanisation.velocity_in(nav)
    ahead_s = max(-float(values[delay]) - 2.0 * math.sqrt(max(covariance[delay, delay], 0.0)), 0.0) if delay else 0.0
    lever = plus(scaled(imu_velocity, ahead_s), applied(nav_from_body, imu_position_m), -1.0)
    base = mechanisation.corrected(nav, ZERO, ZERO, lever, False)
    place = mechanisation.geodetic_of(base)
    velocity = plus(imu_velocity, applied(nav_from_body, cross(rate_body, imu_position_m)), -1.0)
    plane_from_vehicle = product(product(plane_from_nav, nav_from_body), transposed(vehicle_from_body_in(values)))

    jacobian = np.zeros((9, len(values)))
    put_matrix(jacobian, 0, layout.POSITION.start, plane_from_nav)
    put_matrix(jacobian, 0, layout.ATTITUDE.start, product(plane_from_nav, crossed_with(lever)))
    put_matrix(jacobian, 3, layout.ATTITUDE.start, plane_from_nav)
    put_mounting_columns(jacobian, 3, matrix_scaled(plane_from_vehicle, -1.0), values)
    put_matrix(jacobian, 6, layout.VELOCITY.start, plane_from_nav)
    put_matrix(jacobian, 6, layout.ATTITUDE.start, product(plane_from_nav, crossed_with(velocity)))
    return (
        place,
        applied(to_plane, plus(mechanisation.position_ecef_in(base), vector_at(origin_ecef, 0), -1.0)),
        applied(plane_from_nav, velocity),
        plane_from_vehicle,
        product(enu_from_ecef(place[0], place[1]), transposed(to_plane)),
        jacobian @ covariance @ jacobian.T,
        placing.stationary or _is_surely_still(nav, covariance, rate_body),
    )
