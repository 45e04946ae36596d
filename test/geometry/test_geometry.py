"""The Earth model against WGS 84's published values, and rotations against scipy."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from ins_aided.geometry import earth, rotations, tuples
from ins_aided.geometry.earth import Geodetic
from ins_aided.geometry.whitening import whitening

SEMI_MINOR_AXIS_M = 6356752.3142
POLAR_RADIUS_OF_CURVATURE_M = 6399593.6258
POLAR_GRAVITY_M_S2 = 9.8321849378

_rng = np.random.default_rng(1)
PLACES = [
    *(Geodetic(*row) for row in _rng.uniform((-1.57, -3.14, -1e3), (1.57, 3.14, 5e4), (50, 3)).tolist()),
    Geodetic(0.0, math.pi, 4000.0),
    Geodetic(math.pi / 2, 0.0, 10.0),
    Geodetic(-math.pi / 2, 0.0, 2835.0),
]
# Half turns and tiny turns are where conversions lose their conditioning.
TURNS = [
    *(Rotation.from_quat(row) for row in _rng.normal(size=(100, 4))),
    *(Rotation.from_rotvec(angle * axis) for angle in (0.0, 1e-10, 1e-6, 0.0099, math.pi - 1e-9) for axis in np.eye(3)),
]


def test_the_ellipsoid_has_the_published_shape():
    assert_allclose(earth.ecef_from_geodetic(Geodetic(0.0, math.pi / 2, 10.0)), (0, 6378147.0, 0), rtol=0, atol=1e-6)
    assert earth.ecef_from_geodetic(Geodetic(-math.pi / 2, 0.0, 0.0))[2] == pytest.approx(-SEMI_MINOR_AXIS_M, abs=1e-4)
    assert earth.radii_of_curvature(1.0) == pytest.approx((POLAR_RADIUS_OF_CURVATURE_M,) * 2, abs=1e-4)
    assert earth.radii_of_curvature(0.0) == pytest.approx((SEMI_MINOR_AXIS_M**2 / 6378137.0, 6378137.0), abs=1e-3)


def test_the_earth_turns_once_in_a_sidereal_day():
    assert math.tau / earth.EARTH_RATE_RAD_S == pytest.approx(86164.1, abs=0.01)


def test_gravity_has_the_published_values():
    assert earth.normal_gravity(0.0, 0.0) == pytest.approx(9.7803253359, abs=1e-10)
    assert earth.normal_gravity(-1.0, 0.0) == pytest.approx(POLAR_GRAVITY_M_S2, abs=1e-9)
    assert earth.normal_gravity(math.sqrt(0.5), 0.0) == pytest.approx(9.806198, abs=1e-6)


@pytest.mark.parametrize("latitude_deg", [0, 30, -45, 80])
@pytest.mark.parametrize("height_m", [0.0, 4000.0, 20_000.0])
def test_gravity_agrees_with_the_field_of_an_oblate_rotating_earth(latitude_deg, height_m):
    def potential(position):
        radius = np.linalg.norm(position)
        # The zonal harmonics J2, J4 and J6 of the WGS 84 ellipsoid.
        zonals = np.array((-1.0, 0, 1.08262982131e-3, 0, -2.37091120e-6, 0, 6.0835e-9))
        series = np.polynomial.legendre.legval(position[2] / radius, zonals * (6378137.0 / radius) ** np.arange(7))
        return -3.986004418e14 / radius * series + 0.5 * 7.292115e-5**2 * (position[:2] @ position[:2])

    latitude = math.radians(latitude_deg)
    position = earth.ecef_from_geodetic(Geodetic(latitude, 0.3, height_m))
    gradient = [(potential(position + step) - potential(position - step)) / 200.0 for step in 100.0 * np.eye(3)]
    assert earth.normal_gravity(math.sin(latitude), height_m) == pytest.approx(np.linalg.norm(gradient), abs=3e-6)


def test_the_level_axes_and_radii_are_the_derivatives_of_position():
    for place in PLACES:
        meridian, prime_vertical = earth.radii_of_curvature(math.sin(place.latitude_rad))
        east, north, up = earth.ecef_from_enu(place.latitude_rad, place.longitude_rad).T
        expected = (
            1e-6 * (meridian + place.height_m) * north,
            1e-6 * (prime_vertical + place.height_m) * math.cos(place.latitude_rad) * east,
            up,
        )
        for step, change in zip(np.diag((1e-6, 1e-6, 1.0)), expected, strict=True):
            ahead, behind = (earth.ecef_from_geodetic(Geodetic(*(place + side * step))) for side in (0.5, -0.5))
            assert_allclose(ahead - behind, change, rtol=0, atol=1e-7)


def test_geodetic_coordinates_survive_the_way_through_ecef():
    for place in PLACES:
        found = earth.geodetic_from_ecef(earth.ecef_from_geodetic(place))
        assert found[:2] == pytest.approx(place[:2], abs=1e-12)
        assert found.height_m == pytest.approx(place.height_m, abs=1e-6)


def test_the_ground_falls_away_from_a_tangent_plane_across_the_date_line():
    plane = earth.TangentPlane(Geodetic(0.0, math.pi - 0.001, 0.0))
    beyond = Geodetic(0.0, 0.001 - math.pi, 0.0)
    expected = 6378137.0 * np.array((math.sin(0.002), 0.0, math.cos(0.002) - 1.0))
    assert_allclose(plane.position_of(beyond), expected, rtol=0, atol=1e-6)
    assert plane.place_of(expected) == pytest.approx(beyond, abs=1e-8)
    assert_allclose(plane.plane_from_enu(beyond), Rotation.from_euler("y", 0.002).as_matrix(), atol=1e-12)


def test_conversions_agree_with_scipy():
    for turn in TURNS:
        matrix, vector = turn.as_matrix(), turn.as_rotvec()
        assert_allclose(rotations.matrix_from_quaternion(tuple(turn.as_quat())), matrix, atol=1e-14)
        assert_allclose(rotations.matrix_from_rotation_vector(vector), matrix, atol=1e-14)
        assert_allclose(rotations.rotation_vector_from_matrix(matrix), vector, rtol=1e-10, atol=1e-15)
        quaternion = turn.as_quat() * np.sign(turn.as_quat()[3])
        assert_allclose(rotations.quaternion_from_matrix(matrix), quaternion, atol=1e-14)
        assert_allclose(rotations.matrix_from_euler(*turn.as_euler("xyz")), matrix, atol=1e-12)
        assert_allclose(rotations.euler_from_matrix(matrix), turn.as_euler("xyz"), atol=1e-12)


@pytest.mark.parametrize("pitch", [math.pi / 2, -math.pi / 2, math.pi / 2 - 1e-7])
def test_euler_angles_still_describe_a_vertical_nose(pitch):
    matrix = Rotation.from_euler("xyz", (0.4, pitch, -1.1)).as_matrix()
    assert_allclose(Rotation.from_euler("xyz", rotations.euler_from_matrix(matrix)).as_matrix(), matrix, atol=1e-8)


def test_tuple_algebra_agrees_with_scipy():
    u, v = (0.3, -2.0, 1.5), (4.0, 0.5, -1.0)
    assert_allclose(tuples.cross(u, v), np.cross(u, v))
    assert_allclose(rotations.skew(np.array(u)) @ v, np.cross(u, v))
    for first, second in zip(TURNS, reversed(TURNS), strict=True):
        a, b = tuples.turn(tuple(first.as_rotvec())), tuples.quaternion_at(np.array((9.0, *second.as_quat())), 1)
        assert_allclose(tuples.rotate(a, u), first.apply(u), atol=1e-14)
        assert_allclose(tuples.rotate(tuples.inverse(b), u), second.inv().apply(u), atol=1e-14)
        assert_allclose(Rotation.from_quat(tuples.compose(a, b)).as_matrix(), (first * second).as_matrix(), atol=1e-14)


def test_heading_between_finds_a_turn_about_the_vertical_at_any_tilt():
    for attitude, angle in zip(TURNS, np.linspace(-3.1, 3.1, len(TURNS)), strict=True):
        turned = (Rotation.from_euler("z", angle) * attitude).as_matrix()
        assert_allclose(rotations.about_z(angle) @ attitude.as_matrix(), turned, atol=1e-14)
        assert rotations.heading_between(turned, attitude.as_matrix()) == pytest.approx(angle)


@pytest.mark.parametrize(
    ("angle", "wrapped"), [(1.0, 1.0), (math.pi, -math.pi), (-4.0, math.tau - 4.0), (7.0, 7.0 - math.tau)]
)
def test_wrap(angle, wrapped):
    assert rotations.wrap(angle) == pytest.approx(wrapped)


@pytest.mark.parametrize("size", [1, 3, 12])
def test_whitening_undoes_a_covariance(size):
    rng = np.random.default_rng(size)
    root, own = rng.normal(size=(size, 2)), rng.uniform(0.01, 1.0, size)
    white_from_rows = whitening(root @ root.T, own)
    assert_allclose(white_from_rows @ (root @ root.T + np.diag(own)) @ white_from_rows.T, np.eye(size), atol=1e-12)
