"""`ins-aided allan`, from clean and faulty logs to a navigator that uses the result."""

import json
import math
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from ins_aided.calibration.allan.analysis import analyse
from ins_aided.cli.main import main
from ins_aided.errors import InputError
from ins_aided.presets import preset_folder
from ins_aided.recordings.drive_folder import write_drive
from ins_aided.recordings.recording import Recording
from ins_aided.sensors.samples import ImuSamples
from ins_aided.settings.files import read_parameters
from ins_aided.simulation import Imu, Leg, Scenario, load_scenario, simulate, with_sensor

WHITE = Imu(rate_hz=50, gyro_noise_rad_s_sqrt_hz=1e-4, accel_noise_m_s2_sqrt_hz=1e-3)


def at_rest(duration_s, imu=WHITE, seed=0):
    return simulate(Scenario([Leg(duration_s)], imu=imu, gnss=None), seed).recording.imu


def assert_white(analysis):
    for sensor, white in (("gyro", 1e-4), ("accel", 1e-3)):
        terms = analysis.terms_of(sensor)
        assert (terms.white, terms.instability, terms.walk) == (pytest.approx(white, rel=0.03), 0, 0)


@pytest.fixture
def no_plot(monkeypatch):
    monkeypatch.setitem(sys.modules, "ins_aided.calibration.allan.plot", None)


def test_a_static_log_becomes_the_settings_of_a_run(tmp_path, no_plot):
    sensor = with_sensor(Imu(rate_hz=5), "MTi-7")
    write_drive(tmp_path / "rest", Recording(at_rest(36_000, sensor)))
    assert main(["allan", str(tmp_path / "rest"), "--out", str(tmp_path)]) == 0
    write_drive(tmp_path / "drive", simulate(Scenario([Leg(4), Leg(4, 5)], imu=replace(sensor, rate_hz=50))).recording)
    assert main(["run", str(tmp_path / "drive"), "--out", str(tmp_path), "--config", str(tmp_path / "noise.yaml")]) == 0

    used = json.loads((tmp_path / "summary.json").read_text())["settings"]
    tolerances = {"noise": 0.03, "instability": 0.25, "s": 0.4, "walk": 0.5}
    preset = read_parameters(preset_folder() / "mti7.yaml")
    assert read_parameters(tmp_path / "noise.yaml") == {name: used[name] for name in preset}
    for name, value in preset.items():
        assert used[name] == pytest.approx(value, rel=tolerances[name.rpartition("_")[2]]), name
    assert yaml.safe_load((tmp_path / "imu.yaml").read_text()) == {
        "gyroscope_noise_density": used["imu.gyro_noise"],
        "gyroscope_random_walk": used["imu.gyro_bias_walk"],
        "accelerometer_noise_density": used["imu.accel_noise"],
        "accelerometer_random_walk": used["imu.accel_bias_walk"],
        "rostopic": "/imu/data_raw",
        "update_rate": 5.0,
    }


def test_the_adis16405_matches_its_published_curve(tmp_path, data, no_plot):
    assert main(["allan", str(data / "static" / "adis16405.csv.gz"), "--out", str(tmp_path)]) == 0
    published = np.loadtxt(data / "static" / "adis16405_published_allan_deviation.csv", delimiter=",", skiprows=1)
    published *= [1, *[math.radians(1)] * 3, *[9.80665] * 3]
    assert (tmp_path / "allan.csv").read_text().startswith("tau,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n")
    ours = np.loadtxt(tmp_path / "allan.csv", delimiter=",", skiprows=1)
    assert_allclose(ours[np.isin(ours[:, 0].round(6), published[:, 0])], published, rtol=1e-3)
    # The sensor is low-passed: its first point would give a fifth too little.
    at_one_second = published[7, 1:4].mean() * math.sqrt(published[7, 0])
    assert read_parameters(tmp_path / "noise.yaml")["imu.gyro_noise"] == pytest.approx(at_one_second, rel=0.03)


def test_a_short_log_says_what_it_cannot_support_and_sets_only_the_rest(tmp_path, capsys, no_plot):
    write_drive(tmp_path, Recording(at_rest(60)))
    assert main(["allan", str(tmp_path), "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "pip install matplotlib" in printed
    for text in (printed, (tmp_path / "noise.yaml").read_text()):
        assert "gyro: 60 s at rest is too short to support bias instability B" in text
        assert "accel: 60 s at rest is too short to support random walk K, which is below" in text
    assert list(read_parameters(tmp_path / "noise.yaml")) == ["imu.gyro_noise", "imu.accel_noise"]
    assert yaml.safe_load((tmp_path / "imu.yaml").read_text())["gyroscope_random_walk"] > 0


def test_the_flank_of_a_plateau_is_not_passed_off_as_random_walk():
    analysis = analyse(at_rest(300, with_sensor(WHITE, "mti7")))
    assert analysis.terms_of("gyro").instability == 0
    assert analysis.unsupported()[0].endswith("so K is an upper bound")


@pytest.mark.parametrize("sensor", ["mti7", "consumer", "navigation"])
@pytest.mark.parametrize(("duration_s", "rate_hz"), [(5, 100), (40, 10), (60, 400), (3000, 25)])
def test_a_clean_log_is_used_whole(sensor, duration_s, rate_hz):
    assert analyse(at_rest(duration_s, with_sensor(Imu(rate_hz, 0.001), sensor))).warnings == []


def test_handling_at_the_ends_is_trimmed():
    imu = at_rest(600)
    imu.gyro[:500] += 0.2 * np.sin(np.arange(500) / 9)[:, None]
    imu.accel[-300:, 0] += np.linspace(0, 1, 300)
    analysis = analyse(imu)
    assert analysis.warnings == ["left out handling: 13 s at the start and 8 s at the end"]
    assert_white(analysis)
    whole = analyse(imu, trim=False)
    assert whole.terms_of("gyro").white > 1e-3
    assert whole.warnings[0].startswith("the model fits gyro_x, gyro_y, gyro_z")


@pytest.mark.parametrize(("tilt_m_s2", "stretches"), [(0.0, 1), (0.01, 2)])
def test_a_bump_is_left_out_and_splits_the_log_if_it_moved_the_sensor(tilt_m_s2, stretches):
    imu = at_rest(600)
    imu.accel[10_000:10_005, 2] += 2.0
    imu.accel[10_000:, 0] += tilt_m_s2
    analysis = analyse(imu)
    assert analysis.warnings[0].startswith("left out bumps: 1, ")
    assert len(analysis.log.stretches) == stretches
    assert_white(analysis)


@pytest.mark.parametrize(("gap_s", "longest_s"), [(3, 594), (100, 200)])
def test_gaps_are_named_and_long_ones_split_the_log(gap_s, longest_s):
    imu = at_rest(600)
    seconds = imu.stamps_ns / 1e9
    analysis = analyse(imu[~((abs(seconds - 150) < gap_s / 2) | (abs(seconds - 450) < gap_s / 2))])
    assert analysis.warnings[0] == f"gaps in the stamps: 2, {2 * gap_s:.1f} s in all"
    assert f"{longest_s} s at rest is too short" in analysis.unsupported()[0]
    assert_white(analysis)


def test_a_coarse_sensor_and_a_dead_axis_are_no_bumps():
    imu = at_rest(300)
    analysis = analyse(ImuSamples(imu.stamps_ns, (imu.gyro / 0.004).round() * (0.004, 0.004, 0), imu.accel))
    assert analysis.warnings == ["gyro_z shows no noise and is left out"]


def test_wrong_units_are_named():
    imu = at_rest(60)
    warnings = " ".join(analyse(ImuSamples(imu.stamps_ns, np.degrees(imu.gyro), imu.accel / 9.81)).warnings)
    assert "imu.accel_unit" in warnings
    assert "imu.gyro_unit" in warnings


def test_logs_that_give_no_noise_are_refused():
    with pytest.raises(InputError, match="has 51 usable IMU samples"):
        analyse(at_rest(1))
    with pytest.raises(InputError, match="no axis shows any noise"):
        analyse(at_rest(10, Imu()))
    with pytest.raises(InputError, match="record it lying still"):
        analyse(simulate(load_scenario("demo")).recording.imu[5700:10_500])


def test_recordings_are_set_side_by_side_with_a_data_sheet(tmp_path):
    pytest.importorskip("matplotlib")
    folders = [tmp_path / "$a_<b>$", tmp_path / "other"]
    for folder, sensor in zip(folders, ("mti7", "consumer"), strict=True):
        write_drive(folder, Recording(at_rest(30, with_sensor(WHITE, sensor))))
    assert main(["allan", *map(str, folders), "--out", str(tmp_path), "--datasheet-gyro", "0.003", "6"]) == 0
    words = set(ElementTree.parse(tmp_path / "allan.svg").getroot().itertext())
    assert {f"data ±1σ: {folders[0]}", f"refined fit: {folders[1]}", "read-off fit", "data sheet"} <= words
    first, second = (read_parameters(tmp_path / name)["imu.accel_noise"] for name in ("noise.yaml", "noise_2.yaml"))
    assert (first, second) == pytest.approx((9.6e-4, 200 * 9.8e-6), rel=0.1)


def test_a_recording_is_never_overwritten(tmp_path, capsys, no_plot):
    write_drive(tmp_path, Recording(at_rest(5)))
    log = (tmp_path / "imu.csv").rename(tmp_path / "allan.csv")
    assert main(["allan", str(log), "--out", str(tmp_path)]) == 2
    assert "would replace this recording" in capsys.readouterr().err
