"""Strapdown integration in a level frame on the WGS 84 ellipsoid.

Position is the rotation from that frame to the Earth's, and a height. The frame's z is up. In wander azimuth it never
turns about z relative to the Earth, so the poles are ordinary places; north-slaved, it turns to keep y north.

The state is one array, so that the kernels can take it: see the offsets below. Vectors and matrices in it come
as tuples from the functions named `_in`, for kernels, and as arrays from those named `_of`.
"""

import math

import numpy as np

from ins_aided.geometry.earth import (
    EARTH_RATE_RAD_S,
    ECCENTRICITY_SQUARED,
    Geodetic,
    ecef_from_enu,
    ecef_from_normal,
    enu_from_ecef,
    normal_gravity,
    radii_of_curvature,
)
from ins_aided.geometry.matrices import Matrix, product, rotation_of
from ins_aided.geometry.rotations import quaternion_from_matrix
from ins_aided.geometry.tuples import (
    Quaternion,
    Vector,
    compose,
    cross,
    halfway,
    inverse,
    plus,
    quaternion_at,
    rotate,
    scaled,
    turn,
    vector_at,
    vector_in_row,
)
from ins_aided.kernels import Array, kernel_part
from ins_aided.sensors.samples import Stamps

ECEF_FROM_NAV, HEIGHT, VELOCITY_NAV, NAV_FROM_BODY = 0, 4, 5, 8  # where each part starts
EARTH_RATE_ECEF = (0.0, 0.0, EARTH_RATE_RAD_S)


def nav_state(place: Geodetic, velocity_enu_m_s: Array, enu_from_body: Array) -> Array:
    """A state whose level frame starts as east, north and up."""
    frame = quaternion_from_matrix(ecef_from_enu(place.latitude_rad, place.longitude_rad))
    return np.array((*frame, place.height_m, *velocity_enu_m_s, *quaternion_from_matrix(enu_from_body)))


@kernel_part
def velocity_in(nav: Array) -> Vector:
    return vector_at(nav, VELOCITY_NAV)


@kernel_part
def nav_from_body_in(nav: Array) -> Matrix:
    return rotation_of(quaternion_at(nav, NAV_FROM_BODY))


@kernel_part
def ecef_from_nav_in(nav: Array) -> Matrix:
    return rotation_of(quaternion_at(nav, ECEF_FROM_NAV))


@kernel_part
def enu_from_nav_in(nav: Array) -> Matrix:
    latitude, longitude, _ = geodetic_of(nav)
    return product(enu_from_ecef(latitude, longitude), ecef_from_nav_in(nav))


@kernel_part
def earth_rate_nav_in(nav: Array) -> Vector:
    return rotate(inverse(quaternion_at(nav, ECEF_FROM_NAV)), (0.0, 0.0, EARTH_RATE_RAD_S))


@kernel_part
def position_ecef_in(nav: Array) -> Vector:
    return ecef_from_normal(rotate(quaternion_at(nav, ECEF_FROM_NAV), (0.0, 0.0, 1.0)), float(nav[HEIGHT]))


@kernel_part
def geodetic_of(nav: Array) -> tuple[float, float, float]:
    x, y, z = rotate(quaternion_at(nav, ECEF_FROM_NAV), (0.0, 0.0, 1.0))
    return math.atan2(z, math.hypot(x, y)), math.atan2(y, x), float(nav[HEIGHT])


def nav_from_body_of(nav: Array) -> Array:
    return np.array(nav_from_body_in(nav))


def ecef_from_nav_of(nav: Array) -> Array:
    return np.array(ecef_from_nav_in(nav))


def enu_from_nav_of(nav: Array) -> Array:
    return np.array(enu_from_nav_in(nav))


def position_ecef_of(nav: Array) -> Array:
    return np.array(position_ecef_in(nav))


@kernel_part
def frame_turn(pole_nav: Vector, height_m: float, step_nav: Vector, north_slaved: bool) -> Vector:
    """How the level frame turns over a short step; for a velocity, the transport rate."""
    meridian, prime_vertical = radii_of_curvature(pole_nav[2])
    across = 1.0 / (prime_vertical + height_m)
    # The meridian's extra curvature goes with cos² latitude, which the pole's level part supplies without a division.
    extra = ECCENTRICITY_SQUARED / (1.0 - ECCENTRICITY_SQUARED) * meridian / (meridian + height_m) * across
    northward = extra * (pole_nav[0] * step_nav[0] + pole_nav[1] * step_nav[1])
    about_x = -(across * step_nav[1] + northward * pole_nav[1])
    about_y = across * step_nav[0] + northward * pole_nav[0]
    if not north_slaved:
        return about_x, about_y, 0.0
    cos2_latitude = max(pole_nav[0] ** 2 + pole_nav[1] ** 2, 1e-12)
    return about_x, about_y, (about_x * pole_nav[0] + about_y * pole_nav[1]) * pole_nav[2] / cos2_latitude


@kernel_part
def _increment(before: Vector, start: Vector, end: Vector, earlier_s: float, step_s: float) -> Vector:
    """The integral from start to end of the parabola through three samples."""
    trapezoid = scaled(plus(start, end, 1.0), 0.5 * step_s)
    if not 0.5 * step_s < earlier_s < 2.0 * step_s:  # very unequal steps would magnify noise
        return trapezoid
    bend = plus(scaled(plus(end, start, -1.0), 1.0 / step_s), plus(start, before, -1.0), -1.0 / earlier_s)
    return plus(trapezoid, bend, -(step_s**3) / (6.0 * (earlier_s + step_s)))


@kernel_part
def body_increments(stamps_ns: Stamps, gyro: Array, accel: Array, row: int) -> tuple[Vector, Vector, float]:
    """The rotation vector and the velocity change up to `row`, in the body axes of the row before, and the time."""
    step_s = float(stamps_ns[row] - stamps_ns[row - 1]) * 1e-9
    earlier_s = float(stamps_ns[row - 1] - stamps_ns[row - 2]) * 1e-9
    rate_0, rate_1 = vector_in_row(gyro, row - 1, 0), vector_in_row(gyro, row, 0)
    force_0, force_1 = vector_in_row(accel, row - 1, 0), vector_in_row(accel, row, 0)
    angle = _increment(vector_in_row(gyro, row - 2, 0), rate_0, rate_1, earlier_s, step_s)
    gain = _increment(vector_in_row(accel, row - 2, 0), force_0, force_1, earlier_s, step_s)
    coning = cross(rate_0, rate_1)
    sculling = plus(cross(rate_0, force_1), cross(force_0, rate_1), 1.0)
    turned = cross(angle, gain)
    gain = plus(plus(gain, turned, 0.5), cross(angle, turned), 1.0 / 6.0)
    return plus(angle, coning, step_s**2 / 12.0), plus(gain, sculling, step_s**2 / 12.0), step_s


@kernel_part
def _packed(ecef_from_nav: Quaternion, height_m: float, velocity: Vector, nav_from_body: Quaternion) -> Array:
    return np.array(ecef_from_nav + (height_m,) + velocity + nav_from_body)  # noqa: RUF005 (numba cannot unpack)


@kernel_part
def midway(before: Array, after: Array) -> Array:
    return _packed(
        halfway(quaternion_at(before, ECEF_FROM_NAV), quaternion_at(after, ECEF_FROM_NAV)),
        0.5 * float(before[HEIGHT] + after[HEIGHT]),
        scaled(plus(velocity_in(before), velocity_in(after), 1.0), 0.5),
        halfway(quaternion_at(before, NAV_FROM_BODY), quaternion_at(after, NAV_FROM_BODY)),
    )


@kernel_part
def integrate(
    nav: Array, stamps_ns: Stamps, gyro: Array, accel: Array, earth_rate_ecef: Vector, north_slaved: bool
) -> Array:
    """Carries a state from the second sample to the last."""
    ecef_from_nav, nav_from_body = quaternion_at(nav, ECEF_FROM_NAV), quaternion_at(nav, NAV_FROM_BODY)
    height, velocity = float(nav[HEIGHT]), vector_at(nav, VELOCITY_NAV)
    for row in range(2, len(stamps_ns)):
        angle_body, gain_body, step_s = body_increments(stamps_ns, gyro, accel, row)
        pole = rotate(inverse(ecef_from_nav), (0.0, 0.0, 1.0))
        earth_rate = rotate(inverse(ecef_from_nav), earth_rate_ecef)

        gain = rotate(nav_from_body, gain_body)
        gravity = (0.0, 0.0, -normal_gravity(pole[2], height + 0.5 * step_s * velocity[2]))
        midway = plus(plus(velocity, gain, 0.5), gravity, 0.5 * step_s)
        transport_rate = frame_turn(pole, height, midway, north_slaved)
        frame_rate = plus(earth_rate, transport_rate, 1.0)
        gain = plus(gain, cross(frame_rate, gain), -0.5 * step_s)
        coriolis = cross(plus(frame_rate, earth_rate, 1.0), midway)
        later = plus(plus(velocity, gain, 1.0), plus(gravity, coriolis, -1.0), step_s)

        step = scaled(plus(velocity, later, 1.0), 0.5 * step_s)
        transport = frame_turn(pole, height + 0.5 * step[2], step, north_slaved)
        ecef_from_nav = compose(ecef_from_nav, turn(transport))
        nav_turn = inverse(turn(plus(transport, earth_rate, step_s)))
        nav_from_body = compose(nav_turn, compose(nav_from_body, turn(angle_body)))
        height, velocity = height + step[2], later
    return _packed(ecef_from_nav, height, velocity, nav_from_body)


@kernel_part
def corrected(nav: Array, attitude: Vector, velocity: Vector, position: Vector, north_slaved: bool) -> Array:
    """Turns attitude and velocity together, then adds to velocity and position. All three are in the level frame."""
    ecef_from_nav = quaternion_at(nav, ECEF_FROM_NAV)
    pole = rotate(inverse(ecef_from_nav), (0.0, 0.0, 1.0))
    moved = turn(frame_turn(pole, nav[HEIGHT], position, north_slaved))
    rotation = turn(attitude)
    return _packed(
        compose(ecef_from_nav, moved),
        float(nav[HEIGHT]) + position[2],
        rotate(inverse(moved), plus(rotate(rotation, vector_at(nav, VELOCITY_NAV)), velocity, 1.0)),
        compose(inverse(moved), compose(rotation, quaternion_at(nav, NAV_FROM_BODY))),
    )


@kernel_part
def placed(nav: Array, step: Vector, velocity: Vector, nav_from_body: Quaternion) -> Array:
    """A short step further on, with this velocity and attitude."""
    moved = corrected(nav, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), step, False)
    return _packed(quaternion_at(moved, ECEF_FROM_NAV), float(moved[HEIGHT]), velocity, nav_from_body)
