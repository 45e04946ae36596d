"""What the filter makes of faulty and awkward input, on simulated drives."""

import math
from dataclasses import replace

import numpy as np
import pytest
from simulated import (
    BLOCK,
    CONSUMER_IMU,
    RECEIVER,
    SET_OFF,
    drive,
    horizontal_errors,
    position_errors,
    run,
    yaw_errors_deg,
)

from ins_aided.fusion.status import fusion_warnings
from ins_aided.geometry.earth import Geodetic, TangentPlane
from ins_aided.recordings.recording import Recording
from ins_aided.sensors.samples import PoseHint
from ins_aided.simulation import Leg, Magnetometer, Outage, Start, Wheel


@pytest.fixture(scope="module")
def town():
    return drive(wheel=Wheel(noise_m_s=0.02))


def without_wheel(simulated, **changes):
    return replace(simulated.recording, wheel_speeds=[], **changes)


def fixes_changed(simulated, start_s, end_s, change):
    fixes = [change(fix) if start_s <= fix.stamp_ns * 1e-9 < end_s else fix for fix in simulated.recording.fixes]
    return without_wheel(simulated, fixes=fixes)


def moved_by(east_m):
    return lambda fix: replace(fix, place=TangentPlane(fix.place).place_of(np.array((east_m, 0.0, 0.0))))


@pytest.mark.parametrize("gap_s", [0.5, 2.0, 5.0])
def test_an_imu_gap_in_a_turn_grows_the_uncertainty_and_is_recovered_from(town, gap_s):
    imu, seconds = town.recording.imu, town.recording.imu.stamps_ns * 1e-9
    trajectory = run(without_wheel(town, imu=imu[(seconds < 30) | (seconds > 30 + gap_s)])).trajectory
    after = np.searchsorted(trajectory.seconds, 30 + gap_s)
    assert trajectory["sigma_yaw"][after] > 1.2 * trajectory["sigma_yaw"][after - 3]
    assert horizontal_errors(town, trajectory, 30 + gap_s + 10).max() < 2.5
    assert abs(yaw_errors_deg(town, trajectory)[-1]) < 2.0


def test_without_a_heading_it_navigates_relative_to_the_start_and_takes_one_up_later():
    simulated = drive(start=Start(yaw_deg=130), outages=[Outage(0, 30)])
    early = run(replace(simulated.recording, imu=simulated.recording.imu[:800]))
    assert "relative" in fusion_warnings(early.navigator.fusion)[0]
    assert np.isnan(early.trajectory["lat"]).all()
    assert early.trajectory["east"][-1] == pytest.approx(70, abs=4)

    late = run(simulated.recording)
    assert fusion_warnings(late.navigator.fusion) == []
    assert np.abs(yaw_errors_deg(simulated, late.trajectory)[late.trajectory.seconds > 45]).max() < 2.0
    assert horizontal_errors(simulated, late.trajectory, 45).max() < 2.0


@pytest.mark.parametrize("turn", [lambda e, n, u: (n, e, -u), lambda e, n, u: (math.hypot(e, n), 0.0, 0.0)])
def test_gnss_velocity_in_another_frame_is_not_fused(turn):
    simulated = drive(start=Start(yaw_deg=35))
    velocities = [
        replace(v, velocity_enu_m_s=np.array(turn(*v.velocity_enu_m_s))) for v in simulated.recording.gnss_velocities
    ]
    result = run(replace(simulated.recording, gnss_velocities=velocities))
    assert any("east, north and up" in warning for warning in fusion_warnings(result.navigator.fusion))
    assert horizontal_errors(simulated, result.trajectory, 35).max() < 2.5


@pytest.mark.parametrize("duration_s", [1, 10])
def test_a_jump_of_the_fixes_is_rejected(town, duration_s):
    result = run(fixes_changed(town, 40, 40 + duration_s, moved_by(50.0)))
    assert horizontal_errors(town, result.trajectory, 20).max() < 2.5
    (fault,) = result.navigator.fusion.faults
    assert (fault.sensor, fault.end_ns / 1e9) == ("gnss", pytest.approx(40 + duration_s, abs=1.6))


def test_a_lasting_shift_of_the_fixes_is_followed(town):
    trajectory = run(fixes_changed(town, 40, 99, moved_by(50.0))).trajectory
    assert position_errors(town, trajectory)[-1, :2] == pytest.approx((50, 0), abs=2.5)


def test_rare_fixes_are_not_locked_out(town):
    fixes = fixes_changed(town, 30, 99, moved_by(200.0)).fixes
    trajectory = run(without_wheel(town, fixes=fixes[:50] + fixes[50::12], gnss_velocities=[])).trajectory
    assert position_errors(town, trajectory)[-1, :2] == pytest.approx((200, 0), abs=10)


def test_a_receiver_that_repeats_its_last_position_is_not_followed(town):
    last = [fix for fix in town.recording.fixes if fix.stamp_ns < 40e9][-1]
    trajectory = run(fixes_changed(town, 40, 60, lambda fix: replace(fix, place=last.place))).trajectory
    assert horizontal_errors(town, trajectory, 20).max() < 6.0


def test_fixes_every_ten_seconds_give_a_heading():
    simulated = drive(start=Start(yaw_deg=120), gnss=replace(RECEIVER, rate_hz=0.1))
    trajectory = run(simulated.recording).trajectory
    assert abs(yaw_errors_deg(simulated, trajectory)[-1]) < 2.0
    assert horizontal_errors(simulated, trajectory, 55).max() < 6.0


def test_a_slow_vehicle_does_not_keep_a_magnetic_heading_that_is_half_a_turn_wrong():
    simulated = drive([Leg(6), Leg(3, 1.5), Leg(35)], magnetometer=Magnetometer(rate_hz=10, declination_deg=180))
    assert abs(yaw_errors_deg(simulated, run(simulated.recording).trajectory)[-1]) < 10.0


def test_a_slow_smooth_ride_does_not_align_backwards():
    simulated = drive([Leg(6), Leg(3, 1.5), Leg(20)], start=Start(yaw_deg=130))
    assert abs(yaw_errors_deg(simulated, run(simulated.recording).trajectory)[-1]) < 5.0


@pytest.mark.parametrize("east_m", [80.0, 5e3, 2e6])
def test_a_bad_first_fix_does_not_lock_out_the_good_ones(town, east_m):
    trajectory = run(fixes_changed(town, 0, 3.2, moved_by(east_m))).trajectory
    assert horizontal_errors(town, trajectory, 8.2).max() < 3.0
    assert abs(trajectory["up"][-1]) < 20


def test_fixes_are_taken_up_after_an_outage_in_which_the_filter_was_misled():
    simulated = drive(outages=[Outage(25, 25)])
    imu = simulated.recording.imu
    knock = np.outer((imu.stamps_ns > 27e9) & (imu.stamps_ns < 28e9), (0.0, 0.0, 0.3))
    trajectory = run(replace(simulated.recording, imu=replace(imu, gyro=imu.gyro + knock))).trajectory
    assert horizontal_errors(simulated, trajectory, 49, 50).max() > 30
    assert horizontal_errors(simulated, trajectory, 55).max() < 4.0


@pytest.mark.parametrize("place", [Geodetic(0.0, 0.0, 0.0), Geodetic(math.nan, math.nan, math.nan)])
def test_no_fix_is_never_the_datum(town, place):
    result = run(fixes_changed(town, 0, 4, lambda fix: replace(fix, place=place)))
    assert np.abs(result.trajectory["east"]).max() < 1000
    assert horizontal_errors(town, result.trajectory, 5).max() < 3.0


@pytest.mark.parametrize("end_s", [20, 99])
def test_the_usable_part_of_a_fix_is_fused(town, end_s):
    def strip(fix):
        return replace(fix, place=fix.place._replace(height_m=math.nan), sigma_enu_m=np.zeros(3))

    trajectory = run(fixes_changed(town, 0, end_s, strip)).trajectory
    assert horizontal_errors(town, trajectory, 5).max() < 3.0
    assert abs(position_errors(town, trajectory)[-1, 2]) < 3 * trajectory["sigma_u"][-1]


def test_a_dead_encoder_neither_stops_nor_slows_the_vehicle(town):
    speeds = [replace(w, speed_m_s=0.0) if w.stamp_ns > 30e9 else w for w in town.recording.wheel_speeds]
    trajectory = run(
        replace(town.recording, wheel_speeds=speeds, fixes=town.recording.fixes[:80], gnss_velocities=[])
    ).trajectory
    assert not trajectory["stationary"][trajectory.seconds > 10].any()
    assert horizontal_errors(town, trajectory, 10).max() < 25


@pytest.mark.parametrize("start", [Start(), Start(speed_m_s=10)], ids=["at rest", "moving"])
def test_weak_accelerometers_and_a_large_gyro_bias(start):
    simulated = drive(start=start, imu=replace(CONSUMER_IMU, gyro_bias_rad_s=(0.03, -0.03, 0.055)))
    imu = simulated.recording.imu
    trajectory = run(replace(simulated.recording, imu=replace(imu, accel=0.95 * imu.accel))).trajectory
    assert horizontal_errors(simulated, trajectory, 40).max() < 2.5
    assert abs(yaw_errors_deg(simulated, trajectory)[-1]) < 2.0


@pytest.mark.parametrize(
    ("start", "first_legs"),
    [
        (Start(yaw_deg=-100, speed_m_s=20), [Leg(10)]),
        (Start(yaw_deg=60), [Leg(5), Leg(3, -2), Leg(6, turn_deg=40), Leg(3, 0), Leg(5, 8)]),
        (Start(yaw_deg=170, speed_m_s=-2), [Leg(12), Leg(3, 0), Leg(5, 8)]),
        (Start(yaw_deg=10), [Leg(8, turn_deg=200), Leg(5, 8)]),
    ],
    ids=["moving", "sets off in reverse", "reversing steadily", "turning on the spot"],
)
def test_any_start_ends_with_the_true_heading(start, first_legs):
    simulated = drive([*first_legs, *BLOCK, *BLOCK], start=start)
    trajectory = run(simulated.recording).trajectory
    last = trajectory.seconds > trajectory.seconds[-1] - 15
    assert np.abs(yaw_errors_deg(simulated, trajectory)[last]).max() < 2.0
    assert horizontal_errors(simulated, trajectory)[last].max() < 2.5


@pytest.mark.parametrize(
    "start",
    [
        Start(-17, 179.9995, 5, 0),
        Start(89.9992, 0, 0, 90),
        Start(-89.9992, 40, 2800, -90),
        Start(-16.5, -68.2, 4000, 200),
    ],
    ids=["date line", "north pole", "south pole", "high in the south"],
)
def test_any_place_on_earth_is_ordinary(start):
    simulated = drive([*SET_OFF, *BLOCK, Leg(10)], start=start, outages=[Outage(41, 10)])
    assert horizontal_errors(simulated, run(simulated.recording).trajectory, 20).max() < 4.0


def test_the_north_slaved_frame_gives_the_same_track(town):
    wander, north = (run(town.recording, filter__frame=frame).trajectory for frame in ("wander", "north"))
    assert np.hypot(wander["east"] - north["east"], wander["north"] - north["north"]).max() < 0.02


def test_a_vehicle_without_the_wheel_constraint_aligns_and_navigates():
    simulated = drive(
        imu=replace(CONSUMER_IMU, mounting_rpy_deg=(0, 0, 70)), gnss=replace(RECEIVER, wander_m=0.1, noise_m=0.05)
    )
    trajectory = run(simulated.recording, aids="zvu,zaru,gnss", vehicle__mounting_sigma_deg=0).trajectory
    assert yaw_errors_deg(simulated, trajectory)[-1] == pytest.approx(70, abs=3)


def test_a_pose_hint_sets_position_and_heading():
    recording = drive(SET_OFF, gnss=None).recording
    hint = PoseHint(4 * 10**9, np.array((100.0, -20.0)), math.pi / 2, 0.04 * np.eye(2), 1e-4)
    trajectory = run(replace(recording, wheel_speeds=[hint]), imu__position_m=[0.5, 0, 0]).trajectory
    row = np.searchsorted(trajectory.seconds, 4.2)
    assert [trajectory[name][row] for name in ("east", "north", "yaw")] == pytest.approx((100, -20, 90), abs=0.1)
    assert trajectory["sigma_e"][row] == pytest.approx(0.2, abs=0.03)
    assert (trajectory["east"][-1], trajectory["north"][-1]) == pytest.approx((100, 50), abs=5)


def test_a_compass_does_not_overrule_a_pose_hint():
    recording = drive([Leg(10)], gnss=None, magnetometer=Magnetometer()).recording
    hint = PoseHint(4 * 10**9, np.zeros(2), 2.0, np.eye(2), 0.25)
    trajectory = run(replace(recording, wheel_speeds=[hint])).trajectory
    assert trajectory["yaw"][-1] == pytest.approx(math.degrees(2.0), abs=2)


def test_an_ins_that_leaves_the_earth_starts_again_and_says_so():
    imu = drive(
        [Leg(1500)], imu=replace(CONSUMER_IMU, rate_hz=5, engine_hz=1.9, accel_bias_m_s2=(0, 0, 3))
    ).recording.imu
    result = run(Recording(imu), aids="none", filter__rate_hz=5)
    assert "ran away" in fusion_warnings(result.navigator.fusion)[0]
    assert np.isfinite(result.trajectory["up"]).all()
    assert result.trajectory.seconds[-1] > 1499
