"""The defaults on real recordings. benchmarks/accuracy.py has the whole table; this holds what is quick to check."""

import json
import shlex
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from simulated import run

from ins_aided.fusion.calibration import learnt
from ins_aided.recordings.drive_folder import read_drive, read_reference


@pytest.mark.parametrize(
    ("drive", "protocol", "limit_m"),
    [
        ("colorado_rtk", "aided", 0.05),
        ("colorado_rtk", "outage", 9.8),
        ("colorado_rtk", "imu-only", 11),
        ("kitti_0028", "outage", 3.3),
        ("kitti_0028", "imu-only", 5),
        ("kingston_urban", "imu-only", 45),
        ("husky_lot", "outage", 4.8),
        ("pathfinder_straight", "aided", 0.02),
        ("pathfinder_stops", "aided", 2.9),  # from fixes that wander 6 m off while it is parked
    ],
)
def test_the_independent_score(drives, drive, protocol, limit_m):
    scorer = drives.parents[1] / "tools" / "score_drive.py"
    if not scorer.exists():
        pytest.skip(f"there is no scorer at {scorer}")
    command = f"{shlex.quote(sys.executable)} -m ins_aided run {{drive}} --out {{out}}"
    options = (
        ["--command", f"{command} --config diff_drive", "--wheel"]
        if drive.startswith(("husky", "pathfinder"))
        else ["--command", command]
    )
    score = json.loads(
        subprocess.check_output([sys.executable, scorer, drives / drive, "--protocol", protocol, *options])
    )
    assert score["error_m"] <= limit_m


def test_colorado_s_mounting_and_stops(drives):
    result, reference = run(read_drive(drives / "colorado_rtk")), read_reference(drives / "colorado_rtk")
    mounting_deg = learnt(result.navigator.fusion.estimate)["calibration.mounting_deg"][:2]
    assert np.abs(mounting_deg) == pytest.approx((6.5, 5.3), abs=1.0)
    speed = np.interp(result.trajectory.seconds, reference.seconds, np.hypot(*reference.velocity_enu_m_s[:, :2].T))
    still = result.trajectory["stationary"] > 0
    assert still[speed < 0.05].mean() >= 0.9
    assert speed[still].max() < 0.5


def yaw_errors_deg(trajectory, reference):
    true_deg = np.degrees(np.interp(trajectory.seconds, reference.seconds, reference.roll_pitch_yaw_rad[:, 2]))
    return np.abs(trajectory["yaw"] - true_deg)


def test_kingston_finds_north_at_rest(drives):
    recording = read_drive(drives / "kingston_urban")
    trajectory = run(replace(recording, imu=recording.imu[recording.imu.stamps_ns < 500e9])).trajectory
    assert yaw_errors_deg(trajectory, read_reference(drives / "kingston_urban"))[-1] < 3.0


def test_comma_highway_aligns_in_motion(drives):
    result = run(read_drive(drives / "comma_highway"))
    errors_deg = yaw_errors_deg(result.trajectory, read_reference(drives / "comma_highway"))
    assert result.navigator.aligner.method == "motion"
    # The reference is the phone's own attitude, and on a straight road its mounting cannot be told from heading.
    assert errors_deg[result.trajectory.seconds > 10].max() < 3.0
