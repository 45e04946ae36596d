"""No robot does worse with the filter than with its wheels turned by its gyro, whatever else its IMU gives."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from robots import MOWER, during, mow, robot_settings, run_robot
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from ins_aided.cli.main import main
from ins_aided.evaluation.summary import summary_of_run
from ins_aided.fusion.aids.wheel import Wheel
from ins_aided.recordings.drive_folder import write_drive


@pytest.fixture(scope="module")
def indoors():
    return mow(gnss=None)


@pytest.fixture(scope="module")
def sound(indoors):
    return track_of(run_robot(indoors.recording))


def track_of(run):
    return run.trajectory["east"] + 1j * run.trajectory["north"]


def with_imu(recording, gyro, accel):
    return replace(recording, imu=replace(recording.imu, gyro=gyro, accel=accel))


def warnings_of(run, recording):
    return summary_of_run(run, robot_settings(), recording)["warnings"]


def test_it_keeps_to_the_floor_from_the_first_sample(indoors, sound):
    imu, wheels = indoors.recording.imu, indoors.recording.wheel_speeds
    seconds, wheel_s = imu.stamps_ns / 1e9, np.array([each.stamp_ns for each in wheels]) / 1e9
    yaw_rad = cumulative_trapezoid(imu.gyro[:, 2] - imu.gyro[seconds < 5.8, 2].mean(), seconds, initial=0.0)
    steps_m = np.diff(wheel_s) * [each.speed_m_s for each in wheels[1:]]
    assert abs(sound[-1] - steps_m @ np.exp(1j * np.interp(wheel_s[1:], seconds, yaw_rad))) < 0.005 * steps_m.sum()
    assert len(sound) >= 20 * seconds[-1] - 3


@pytest.mark.parametrize("seed", range(3))
def test_accelerometers_neither_steer_nor_teach_the_scale(indoors, sound, seed):
    imu, random = indoors.recording.imu, np.random.default_rng(seed)
    bumps = random.normal(size=imu.accel.shape) * 30.0 * (random.uniform(size=(len(imu), 1)) < 0.03)
    run = run_robot(with_imu(indoors.recording, imu.gyro, imu.accel + bumps * (imu.stamps_ns > 7e9)[:, None]))
    assert np.abs(track_of(run) - sound).max() < 0.05
    assert run.navigator.fusion.estimate.belief(Wheel.scale)[0][0] == 0.0
    assert run.navigator.fusion.faults == []


@pytest.mark.parametrize("kept", [(1, 1, 1), (0, 0, 1)], ids=["no gravity", "a yaw gyro alone"])
def test_an_imu_without_gravity_navigates_and_says_so_once(indoors, sound, kept):
    imu = indoors.recording.imu
    recording = with_imu(indoors.recording, imu.gyro * kept, (imu.accel - imu.accel[:200].mean(axis=0)) * kept[0])
    run = run_robot(recording)
    assert np.abs(track_of(run) - sound).max() < 0.1
    assert np.ptp(run.trajectory["up"]) < 0.05
    assert run.trajectory["trusted"].all()
    assert ["gravity has been removed" in warning for warning in warnings_of(run, recording)].count(True) == 1


@pytest.mark.parametrize("angles_deg", [(180, 0, 0), (0, 180, 0), (0, 0, 90), (0, 0, 180), (90, 0, -90), (0, -90, 0)])
def test_an_imu_at_right_angles_navigates_and_says_so_once(indoors, sound, angles_deg):
    imu, turn = indoors.recording.imu, Rotation.from_euler("xyz", angles_deg, degrees=True).as_matrix()
    recording = with_imu(indoors.recording, imu.gyro @ turn, imu.accel @ turn)
    run = run_robot(recording)
    assert np.abs(track_of(run) - sound).max() < 0.1
    assert run.navigator.fusion.estimate.body_from_imu == pytest.approx(turn, abs=1e-9)
    assert ["imu.mounting_rpy_deg" in warning for warning in warnings_of(run, recording)].count(True) == 1
    assert run.navigator.fusion.faults == []


def test_a_camera_s_imu_that_looks_down_does_not_shorten_the_track(indoors, sound):
    imu, turn = indoors.recording.imu, Rotation.from_euler("y", 30.0, degrees=True).as_matrix()
    run = run_robot(with_imu(indoors.recording, imu.gyro @ turn, imu.accel @ turn))
    assert np.abs(track_of(run) - sound).max() < 0.1
    assert np.ptp(run.trajectory["up"]) < 0.5


def test_wheels_that_are_smoothed_and_late_are_not_blamed(indoors):
    wheels = indoors.recording.wheel_speeds
    speeds_m_s = np.convolve([each.speed_m_s for each in wheels], np.ones(20) / 20)[: len(wheels)]
    late = [replace(each, speed_m_s=speed) for each, speed in zip(wheels, speeds_m_s, strict=True)]
    run = run_robot(replace(indoors.recording, wheel_speeds=late))
    assert run.navigator.fusion.faults == []
    assert run.trajectory["trusted"].mean() > 0.95


def test_encoders_that_dither_and_a_lidar_that_shakes_leave_a_parked_robot_where_it_is():
    recording = mow(0, gnss=None, legs=[replace(MOWER.legs[0], duration_s=40.0)]).recording
    shaking = np.outer(np.sin(2.0 * np.pi * 9.7 * recording.imu.stamps_ns / 1e9), (0.02, 0.01, 0.002, 0.2, 0.3, 0.1))
    recording = with_imu(recording, recording.imu.gyro + shaking[:, :3], recording.imu.accel + shaking[:, 3:])
    wheels = [
        replace(each, speed_m_s=0.002 * (-1) ** row, yaw_rate_rad_s=0.01 * (-1) ** row)
        for row, each in enumerate(recording.wheel_speeds)
    ]
    track = run_robot(replace(recording, wheel_speeds=wheels)).trajectory
    assert np.hypot(track["east"], track["north"]).max() < 0.002
    assert abs(track["yaw"][-1]) < 0.3
    assert track["stationary"].mean() > 0.95


def test_wheels_in_dispute_are_kept_and_the_sigma_covers_them(indoors, sound):
    spinning = during(indoors.recording.wheel_speeds, 29.0, 39.0, lambda wheel: replace(wheel, speed_m_s=1.0))
    track = run_robot(replace(indoors.recording, wheel_speeds=spinning)).trajectory
    error_m = abs(track["east"][-1] + 1j * track["north"][-1] - sound[-1])
    assert error_m == pytest.approx(6.0, abs=0.3)
    assert error_m < 3.0 * track["sigma_e"][-1]


@pytest.mark.parametrize("columns", ["t,gyro_z", "t,gyro_x,gyro_y,gyro_z"])
def test_a_drive_folder_may_hold_a_yaw_gyro_alone_and_exports_its_odom(indoors, sound, tmp_path, columns):
    write_drive(tmp_path / "drive", indoors.recording)
    imu, count = indoors.recording.imu, columns.count(",")
    table = np.column_stack((imu.stamps_ns / 1e9, imu.gyro[:, -count:]))
    np.savetxt(tmp_path / "drive" / "imu.csv", table, "%.9f", ",", header=columns, comments="")
    main(["run", str(tmp_path / "drive"), "--config", "diff_drive", "--export", "odom", "--out", str(tmp_path)])
    odom = np.genfromtxt(tmp_path / "odom.csv", delimiter=",", names=True)
    assert odom.dtype.names == ("t", "x", "y", "yaw")
    assert abs(complex(odom["x"][-1], odom["y"][-1]) - sound[-1]) < 0.1
    track = np.genfromtxt(tmp_path / "trajectory.csv", delimiter=",", names=True)
    assert odom["yaw"][-1] == pytest.approx(track["yaw"][-1], abs=0.5)
    assert json.loads((tmp_path / "summary.json").read_text())["faults"] == []


@pytest.mark.parametrize("flag", ["--odom", "--no-mounting"])
def test_the_recorded_robots_hold(data, flag):
    scorer = data.parent / "tools" / "score_robot.py"
    if not scorer.is_file():
        pytest.skip(f"there is no {scorer}")
    command = f"{sys.executable} -m ins_aided run {{drive}} --out {{out}} {{flags}}"
    words = [sys.executable, scorer, *sorted((data / "robots").iterdir()), flag, "--command", command]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert float(done.stdout.split("hold; ")[-1].split()[0]) <= 1.0
