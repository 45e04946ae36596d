"""`replay` through five processes against `run`."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import rclpy  # noqa: F401 (where ROS 2 is required, its absence must show here)
from short_drives import GNSS, winding

from ins_aided.recordings.drive_folder import write_drive
from ins_aided.simulation import Magnetometer, Wheel


@pytest.mark.parametrize(
    "sensors",
    [{"gnss": GNSS, "wheel": Wheel(noise_m_s=0.05), "magnetometer": Magnetometer(10.0)}, {"gnss": None}],
    ids=["every sensor", "IMU alone"],
)
def test_replay_agrees_with_run_and_loses_no_sample(tmp_path, monkeypatch, sensors):
    monkeypatch.setenv("INS_AIDED_NUMBA", "0")
    recording = winding(15.0, **sensors).recording
    if not recording.fixes:  # ROS has no time before zero, so replay must shift this one
        recording = replace(recording, imu=replace(recording.imu, stamps_ns=recording.imu.stamps_ns - 10**8))
    write_drive(tmp_path / "drive", recording)
    for command in ("run", "replay"):
        words = [sys.executable, "-m", "ins_aided", command, tmp_path / "drive", "--out", tmp_path / command]
        done = subprocess.run(words, capture_output=True, text=True, timeout=300, check=False)
        assert done.returncode == 0, done.stderr
    run, replay = (
        np.genfromtxt(tmp_path / name / "trajectory.csv", delimiter=",", names=True) for name in ("run", "replay")
    )
    assert len(run) - len(replay) in (0, 1)  # on a busy machine the first alignment can reach the filter a step late
    run = run[-len(replay) :]
    assert replay["t"].tolist() == run["t"].tolist()
    assert np.hypot(run["east"][-1], run["north"][-1]) > 50.0
    assert np.sqrt(np.mean(sum((run[axis] - replay[axis]) ** 2 for axis in ("east", "north", "up")))) < 0.1
    assert np.mean(run["stationary"] != replay["stationary"]) < 0.02
    np.testing.assert_allclose(replay["lat"][-1], run["lat"][-1], rtol=0.0, atol=1e-6)
    summary = json.loads((tmp_path / "replay" / "summary.json").read_text())
    assert (replay["trusted"] != run["trusted"]).mean() < 0.02
    assert summary["faults"] == json.loads((tmp_path / "run" / "summary.json").read_text())["faults"]
    assert summary["lost_samples"] == 0
    assert list(summary["imu_samples_received"].values()) == [len(recording.imu)] * 5
