"""Where the GNSS antenna was a moment ago and how it moved, as residuals east, north and up with their Jacobians."""

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.ekf.estimate import Motion
from ins_aided.fusion.ekf.imu_errors import put_gyro_columns
from ins_aided.fusion.lookback import acceleration_at, changes_since, motion_then, restate
from ins_aided.geometry.arrays import add_to
from ins_aided.geometry.earth import ecef_at
from ins_aided.geometry.matrices import (
    Matrix,
    applied,
    crossed_with,
    matrix_plus,
    matrix_scaled,
    product,
    put_matrix,
    row_times,
)
from ins_aided.geometry.tuples import Vector, cross, plus, vector_at
from ins_aided.kernels import Array, Packed, kernel, kernel_part
from ins_aided.settings import Settings
from ins_aided.strapdown.mechanisation import ecef_from_nav_in, enu_from_nav_in, position_ecef_in, velocity_in

DELAY_WALK_S = 1e-4  # per √s, as clocks drift apart


def antenna_body(settings: Settings) -> Vector:
    """From the IMU."""
    return vector_at(np.subtract(settings.gnss.antenna_m, settings.imu.position_m), 0)


@kernel
def antenna_position(
    packed: Packed, antenna_body: Vector, age_s: float, measured_place: Vector
) -> tuple[Vector, Array, Vector]:
    """Also gives the antenna's velocity."""
    motion = Motion(*packed)
    nav, values, rate_body, trail = motion.nav, motion.values, motion.rate_body, motion.trail
    velocity, nav_from_body = motion_then(motion, age_s)
    # The way back to the antenna, less what the present velocity explains: the error rates hold that part.
    offset = plus(changes_since(trail, age_s)[1], applied(nav_from_body, antenna_body), 1.0)
    by_turn, enu_from_nav = product(nav_from_body, crossed_with(antenna_body)), enu_from_nav_in(nav)

    jacobian = np.zeros((3, len(values)))
    put_matrix(jacobian, 0, layout.POSITION.start, enu_from_nav)
    restate(jacobian, motion.error_rates, age_s)
    _add_turns(jacobian, enu_from_nav, offset, matrix_scaled(by_turn, -age_s), values, rate_body)

    measured_ecef = ecef_at(measured_place[0], measured_place[1], measured_place[2])
    measured = row_times(plus(measured_ecef, position_ecef_in(nav), -1.0), ecef_from_nav_in(nav))
    miss = applied(enu_from_nav, plus(measured, plus(offset, velocity_in(nav), -age_s), -1.0))
    return miss, jacobian, applied(enu_from_nav, plus(velocity, applied(by_turn, rate_body), 1.0))


@kernel
def antenna_velocity(
    packed: Packed, antenna_body: Vector, age_s: float, measured_enu: Vector
) -> tuple[Vector, Array, Vector]:
    """Also gives the vehicle's acceleration."""
    motion = Motion(*packed)
    nav, values, rate_body, trail = motion.nav, motion.values, motion.rate_body, motion.trail
    velocity, nav_from_body = motion_then(motion, age_s)
    swing, acceleration = applied(nav_from_body, cross(rate_body, antenna_body)), acceleration_at(trail, age_s)
    by_turn, enu_from_nav = product(nav_from_body, crossed_with(antenna_body)), enu_from_nav_in(nav)

    jacobian = np.zeros((3, len(values)))
    put_matrix(jacobian, 0, layout.VELOCITY.start, enu_from_nav)
    put_matrix(jacobian, 0, layout.ATTITUDE.start, product(enu_from_nav, crossed_with(velocity)))
    restate(jacobian, motion.error_rates, age_s)
    by_rate = matrix_plus(by_turn, product(crossed_with(swing), nav_from_body), -age_s)
    _add_turns(jacobian, enu_from_nav, swing, by_rate, values, rate_body)

    miss = plus(measured_enu, applied(enu_from_nav, plus(velocity, swing, 1.0)), -1.0)
    return miss, jacobian, applied(enu_from_nav, acceleration)


@kernel_part
def _add_turns(
    jacobian: Array, enu_from_nav: Matrix, turned: Vector, by_rate: Matrix, values: Array, rate_body: Vector
) -> None:
    """The terms of a vector in the level frame that turns with the attitude and depends on the rate."""
    terms = np.zeros((3, len(values)))
    put_matrix(terms, 0, layout.ATTITUDE.start, product(enu_from_nav, crossed_with(turned)))
    put_gyro_columns(terms, 0, product(enu_from_nav, by_rate), values, rate_body)
    add_to(jacobian, terms, 1.0)
