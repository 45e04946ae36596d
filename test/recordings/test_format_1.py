"""Files that an earlier release wrote still open, and mean the same."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from ins_aided.cli.main import main
from ins_aided.recordings.load import load_recording
from ins_aided.settings import Settings, flatten
from ins_aided.settings.files import changed, read_parameters, with_saved_calibration

FOLDER = Path(__file__).with_name("format_1")
DRIVE = FOLDER / "drive"
# Each file's count of parameters, and one of them.
PARAMETER_FILES = {
    "calibration.yaml": (11, "calibration.wheel_scale", [0.03145, 0.00391]),
    "noise.yaml": (7, "imu.gyro_noise", 8.397e-05),
    "mag.yaml": (2, "mag.hard_iron_t", [6.149e-07, -1.328e-07, 6.2e-09]),
    "drive/mounting.yaml": (3, "imu.mounting_rpy_deg", [0.0, 0.0, 90.0]),
}


def stored(name):
    return yaml.safe_load((FOLDER / name).read_text("utf-8"))["/**"]["ros__parameters"]


def assert_holds(settings, values):
    held = {name: list(value) if isinstance(value, tuple) else value for name, value, _ in flatten(settings)}
    assert {name: held[name] for name in values} == values


def test_the_drive_gives_its_values():
    loaded = load_recording([DRIVE], Settings(), with_reference=True)
    drive, reference = loaded.recording, loaded.reference
    streams = drive.imu, drive.fixes, drive.gnss_velocities, drive.wheel_speeds, drive.magnetic_fields
    assert list(map(len, streams)) == [481, 49, 49, 121, 121]
    assert drive.imu.stamps_ns.tolist() == list(range(0, 24_000_000_001, 50_000_000))
    assert [*drive.imu.gyro[1], *drive.imu.accel[1]] == [0.005, 0.007, -0.001, 0.44, -0.21, 10.045]
    assert drive.magnetic_fields[0].field_t.tolist() == [1.61207448877e-05, -1.17177337542e-05, -4.39546158397e-05]
    fix, velocity, wheel = drive.fixes[1], drive.gnss_velocities[1], drive.wheel_speeds[70]
    assert (fix.stamp_ns, fix.sigma_enu_m.tolist()) == (500_000_000, [0.3, 0.3, 0.6])
    assert_allclose(fix.place, [*np.radians([48.00000147173, 11.00000799951]), 502.280932], rtol=1e-14)
    assert velocity.velocity_enu_m_s.tolist() == [0.00131852136254, -0.0846632877207, -0.0247477443225]
    assert (wheel.stamp_ns, wheel.speed_m_s) == (14_000_000_000, 10.3273305546)
    assert_allclose(reference.geodetic[-1], [*np.radians([48.00090926706, 11.00048394691]), 500.5], rtol=1e-14)
    assert_allclose(reference.roll_pitch_yaw_rad[-1, 2], np.radians(109.999640358), rtol=1e-14)
    assert_holds(loaded.settings, stored("drive/mounting.yaml"))


def test_the_drive_is_written_again_byte_for_byte(tmp_path):
    assert main(["convert", str(DRIVE), "--out", str(tmp_path)]) == 0
    for path in DRIVE.iterdir():
        assert (tmp_path / path.name).read_bytes() == path.read_bytes(), path.name


@pytest.mark.parametrize("file", PARAMETER_FILES)
def test_every_stored_value_arrives_in_the_settings(file):
    count, name, value = PARAMETER_FILES[file]
    assert (len(stored(file)), stored(file)[name]) == (count, value)
    assert_holds(changed(Settings(), read_parameters(FOLDER / file)), stored(file))


def test_the_calibration_opens_as_the_nodes_saved_one():
    settings = changed(Settings(), {"calibration_file": str(FOLDER / "calibration.yaml")})
    assert_holds(with_saved_calibration(settings), stored("calibration.yaml"))


def test_the_drive_navigates_with_them(tmp_path):
    configs = [f"--config={FOLDER / name}" for name in ("calibration.yaml", "noise.yaml", "mag.yaml")]
    assert main(["run", str(DRIVE), "--out", str(tmp_path), *configs]) == 0
    last = np.genfromtxt(tmp_path / "trajectory.csv", delimiter=",", names=True)[-1]
    # The truth ends here for the IMU, which is 1 m ahead of base_link; a degree of latitude is 111 km.
    ahead_m = (48.00090926706 - last["lat"]) * 111_200, (11.00048394691 - last["lon"]) * 74_600
    assert_allclose(ahead_m, (np.sin(np.radians(110)), np.cos(np.radians(110))), atol=0.7)
    assert last["yaw"] == pytest.approx(110, abs=2)
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    assert all(summary["aids"][aid]["fused"] for aid in ("gnss_position", "gnss_velocity", "wheel", "mag"))
    # Started afresh, this drive ends with exactly the stored sigma.
    assert summary["calibration"]["wheel_scale"][1] < 0.9 * stored("calibration.yaml")["calibration.wheel_scale"][1]
