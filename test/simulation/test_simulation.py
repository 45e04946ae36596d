"""The simulator against closed forms, and against Newton's laws in an inertial frame."""

import argparse
import math
import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.signal import periodogram
from scipy.spatial.transform import Rotation

from ins_aided.cli import simulate as command
from ins_aided.errors import InputError
from ins_aided.geometry.earth import (
    EARTH_RATE_RAD_S,
    Geodetic,
    TangentPlane,
    ecef_from_enu,
    ecef_from_geodetic,
    normal_gravity,
)
from ins_aided.recordings.drive_folder import read_drive, read_reference
from ins_aided.simulation import (
    Gnss,
    Ground,
    Imu,
    Leg,
    Magnetometer,
    Outage,
    Scenario,
    Start,
    Wheel,
    load_scenario,
    simulate,
)

TOWN = (Leg(2), Leg(8, 15), Leg(9, None, 90, 6), Leg(9, 0, -40, -3), Leg(6, -2, 20), Leg(6, 0, 0, 0), Leg(10, 0, 180))
YARD = (
    Leg(2), Leg(4, 1.5), Leg(5, None, 70, 8, 0.8), Leg(4, 0), Leg(3, side_speed_m_s=0), Leg(4, turn_deg=-120),
    Leg(4, -1), Leg(4, 0), Leg(2),
)  # fmt: skip
LAWN = Ground(tilt_deg=3, wavelength_m=2)
OFF_AXLE = Imu(position_m=(1.5, -0.4, 0.8), mounting_rpy_deg=(170, -20, 60))


def inertial(reference, imu):
    """Position, the IMU's attitude and gravitation, in axes that do not turn with the Earth."""
    places = reference.geodetic.tolist()
    from_ecef = Rotation.from_rotvec(np.outer(reference.seconds, (0, 0, EARTH_RATE_RAD_S)))
    from_enu = from_ecef * Rotation.from_matrix([ecef_from_enu(*place[:2]) for place in places])
    position = from_ecef.apply([ecef_from_geodetic(Geodetic(*place)) for place in places])
    vehicle = Rotation.from_euler("xyz", reference.roll_pitch_yaw_rad)
    gravity = from_enu.apply([(0, 0, -normal_gravity(math.sin(latitude), height)) for latitude, _, height in places])
    velocity = from_enu.apply(reference.velocity_enu_m_s) + np.cross((0, 0, EARTH_RATE_RAD_S), position)
    attitude = from_enu * vehicle * Rotation.from_euler("xyz", imu.mounting_rpy_deg, degrees=True)
    return position, velocity, attitude, gravity - EARTH_RATE_RAD_S**2 * position * (1, 1, 0)


def track(geodetic, origin):
    plane = TangentPlane(Geodetic(*origin))
    return np.array([plane.position_of(Geodetic(*place)) for place in geodetic])


@pytest.mark.parametrize(
    "start",
    [Start(), Start(-33, 179.9995, 4000, 10, 8), Start(89.9995, 0, 0, 90), Start(-90, 0, 0), Start(60, 0, 0, 45, 60)],
    ids=["plain", "date line", "over a pole", "from a pole", "fast"],
)
def test_the_samples_are_the_derivatives_of_the_reference(start):
    assert_samples_are_derivatives(Scenario(TOWN, start, imu=replace(OFF_AXLE, jitter_s=0.001), gnss=None))


def test_they_are_on_bumps_and_sideways_too():
    imu = replace(OFF_AXLE, rate_hz=1000)
    assert_samples_are_derivatives(Scenario(YARD, Start(speed_m_s=0.5), imu=imu, gnss=None, ground=LAWN))


def assert_samples_are_derivatives(scenario):
    simulated = simulate(scenario)
    imu, times = simulated.recording.imu, simulated.reference.seconds
    position, velocity, attitude, gravitation = inertial(simulated.reference, scenario.imu)

    def steps(rate):
        return np.diff(CubicSpline(times, rate).antiderivative()(times), axis=0)

    assert_allclose(np.diff(position, axis=0), steps(velocity), rtol=0, atol=2e-6)
    acceleration = attitude.apply(imu.accel) + gravitation
    assert_allclose(velocity[1:] - velocity[0], np.cumsum(steps(acceleration), axis=0), rtol=0, atol=2e-4)
    assert_allclose((attitude[:-1].inv() * attitude[1:]).as_rotvec(), steps(imu.gyro), rtol=0, atol=2e-8)


def test_plain_integration_of_perfect_samples_holds_for_ten_minutes():
    scenario = Scenario((*TOWN, Leg(10, 25), Leg(40, None, 30)) * 6, imu=OFF_AXLE, gnss=None)
    simulated = simulate(scenario)
    imu, times = simulated.recording.imu, simulated.reference.seconds
    position, velocity, attitude, gravitation = inertial(simulated.reference, scenario.imu)
    turns = (imu.gyro[1:] + imu.gyro[:-1]) * 0.005 + np.cross(imu.gyro[:-1], imu.gyro[1:]) * 0.01**2 / 12
    integrated = [attitude[0].as_matrix()]
    for turn in Rotation.from_rotvec(turns).as_matrix():
        integrated.append(integrated[-1] @ turn)
    acceleration = np.einsum("nij,nj->ni", integrated, imu.accel) + gravitation
    found_velocity = velocity[0] + cumulative_trapezoid(acceleration, times, axis=0, initial=0)
    found = position[0] + cumulative_trapezoid(found_velocity, times, axis=0, initial=0)
    assert times[-1] == 600
    assert np.linalg.norm(found - position, axis=1).max() < 0.05


def test_driving_east_along_the_equator_is_circular_motion():
    simulated = simulate(Scenario([Leg(100)], Start(0, 0, 0, 0, 30), imu=Imu(rate_hz=10)))
    radius, rate = 6378137.0, EARTH_RATE_RAD_S + 30 / 6378137.0
    assert_allclose(simulated.reference.geodetic[-1], (0, 3000 / radius, 0), rtol=0, atol=1e-12)
    assert_allclose(simulated.recording.imu.gyro[500], (0, rate, 0), atol=1e-14)
    lightening = (rate**2 - EARTH_RATE_RAD_S**2) * radius
    assert_allclose(simulated.recording.imu.accel[500], (0, 0, 9.7803253359 - lightening), rtol=0, atol=1e-10)


def test_gravity_at_the_end_of_a_long_arm_leans_with_the_earths_curve():
    imu = simulate(Scenario([Leg(1)], Start(0, 0, 0), imu=Imu(position_m=(10, 0, 0)))).recording.imu
    assert_allclose(imu.accel[0], 9.7803253359 * np.array((10 / 6378137.0, 0, 1)), rtol=0, atol=1e-9)


def test_legs_reach_their_targets_in_ros_conventions():
    legs = [Leg(5, turn_deg=90), Leg(10, 10), Leg(4, grade_percent=10), Leg(8, -2)]
    reference = simulate(Scenario(legs)).reference
    assert_allclose(track(reference.geodetic[[500, 1500]], reference.geodetic[0]), [(0, 0, 0), (0, 50, 0)], atol=1e-3)
    climb = math.atan(0.1)
    assert_allclose(reference.roll_pitch_yaw_rad[-1], (0, -climb, math.pi / 2), atol=1e-9)
    assert_allclose(reference.velocity_enu_m_s[-1], (0, -2 * math.cos(climb), -2 * math.sin(climb)), atol=1e-9)


def test_the_axle_does_not_slip_and_the_wheel_reads_its_speed():
    simulated = simulate(Scenario(TOWN, wheel=Wheel(rate_hz=100, scale=1.02)))
    reference = simulated.reference
    velocity = Rotation.from_euler("xyz", reference.roll_pitch_yaw_rad).inv().apply(reference.velocity_enu_m_s)
    speeds = [(wheel.speed_m_s / 1.02, 0, 0) for wheel in simulated.recording.wheel_speeds]
    assert_allclose(velocity, speeds, atol=1e-9)


def wheel_rows(recording):
    return np.array([(each.speed_m_s, each.side_speed_m_s, each.yaw_rate_rad_s) for each in recording.wheel_speeds])


def test_wheels_read_the_references_motion_in_the_vehicles_axes():
    wheel = Wheel(rate_hz=100, scale=1.02, yaw_rate=True, yaw_rate_scale=1.4, side_speed=True)
    simulated = simulate(Scenario(YARD, gnss=None, wheel=wheel, ground=LAWN))
    reference, read = simulated.reference, wheel_rows(simulated.recording) / (1.02, 1.02, 1.4)
    attitude = Rotation.from_euler("xyz", reference.roll_pitch_yaw_rad)
    velocity = np.gradient(track(reference.geodetic, reference.geodetic[0]), 0.01, axis=0)
    assert_allclose(attitude.inv().apply(velocity), read * (1, 1, 0), atol=2e-4)
    assert_allclose((attitude[:-2].inv() * attitude[2:]).as_rotvec()[:, 2] / 0.02, read[1:-1, 2], atol=1e-4)
    assert_allclose(read[1100, :2], (1.5, 0.8))


def test_wheels_are_noisy_on_the_spot_and_read_exactly_zero_at_rest():
    wheel = Wheel(rate_hz=100, noise_m_s=0.01, yaw_rate=True, yaw_rate_noise_rad_s=0.03, side_speed=True)
    legs = [Leg(0.7, 0.3), Leg(0.6, 0), Leg(1.7), Leg(20, turn_deg=90), Leg(2)]
    read, exact = (
        wheel_rows(simulate(Scenario(legs, wheel=each, ground=LAWN)).recording)
        for each in (wheel, replace(wheel, noise_m_s=0, yaw_rate_noise_rad_s=0))
    )
    assert not read[130:301].any()
    assert not read[2300:].any()
    assert_allclose((read - exact)[301:2300].std(axis=0), (0.01, 0.01, 0.03), rtol=0.06)


def test_wheels_give_only_their_speed_unless_asked():
    read = wheel_rows(simulate(Scenario(YARD, wheel=Wheel())).recording)
    assert np.isfinite(read[:, 0]).all()
    assert np.isnan(read[:, 1:]).all()


def test_bumps_have_their_size_and_stay_where_they_are():
    legs = [Leg(2, 1), Leg(100), Leg(2, 0), Leg(2, -1), Leg(100), Leg(2, 0)]
    reference = simulate(Scenario(legs, imu=Imu(rate_hz=10), gnss=None, ground=LAWN)).reference
    tilt_deg = np.degrees(reference.roll_pitch_yaw_rad[:, :2])
    assert_allclose(tilt_deg.std(axis=0), 3, rtol=0.05)
    assert_allclose(tilt_deg, tilt_deg[::-1], atol=1e-6)
    assert np.ptp(reference.geodetic[:, 2]) < 0.2


def test_bumps_too_short_for_the_speed_are_refused():
    with pytest.raises(InputError, match=r"too short for 15 m/s; raise its wavelength_m to 3\.75"):
        Scenario(TOWN, ground=LAWN)


@pytest.mark.parametrize(("name", "has_fixes"), [("mower", True), ("indoor", False)])
def test_the_robots_reverse_and_turn_on_the_spot(name, has_fixes, tmp_path):
    command.execute(argparse.Namespace(scenario=name, out=tmp_path, seed=0, sensor=None))
    recording = read_drive(tmp_path)
    speed, _, yaw_rate = wheel_rows(recording).T
    assert speed.min() < -0.15
    assert (np.abs(yaw_rate[np.abs(speed) < 0.02]) > 0.5).any()
    assert bool(recording.fixes) == has_fixes


def test_the_antenna_swings_on_its_arm_and_is_reported_late():
    gnss = Gnss(rate_hz=10, antenna_m=(2, 0, 1), position_delay_s=0.1, velocity_delay_s=0.3)
    simulated = simulate(Scenario([Leg(10, turn_deg=120)], imu=Imu(rate_hz=10), gnss=gnss))
    recording, reference = simulated.recording, simulated.reference
    yaw = reference.roll_pitch_yaw_rad[:, 2]
    antenna = np.column_stack((2 * np.cos(yaw), 2 * np.sin(yaw), np.ones_like(yaw)))
    assert_allclose(track([fix.place for fix in recording.fixes[1:]], reference.geodetic[0]), antenna[:-1], atol=1e-5)
    velocities = [velocity.velocity_enu_m_s for velocity in recording.gnss_velocities]
    assert_allclose(velocities[3:], np.gradient(antenna, 0.1, axis=0)[:-3], atol=1e-3)


def test_gnss_errors_have_the_stated_size_and_memory():
    gnss = Gnss(noise_m=0.6, wander_m=0.8, wander_time_s=1, velocity_noise_m_s=0.1)
    simulated = simulate(Scenario([Leg(1000)], imu=Imu(rate_hz=5), gnss=gnss, wheel=None))
    recording = simulated.recording
    errors = track([fix.place for fix in recording.fixes], simulated.reference.geodetic[0]) / (1, 1, 2)
    assert_allclose(recording.fixes[0].sigma_enu_m, (1, 1, 2))
    assert_allclose(errors.std(axis=0), 1, rtol=0.07)
    assert (errors[5:] * errors[:-5]).mean() == pytest.approx(0.8**2 / math.e, abs=0.05)
    assert_allclose(np.std([v.velocity_enu_m_s for v in recording.gnss_velocities], axis=0), (0.1, 0.1, 0.2), rtol=0.05)


def test_an_outage_removes_fixes_and_changes_nothing_else():
    scenario = Scenario([Leg(5)], imu=Imu(gyro_noise_rad_s_sqrt_hz=1e-3), gnss=Gnss(1, noise_m=1, velocity=False))
    whole, cut = (simulate(replace(scenario, outages=outages), 3).recording for outages in ([], [Outage(1, 2)]))
    assert [fix.place for fix in cut.fixes] == [whole.fixes[second].place for second in (0, 3, 4, 5)]
    assert not cut.gnss_velocities
    assert_array_equal(cut.imu.gyro, whole.imu.gyro)
    assert (simulate(scenario, 4).recording.imu.gyro != whole.imu.gyro).all()


@pytest.mark.parametrize(
    ("sensor", "bias", "sigma", "walk", "noise"),
    [
        ("gyro", "gyro_bias_rad_s", "gyro_bias_sigma_rad_s", "gyro_bias_walk_rad_s_sqrt_s", "gyro_noise_rad_s_sqrt_hz"),
        (
            "accel",
            "accel_bias_m_s2",
            "accel_bias_sigma_m_s2",
            "accel_bias_walk_m_s2_sqrt_s",
            "accel_noise_m_s2_sqrt_hz",
        ),
    ],
)
def test_the_reported_errors_leave_only_white_noise(sensor, bias, sigma, walk, noise):
    imu = replace(OFF_AXLE, **{sigma: 0.1, walk: 0.01, noise: 1e-4, f"{sensor}_scale_sigma": 0.05})
    perfect, flawed = (simulate(Scenario(TOWN, imu=model, gnss=None)) for model in (OFF_AXLE, imu))
    truth, biases = getattr(perfect.recording.imu, sensor), getattr(flawed, bias)
    left = getattr(flawed.recording.imu, sensor) - (1 + getattr(flawed, f"{sensor}_scale_error")) * truth - biases
    assert_allclose(np.sqrt((left**2).mean(axis=0)), 1e-4 * math.sqrt(100), rtol=0.04)
    assert_allclose(np.diff(biases, axis=0).std(axis=0), 0.01 * math.sqrt(0.01), rtol=0.04)
    starts = [simulate(Scenario([Leg(0.1)], imu=imu, gnss=None), seed) for seed in range(40)]
    assert np.std([getattr(start, bias)[0] for start in starts]) == pytest.approx(0.1, rel=0.2)
    assert np.std([getattr(start, f"{sensor}_scale_error") for start in starts]) == pytest.approx(0.05, rel=0.2)


def test_the_engine_hums_at_rest_and_the_road_shakes_with_speed():
    imu = Imu(engine_hz=31, engine_accel_m_s2=0.05, road_gyro_rad_s=0.02)
    idling, driving = (simulate(Scenario([Leg(60)], Start(speed_m_s=v), imu=imu)).recording.imu for v in (0, -20))
    frequencies, power = periodogram(idling.accel[:, 2], 100)
    assert frequencies[power.argmax()] == pytest.approx(31, abs=0.02)
    assert_allclose(idling.accel.std(axis=0), 0.05, rtol=0.01)
    assert_allclose(idling.gyro.std(axis=0), 0, atol=1e-12)
    assert_allclose(driving.gyro.std(axis=0), 0.04, rtol=0.06)


def test_jitter_never_disorders_the_stamps():
    intervals = np.diff(simulate(Scenario([Leg(5)], imu=Imu(jitter_s=0.05))).recording.imu.stamps_ns)
    assert 0 < intervals.min() < 5e6 < 15e6 < intervals.max()


def test_facing_north_an_eastern_declination_puts_the_field_to_the_right():
    sensor = Magnetometer(rate_hz=10, field_t=5e-5, inclination_deg=60, declination_deg=30)
    fields = simulate(Scenario([Leg(1)], Start(yaw_deg=90), magnetometer=sensor)).recording.magnetic_fields
    assert_allclose([field.field_t for field in fields], [np.array((0.433, -0.25, -0.866)) * 5e-5] * 11, rtol=1e-4)


def test_a_file_gives_the_same_scenario_as_the_classes(tmp_path):
    (tmp_path / "a.yaml").write_text(
        "legs: [{duration_s: 5, turn_deg: 045}]\nimu: {jitter_s: 1e-4, position_m: [1, 2, 3]}\ngnss: null\nwheel: {}\n"
    )
    imu = Imu(jitter_s=1e-4, position_m=(1, 2, 3))
    assert load_scenario(tmp_path / "a.yaml") == Scenario((Leg(5, turn_deg=45),), imu=imu, gnss=None, wheel=Wheel())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", ": the file is empty"),
        ("imu: {}", ", line 1: the scenario lacks 'legs'"),
        ("legs: []", ", line 1: in the scenario, legs is empty"),
        ("legs: {duration_s: 1}", ", line 1: legs must be a list"),
        ("LEGS\nimu: {rate_hz: 1\n", ", line 3: not valid YAML"),
        ("LEGS\nimu: {rate: 10}", ", line 2: imu has no key 'rate'; did you mean 'rate_hz'?"),
        ("LEGS\nimu:\n  jitter_s: 0\n  rate_hz: 0", ", line 4: in imu, rate_hz is 0.0; it must lie between 5 and"),
        ("LEGS\nimu: {rate_hz: nan}", ", line 2: in imu, rate_hz is nan"),
        ("LEGS\nimu: {rate_hz: 10 Hz}", ", line 2: rate_hz is '10 Hz'; it must be a plain number"),
        ("LEGS\nimu: {position_m: [1, 2]}", ", line 2: position_m must be three numbers"),
        ("LEGS\ngnss: {velocity: 2}", ", line 2: velocity is '2'; it must be true or false"),
        ("LEGS\nwheel:", ", line 2: wheel must hold 'key: value' pairs"),
        ("LEGS\nLEGS", ", line 2: the scenario has 'legs' twice"),
        ("LEGS\noutages: [{start_s: 9, duration_s: 1}]", ", line 1: in the scenario, an outage starts at 9 s"),
        ("legs: [{duration_s: 80000}]", ", line 1: in the scenario, 80000 s at 100 Hz is more than"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_line(tmp_path, text, message):
    path = tmp_path / "a.yaml"
    path.write_text(text.replace("LEGS", "legs: [{duration_s: 5}]"))
    with pytest.raises(InputError, match=re.escape(f"{path}{message}")):
        load_scenario(path)


def run_command(*words):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    command.execute(parser.parse_args(words))


def test_the_command_writes_the_demo_with_its_stops_and_outage(tmp_path, capsys):
    run_command("--out", str(tmp_path))
    assert str(tmp_path / "truth.csv") in capsys.readouterr().out.splitlines()[-1]
    reference = read_reference(tmp_path)
    moving = np.linalg.norm(reference.velocity_enu_m_s, axis=1) > 1e-6
    assert_allclose(reference.seconds[1:][np.diff(moving)], (10, 50, 56, 107, 113), atol=0.03)
    fixes_s = np.array([fix.stamp_ns for fix in read_drive(tmp_path).fixes]) / 1e9
    assert_allclose(fixes_s[np.diff(fixes_s).argmax() + np.arange(2)], (89.8, 130))


@pytest.mark.parametrize(("word", "message"), [("dmeo", "did you mean 'demo'"), ("--seed=-1", "must be 0 or more")])
def test_the_command_refuses_bad_arguments(tmp_path, word, message):
    with pytest.raises(InputError, match=message):
        run_command(word, "--out", str(tmp_path))
