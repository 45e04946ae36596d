"""`ins-aided run`: its files, its options and its errors."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from simulated import BLOCK, SET_OFF, drive

from ins_aided.cli.main import main
from ins_aided.evaluation.offline import navigate
from ins_aided.fusion.solution import solution_of
from ins_aided.recordings.drive_folder import read_drive, write_drive
from ins_aided.recordings.trajectory import Trajectory
from ins_aided.settings import Settings
from ins_aided.settings.files import changed
from ins_aided.simulation import Wheel


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("drive")
    write_drive(path, drive([*SET_OFF, *BLOCK]).recording)
    return path


def run(folder, out, *words):
    assert main(["run", str(folder), "--out", str(out), *words]) == 0
    return np.genfromtxt(out / "trajectory.csv", delimiter=",", names=True), json.loads(
        (out / "summary.json").read_text()
    )


def test_the_columns_and_the_summary(folder, tmp_path):
    track, summary = run(folder, tmp_path)
    assert ",".join(track.dtype.names).startswith(
        "t,lat,lon,alt,east,north,up,vel_e,vel_n,vel_u,roll,pitch,yaw,sigma_e,sigma_n,sigma_u,"
    )
    assert track.dtype.names[-2:] == ("stationary", "trusted")
    assert summary["warnings"] == summary["faults"] == []
    assert track["trusted"].all()
    assert summary["distance_m"] == pytest.approx(
        np.hypot(np.diff(track["east"]), np.diff(track["north"])).sum(), rel=0.05
    )


@pytest.mark.parametrize(("rate", "expected_hz"), [("20", 20), ("1", 1), ("7", 7), ("0", 50), ("500", 50)])
def test_the_rate_changes_the_rows_and_not_the_track(folder, tmp_path, rate, expected_hz):
    usual, track = run(folder, tmp_path / "usual")[0], run(folder, tmp_path / "other", "--rate", rate)[0]
    assert (len(track) - 1) / np.ptp(track["t"]) == pytest.approx(expected_hz, rel=0.02)
    late = track[track["t"] > 20]
    assert np.abs(np.interp(late["t"], usual["t"], usual["east"]) - late["east"]).max() < 0.3


def test_only_the_chosen_aids_are_used(folder, tmp_path):
    assert set(run(folder, tmp_path, "--aids", "nhc,zaru")[1]["aids"]) == {"nhc", "zaru"}
    track, summary = run(folder, tmp_path, "--aids", "none")
    assert summary["aids"] == {}
    assert np.isnan(track["lat"]).all()


def test_the_calibration_file_starts_the_next_run(folder, tmp_path):
    first = run(folder, tmp_path / "first")[1]["calibration"]["mounting_deg"]
    second = run(
        folder, tmp_path / "second", "--config", str(tmp_path / "first" / "calibration.yaml"), "--aids", "none"
    )
    assert second[1]["calibration"]["mounting_deg"][:2] == first[:2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "imu.gyro_nois=1"], "did you mean 'imu.gyro_noise'"),
        (["--set", "filter.rate_hz=1000"], "from 5 to 100"),
        (["--set", "imu.gyro_noise"], "NAME=VALUE"),
        (["--aids", "gps"], "the choices are"),
        (["--config", "dif_drive"], "did you mean 'diff_drive'"),
        (["--rate", "-1"], "--rate"),
    ],
)
def test_a_bad_option_is_named_and_nothing_is_written(folder, tmp_path, capsys, words, message):
    assert main(["run", str(folder), "--out", str(tmp_path / "out"), *words]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_missing_file_or_column_is_named(folder, tmp_path, capsys):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "imu.csv").write_text((folder / "imu.csv").read_text().replace("accel_z", "other"))
    assert main(["run", str(copy), "--out", str(tmp_path / "out")]) == 2
    assert "accel_z" in capsys.readouterr().err
    (copy / "imu.csv").unlink()
    assert main(["run", str(copy), "--out", str(tmp_path / "out")]) == 2
    assert "imu.csv" in capsys.readouterr().err


def test_a_number_with_a_leading_zero_is_decimal(folder, tmp_path):
    summary = run(folder, tmp_path, "--set", "imu.mounting_rpy_deg=[0, 0, 010]", "--set", "filter.rate_hz=010")[1]
    assert summary["settings"]["imu.mounting_rpy_deg"] == [0, 0, 10]
    assert summary["settings"]["filter.rate_hz"] == 10


def test_the_rows_are_the_solutions_that_the_nodes_publish(folder):
    lever_m, published = [0.4, -0.2, 0.9], Trajectory()
    rows = navigate(
        read_drive(folder),
        changed(Settings(), {"imu.position_m": lever_m}),
        on_step=lambda _, estimate: published.append(solution_of(estimate, np.array(lever_m))),
    ).trajectory
    assert np.array_equal(rows.stamps_ns, published.stamps_ns)
    for name in rows.as_csv().partition("\n")[0].split(",")[1:]:
        assert rows[name] == pytest.approx(published[name], rel=1e-9, abs=1e-9, nan_ok=True), name


def test_a_program_may_give_single_precision_numbers_and_read_what_each_step_took():
    recording = drive([*SET_OFF, *BLOCK], wheel=Wheel()).recording
    speeds = [replace(wheel, speed_m_s=np.float32(wheel.speed_m_s)) for wheel in recording.wheel_speeds]
    steps = []
    navigate(replace(recording, wheel_speeds=speeds), Settings(), on_step=lambda *step: steps.append(step))
    epoch, estimate = steps[-1]
    assert estimate.status("wheel").fused > 100
    assert estimate.rate_body * 2.0 == pytest.approx(2.0 * epoch.samples.gyro[2:].mean(axis=0), abs=0.05)
    assert replace(recording.fixes[0], sigma_enu_m=np.array((0.5, 0.0, np.nan))).sigma_or(2.0).tolist() == [0.5, 2, 4]
