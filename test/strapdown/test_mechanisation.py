"""The strapdown integration against the simulator, which shares none of its code, and against closed forms."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from ins_aided.geometry.earth import EARTH_RATE_RAD_S, Geodetic, ecef_from_geodetic, normal_gravity
from ins_aided.geometry.rotations import matrix_from_euler
from ins_aided.simulation import Imu, Leg, Scenario, Start, simulate
from ins_aided.strapdown import mechanisation as ins

LAP = [Leg(15, 25), Leg(20, turn_deg=100, grade_percent=5), Leg(15, 8, -40, -4), Leg(10, 15, grade_percent=0)]


def free_run(scenario, north_slaved=False):
    """The error in metres at each truth instant, and the last state."""
    simulated = simulate(scenario)
    imu, truth = simulated.recording.imu, simulated.reference
    rows = np.searchsorted(imu.stamps_ns, truth.stamps_ns)
    shared = np.flatnonzero((rows > 0) & (imu.stamps_ns[np.minimum(rows, len(imu) - 1)] == truth.stamps_ns))
    marks = np.append(shared[:: max(len(shared) // 60, 1)], shared[-1])
    first = marks[0]
    nav = ins.nav_state(
        Geodetic(*truth.geodetic[first]),
        truth.velocity_enu_m_s[first],
        matrix_from_euler(*truth.roll_pitch_yaw_rad[first]),
    )
    errors = []
    for start, end in pairwise(marks):
        part = imu[rows[start] - 1 : rows[end] + 1]
        nav = ins.integrate(nav, part.stamps_ns, part.gyro, part.accel, ins.EARTH_RATE_ECEF, north_slaved)
        errors.append(np.linalg.norm(ins.position_ecef_of(nav) - ecef_from_geodetic(Geodetic(*truth.geodetic[end]))))
    return np.array(errors), nav


@pytest.mark.parametrize("north_slaved", [False, True])
def test_perfect_sensors_stay_within_half_a_metre_for_ten_minutes(north_slaved):
    errors, nav = free_run(Scenario(LAP * 10, Start(-33.9, 151.2, 80, 20), gnss=None), north_slaved)
    assert errors.max() < 0.5
    wander_rad = math.atan2(*ins.enu_from_nav_of(nav)[[1, 0], 0])
    assert abs(wander_rad) < 1e-7 if north_slaved else abs(wander_rad) > 1e-5


@pytest.mark.parametrize(("rate_hz", "limit_m"), [(10, 0.5), (47, 0.05), (2000, 0.01)])
def test_uneven_sample_times_at_any_rate(rate_hz, limit_m):
    errors, _ = free_run(Scenario(LAP, imu=Imu(rate_hz=rate_hz, jitter_s=0.1 / rate_hz), gnss=None))
    assert errors.max() < limit_m


def test_wander_azimuth_crosses_the_pole():
    errors, nav = free_run(Scenario([Leg(120)], Start(89.99, 10, 0, 90, 20), gnss=None))
    latitude, longitude, _ = ins.geodetic_of(nav)
    assert errors.max() < 0.05
    assert math.degrees(longitude) == pytest.approx(-170, abs=0.1)
    assert math.degrees(latitude) < 89.99


def test_a_velocity_error_swings_with_the_schuler_period():
    # On the equator the Earth's rotation does not turn the plane of the swing.
    place, step_s = Geodetic(0.0, 0.0, 0.0), 2
    stamps_ns = np.arange(3) * step_s * 10**9
    gyro, accel = np.tile((0.0, EARTH_RATE_RAD_S, 0.0), (3, 1)), np.tile((0.0, 0.0, normal_gravity(0.0, 0.0)), (3, 1))
    nav, north = ins.nav_state(place, np.array((0.0, 0.1, 0.0)), np.eye(3)), []
    for _ in range(6000 // step_s):
        nav = ins.integrate(nav, stamps_ns, gyro, accel, ins.EARTH_RATE_ECEF, False)
        nav[ins.HEIGHT] = nav[ins.VELOCITY_NAV + 2] = 0.0  # the vertical channel is unstable by nature
        north.append(ins.geodetic_of(nav)[0])
    crossings_s = (np.flatnonzero(np.diff(np.sign(north))) + 1) * step_s
    assert crossings_s[1] / 60 == pytest.approx(84.4, abs=0.3)


def test_coning_and_sculling_terms_match_an_exact_integration():
    rng = np.random.default_rng(1)
    for _ in range(10):
        rate, rate_slope, force, force_slope = rng.normal(size=(4, 3)) * [[1.0], [40.0], [5.0], [200.0]]
        seconds = np.array((-0.02, 0.0, 0.02))

        def motion(t, state, rate=rate, rate_slope=rate_slope, force=force, force_slope=force_slope):
            attitude = state[:9].reshape(3, 3)
            return np.r_[
                (attitude @ np.cross(np.eye(3), rate + rate_slope * t)).ravel(), attitude @ (force + force_slope * t)
            ]

        exact = solve_ivp(motion, (0.0, 0.02), np.r_[np.eye(3).ravel(), np.zeros(3)], rtol=1e-12, atol=1e-14).y[:, -1]
        angle, gain, _ = ins.body_increments(
            np.array((-20, 0, 20)) * 10**6,
            rate + np.outer(seconds, rate_slope),
            force + np.outer(seconds, force_slope),
            2,
        )
        coning = np.linalg.norm(np.cross(rate, rate_slope)) * 0.02**3 / 12
        sculling = np.linalg.norm(np.cross(rate, force_slope) + np.cross(force, rate_slope)) * 0.02**3 / 12
        assert np.linalg.norm(angle - Rotation.from_matrix(exact[:9].reshape(3, 3)).as_rotvec()) < 0.05 * coning
        assert np.linalg.norm(gain - exact[9:]) < 0.1 * sculling
