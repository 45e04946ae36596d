"""Position by odometry, turned by the gyros: a reduced inertial sensor system.

A small robot's accelerometers sample instants of a shaking signal, so their double integral is far worse than its
wheels. The INS's velocity still runs beside it, since its difference from the wheels' shows the tilt.
"""

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.ekf.estimate import Carrier, Estimate
from ins_aided.fusion.ekf.mounting import put_mounting_columns, vehicle_from_body_in
from ins_aided.geometry.arrays import paste
from ins_aided.geometry.matrices import (
    IDENTITY,
    applied,
    crossed_with,
    matrix_plus,
    matrix_scaled,
    product,
    put_matrix,
    transposed,
)
from ins_aided.geometry.tuples import ZERO, Vector, cross, plus, scaled, vector_at
from ins_aided.kernels import Array, Packed, kernel, kernel_part
from ins_aided.strapdown.mechanisation import VELOCITY_NAV, corrected, nav_from_body_in

BY_INS: Packed = ZERO, ZERO, ZERO, False, 0, 0


def packed_carrier(estimate: Estimate) -> Packed:
    if (carrier := estimate.carrier) is None:
        return BY_INS
    at_axle = carrier.offset_m is None
    return carrier.step_m, carrier.gained_m_s, _offset_m(estimate, carrier), at_axle, carrier.scale, carrier.delay


def carried_nav(estimate: Estimate) -> Array:
    """The navigation state, with the velocity of whatever carries the position."""
    if (carrier := estimate.carrier) is None:
        return estimate.nav
    twist_m_s = scaled(carrier.twist_m_s, 1.0 / (1.0 + estimate.values.item(carrier.scale)))
    return _with_twist(estimate.nav, estimate.values, estimate.rate_body_rad_s, twist_m_s, _offset_m(estimate, carrier))


def _offset_m(estimate: Estimate, carrier: Carrier) -> Vector:
    return carrier.offset_m or vector_at(estimate.values, layout.AXLE_OFFSET.start)


@kernel
def _with_twist(nav: Array, values: Array, rate_body: Vector, twist_m_s: Vector, offset_m: Vector) -> Array:
    vehicle_from_body, shown = vehicle_from_body_in(values), nav.copy()
    velocity = plus(twist_m_s, cross(applied(vehicle_from_body, rate_body), offset_m), -1.0)
    x, y, z = applied(product(nav_from_body_in(nav), transposed(vehicle_from_body)), velocity)
    shown[VELOCITY_NAV], shown[VELOCITY_NAV + 1], shown[VELOCITY_NAV + 2] = x, y, z
    return shown


@kernel_part
def true_step(carrier: Packed, values: Array) -> Vector:
    """With the scale taken out, and the distance that late readings have yet to tell of."""
    read_m, gained_m_s, _, _, scale, delay = carrier
    return scaled(plus(read_m, gained_m_s, float(values[delay])), 1.0 / (1.0 + float(values[scale])))


@kernel_part
def carry(before: Array, after: Array, values: Array, transition: Array, carrier: Packed, north_slaved: bool) -> None:
    """Replaces the INS's position in `after`, and its rows of the transition.

    The point at offset o from the IMU rolls by d on the vehicle's axes, which turn from R₀ to R₁ meanwhile.
    So the IMU moves by R₀ (d/2 + o) + R₁ (d/2 − o).
    """
    _, gained_m_s, offset_m, at_axle, scale, delay = carrier
    gain, half_m = 1.0 / (1.0 + float(values[scale])), scaled(true_step(carrier, values), 0.5)
    body_from_vehicle = transposed(vehicle_from_body_in(values))
    first, last = (
        product(nav_from_body_in(before), body_from_vehicle),
        product(nav_from_body_in(after), body_from_vehicle),
    )
    early, late = plus(half_m, offset_m, 1.0), plus(half_m, offset_m, -1.0)
    early_nav, late_nav = applied(first, early), applied(last, late)
    moved = corrected(before, ZERO, ZERO, plus(early_nav, late_nav, 1.0), north_slaved)
    for index in range(VELOCITY_NAV):
        after[index] = moved[index]

    top = layout.POSITION.start
    paste(transition, top, 0, np.array(crossed_with(late_nav)) @ transition[: layout.ATTITUDE.stop])
    by_first_attitude, both = crossed_with(early_nav), matrix_plus(first, last, 1.0)
    by_scale, by_delay = applied(both, scaled(half_m, -gain)), applied(both, scaled(gained_m_s, 0.5 * gain))
    for row in range(3):
        transition[top + row, scale], transition[top + row, delay] = by_scale[row], by_delay[row]
        for column in range(3):
            transition[top + row, layout.ATTITUDE.start + column] += by_first_attitude[row][column]
    put_matrix(transition, top, top, IDENTITY)
    by_turn = matrix_plus(product(first, crossed_with(early)), product(last, crossed_with(late)), 1.0)
    put_mounting_columns(transition, top, matrix_scaled(by_turn, -1.0), values)
    if at_axle:
        put_matrix(transition, top, layout.AXLE_OFFSET.start, matrix_plus(first, last, -1.0))
