"""The odom pose of a small robot: on its wheels, parked, and without a filter."""

from dataclasses import replace

import numpy as np
import pytest
from small_robot import CORNER, SIDE, drive

from ins_aided.geometry.rotations import euler_from_matrix, matrix_from_euler, wrap
from ins_aided.presets import preset_folder
from ins_aided.settings import Settings
from ins_aided.settings.files import changed, read_parameters
from ins_aided.strapdown.odom_track import Correction, ImuErrors, OdomTrack

ROBOT = changed(Settings(), read_parameters(preset_folder() / "diff_drive.yaml"))
PARK = (4.0, 0.0, 0.0)
LAP = [PARK, *(SIDE, CORNER) * 4, PARK]
HOBBY_BIAS = (-0.04, 0.02, 0.015)


def follow(robot, settings=ROBOT, filter_until_s=np.inf, each_step=None, off_m_s=0.02, tilt_rad=0.0, errors=None):
    """The states, and their errors in x, y and yaw. The filter's velocity is always a little off."""
    track, states, imu = OdomTrack(settings), [], robot.recording.imu
    wheels = list(robot.recording.wheel_speeds)[::-1]
    for row, stamp_ns in enumerate(imu.stamps_ns.tolist()):
        while wheels and wheels[-1].stamp_ns < stamp_ns - 30_000_000:
            track.odometer.add(wheels.pop())
        if each_step:
            each_step(track, stamp_ns)
        states.append(track.advance(imu[row : row + 1]))
        if row % 3 == 2 and stamp_ns < filter_until_s * 1e9:
            yaw, *velocity = robot.truth[row, 2:]
            attitude, velocity = matrix_from_euler(0.0, tilt_rad, yaw), np.array((*velocity, 0.0)) + off_m_s
            track.offer(Correction(stamp_ns, attitude, velocity, 0.02, 0.005, errors or ImuErrors()))
    states = [state for state in states if state]
    poses = np.array([(*each.pose.position_m[:2], euler_from_matrix(each.pose.rotation)[2]) for each in states])
    misses = poses - robot.at([state.stamp_ns / 1e9 for state in states])[:, :3]
    misses[:, 2] = wrap(misses[:, 2])
    return states, misses


def assert_frozen(states):
    assert {state.source for state in states} == {"rest"}
    for part in (
        lambda state: np.column_stack(state.pose),
        lambda state: state.pose_covariance[np.ix_((0, 1, 2, 5), (0, 5))],
    ):
        assert np.ptp([part(state) for state in states], axis=0).max() == 0.0
    assert not np.any([(state.velocity_vehicle_m_s, state.rate_vehicle_rad_s) for state in states])


@pytest.mark.parametrize("axle_m", [0.0, -0.3])
def test_it_goes_by_the_wheels_stays_on_the_floor_and_parks_exactly(axle_m):
    settings = changed(ROBOT, {"vehicle.axle_m": (axle_m, 0.0, 0.0), "calibration.wheel_scale": (0.04, 0.002)})
    states, misses = follow(drive(LAP, wheel_scale=0.04, axle_m=axle_m), settings)
    assert np.abs(misses[:, :2]).max() < 0.03
    assert np.abs(np.diff(misses[:, :2], axis=0)).max() < 0.005
    assert max(abs(state.pose.position_m[2]) for state in states) < 0.01
    assert_frozen(states[-150:])


@pytest.mark.parametrize("sideways", [True, False])
def test_side_speed_counts_only_on_a_base_that_can_drive_sideways(sideways):
    _, misses = follow(drive([PARK, (5.0, 0.0, 0.0, 0.1), PARK]), changed(ROBOT, {"vehicle.sideways": sideways}))
    assert misses[-1, 1] == pytest.approx(0.0 if sideways else -0.5, abs=0.01)


@pytest.mark.parametrize(
    ("fault", "left_out"),
    [(lambda speed: np.nan, False), (lambda speed: 1.2 * speed, True)],
    ids=["silent", "left out"],
)
def test_wheels_that_are_silent_or_excluded_leave_it_to_the_ins(fault, left_out):
    robot = drive([PARK, SIDE, SIDE])
    wheels = [
        replace(each, speed_m_s=fault(each.speed_m_s)) if 6e9 < each.stamp_ns < 12e9 else each
        for each in robot.recording.wheel_speeds
    ]

    def judge(track, stamp_ns):
        track.wheels_left_out = left_out and 6e9 < stamp_ns < 12.1e9

    robot = robot._replace(recording=replace(robot.recording, wheel_speeds=wheels))
    states, misses = follow(robot, each_step=judge, off_m_s=0.0)
    assert [states[row].source for row in (250, 500, 750)] == ["wheels", "INS", "wheels"]
    assert np.abs(misses[:, :2]).max() < 0.1


def test_it_stays_on_the_wheels_at_any_speed_whatever_the_ins_says():
    robot = drive([PARK, *((1.0, speed, 0.0) for speed in (0.5, 1.0, 2.0, 3.0, 3.0))])
    states, misses = follow(robot, off_m_s=2.0)
    assert {state.source for state in states[290:]} == {"wheels"}
    assert np.abs(misses[:, :2]).max() < 0.15


def test_one_wild_reading_of_a_counter_that_wraps_moves_nothing():
    robot = drive([PARK, SIDE])
    wheels = list(robot.recording.wheel_speeds)
    wheels[-30] = replace(wheels[-30], speed_m_s=-66.0)
    _, misses = follow(robot._replace(recording=replace(robot.recording, wheel_speeds=wheels)))
    assert np.abs(misses[:, :2]).max() < 0.03


def test_an_imu_that_is_left_out_leaves_the_turns_to_the_wheels():
    robot = drive(LAP, gyro_scale=-1.0)
    states, misses = follow(robot, each_step=lambda track, _: setattr(track, "imu_left_out", True))
    assert np.abs(misses).max() < 0.03
    assert_frozen(states[-150:])


def test_without_wheels_it_parks_on_the_word_of_the_filter():
    robot = drive([PARK, SIDE, PARK])

    def say_rest(track, stamp_ns):  # a moment too long
        if not robot.at(max(stamp_ns / 1e9 - 0.2, 0.0))[3]:
            track.resting_ns = stamp_ns

    robot = robot._replace(recording=replace(robot.recording, wheel_speeds=[]))
    states, misses = follow(robot, each_step=say_rest, off_m_s=0.002)
    assert_frozen(states[-150:])
    assert np.abs(misses[:, :2]).max() < 0.03


@pytest.mark.parametrize("counts_turns", [True, False])
def test_a_slow_turn_on_the_spot_is_no_bias(counts_turns):
    robot = drive([PARK, (10.0, 0.0, 0.05), PARK])
    wheels = [replace(each, yaw_rate_rad_s=each.yaw_rate_rad_s * counts_turns) for each in robot.recording.wheel_speeds]
    _, misses = follow(robot._replace(recording=replace(robot.recording, wheel_speeds=wheels)), filter_until_s=1.0)
    assert abs(misses[-1, 2]) < 0.01


def test_without_a_filter_it_finds_the_level_and_relearns_the_gyros_at_rest():
    robot = drive([PARK, *LAP, PARK, *LAP], gyro_bias=HOBBY_BIAS)
    robot.recording.imu.gyro[2050:, 2] += 0.02  # zeroed again while parked
    states, misses = follow(robot, filter_until_s=0.5, tilt_rad=0.05, errors=ImuErrors(np.array(HOBBY_BIAS) + 0.004))
    assert np.abs(misses[:2000]).max() < 0.05
    assert abs(misses[-1, 2] - misses[2300, 2]) < 0.02
    assert abs(misses[-1, 2]) < 0.05
    assert np.abs(euler_from_matrix(states[-1].pose.rotation)[:2]).max() < 0.005
    assert_frozen(states[-150:])


def test_the_covariance_fits_the_drift():
    settings, random, squares = changed(ROBOT, {"imu.gyro_bias_walk": 0.0}), np.random.default_rng(0), []
    for seed in range(25):
        bias, gyro_scale, wheel_scale = random.normal(size=3) * (0.002, 0.01, 0.03)
        robot = drive([(0.5, 0.0, 0.0), SIDE, CORNER, SIDE], seed, (0.0, 0.0, bias), gyro_scale, wheel_scale)
        states, misses = follow(robot, settings, errors=ImuErrors(yaw_bias_variance=0.002**2))
        squares.append(misses[-1] @ np.linalg.solve(states[-1].pose_covariance[np.ix_(*[(0, 1, 5)] * 2)], misses[-1]))
    assert 1.5 < np.mean(squares) < 4.5  # 3 ± 0.5 if it is exact
