"""What a slow robot needs of the filter."""

from dataclasses import replace

import numpy as np
import pytest
from robots import MOWER, during, mow, run_robot
from simulated import horizontal_errors, yaw_errors_deg

from ins_aided.fusion.aids.gnss_position import FixErrors
from ins_aided.fusion.aids.wheel import WheelTurn
from ins_aided.geometry.earth import Geodetic, TangentPlane
from ins_aided.sensors.samples import Heading, MapPose, OdometryPose
from ins_aided.simulation import Leg, Start


@pytest.fixture(scope="module")
def lawn():
    return mow()


@pytest.mark.parametrize("seed", range(4))
def test_two_metres_with_rtk_give_the_heading_at_any_speed_and_either_way(seed):
    rng = np.random.default_rng(seed)
    speed_m_s = rng.uniform(0.1, 0.5) * (-1) ** seed
    legs = [Leg(5), Leg(0.5, speed_m_s), Leg(2.0 / abs(speed_m_s))]
    drive = mow(seed=seed, legs=legs, start=Start(yaw_deg=rng.uniform(-180, 180)))
    track = run_robot(replace(drive.recording, wheel_speeds=[]) if seed == 2 else drive.recording).trajectory
    assert abs(yaw_errors_deg(drive, track)[-1]) < 3.0 * track["sigma_yaw"][-1] < 10.0
    assert horizontal_errors(drive, track, 3).max() < 0.25


@pytest.mark.parametrize(("wander_m", "least_m", "most_m"), [(0.01, 0.02, 0.1), (1.5, 2.0, np.inf)])
def test_the_noise_of_fixes_that_state_none_is_learnt(wander_m, least_m, most_m):
    drive = mow(2, gnss=replace(MOWER.gnss, wander_m=wander_m))
    fixes = [replace(fix, sigma_enu_m=np.full(3, np.nan)) for fix in drive.recording.fixes]
    run = run_robot(replace(drive.recording, fixes=fixes))
    assert least_m <= run.navigator.fusion.estimate.recall(FixErrors).unstated_m <= most_m
    assert horizontal_errors(drive, run.trajectory, 20).max() < 0.05 + 3.0 * wander_m


def test_a_guessed_covariance_is_only_a_lower_bound():
    drive = mow(2, gnss=replace(MOWER.gnss, wander_m=1.5))
    fixes = [replace(fix, sigma_enu_m=np.full(3, 0.1), approximate=True) for fix in drive.recording.fixes]
    track = run_robot(replace(drive.recording, fixes=fixes)).trajectory
    assert horizontal_errors(drive, track)[-1] < 3.0 * track["sigma_e"][-1]
    assert track["sigma_e"][-1] > 1.0


def test_skid_steering_is_learnt():
    run = run_robot(mow(wheel=replace(MOWER.wheel, yaw_rate_scale=1.4)).recording)
    estimate = run.navigator.fusion.estimate
    assert estimate.belief(WheelTurn.scale)[0][0] == pytest.approx(0.4, abs=0.08)
    assert run.navigator.fusion.faults == []


def test_a_yaw_rate_that_the_driver_leaves_at_zero_is_not_used(lawn):
    wheels = [replace(each, yaw_rate_rad_s=0.0) for each in lawn.recording.wheel_speeds]
    fusion = run_robot(replace(lawn.recording, wheel_speeds=wheels)).navigator.fusion
    assert (fusion.estimate.status("wheel_turn").fused, fusion.faults) == (0, [])


def test_a_biased_accelerometer_does_not_make_a_level_floor_a_ramp():
    drive = mow(legs=[Leg(5), Leg(2, 0.4), Leg(50)], gnss=None, imu=replace(MOWER.imu, accel_bias_m_s2=(0.7, 0.0, 0.0)))
    heights_m = [np.ptp(run_robot(drive.recording, vehicle__slope_deg=slope).trajectory["up"]) for slope in (3.0, 0.0)]
    assert heights_m[0] < 0.4 < 1.0 < heights_m[1]


def true_poses(drive, every):
    reference = drive.reference
    plane = TangentPlane(Geodetic(*reference.geodetic[0]))
    places_m = [complex(*plane.position_of(Geodetic(*place))[:2]) for place in reference.geodetic[::every]]
    return list(
        zip(reference.stamps_ns[::every].tolist(), places_m, reference.roll_pitch_yaw_rad[::every, 2], strict=True)
    )


def test_a_heading_with_an_offset_is_known_before_the_robot_moves(lawn):
    headings = [Heading(stamp_ns, yaw - np.pi / 2, 0.01) for stamp_ns, _, yaw in true_poses(lawn, 10)]
    track = run_robot(replace(lawn.recording, headings=headings), heading__offset_deg=90.0).trajectory
    assert np.abs(yaw_errors_deg(lawn, track)[track.seconds > 4]).max() < 2.0


def test_poses_put_the_robot_on_their_map_and_a_brief_wrong_one_is_outvoted(lawn):
    poses = [
        MapPose(stamp_ns, at.real + 12, at.imag - 7, yaw, 0.05, 0.02) for stamp_ns, at, yaw in true_poses(lawn, 25)
    ]
    wrong = during(poses, 30, 35, lambda pose: replace(pose, x_m=pose.x_m + 2.0))
    run = run_robot(replace(lawn.recording, fixes=[], map_poses=wrong))
    east_m = np.interp([pose.stamp_ns / 1e9 for pose in poses[8:]], run.trajectory.seconds, run.trajectory["east"])
    assert east_m == pytest.approx([pose.x_m for pose in poses[8:]], abs=0.15)
    assert [fault.sensor for fault in run.navigator.fusion.faults] == ["pose"]


def test_visual_odometry_is_used_by_its_steps_and_survives_a_reset(lawn):
    truth, poses, (origin, turn) = true_poses(lawn, 5), [], (3 + 4j, 2.0)
    for stamp_ns, at, yaw in truth:
        origin, turn = (at, yaw) if abs(stamp_ns - 30e9) < 5e7 else (origin, turn)
        own = (at - origin) * np.exp(-1j * turn)
        poses.append(OdometryPose(stamp_ns, own.real, own.imag, yaw - turn))
    track = run_robot(replace(lawn.recording, fixes=[], wheel_speeds=[], odometry_poses=poses)).trajectory
    end_m = truth[-1][1] * np.exp(-1j * truth[0][2])
    assert abs(complex(track["east"][-1], track["north"][-1]) - end_m) < 0.3
