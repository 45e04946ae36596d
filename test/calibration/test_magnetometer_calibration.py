"""Fitting hard and soft iron, and the calibrate-mag command."""

import math
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ins_aided.calibration.magnetometer.fit import calibrate_iron
from ins_aided.cli.main import main
from ins_aided.errors import InputError
from ins_aided.recordings.drive_folder import write_drive
from ins_aided.sensors.conditioning import Conditioner
from ins_aided.sensors.samples import NO_SAMPLES, MagneticField
from ins_aided.settings import Settings
from ins_aided.settings.files import changed, read_parameters
from ins_aided.simulation import Imu, Leg, Magnetometer, Scenario, simulate

HARD_T = np.array((210e-6, -35e-6, 540e-6))
SOFT = np.array(((1.1, 0.06, -0.04), (0.06, 0.92, 0.05), (-0.04, 0.05, 1.0)))
MOUNTING_DEG = (170.0, 20.0, 60.0)


def tumble(seed, lowest=-1.0, soft=SOFT, noise_t=0.4e-6, count=1500):
    """True directions, evenly over a cap of the sphere, and their readings."""
    rng = np.random.default_rng(seed)
    z, angle = rng.uniform(lowest, 1.0, count), rng.uniform(0.0, math.tau, count)
    true = np.column_stack((np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z))
    return true, 48e-6 * true @ soft + HARD_T + rng.normal(0.0, noise_t, true.shape)


def worst_deg(found, true):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(found, true), axis=1), (found * true).sum(axis=1))).max()


def miss_deg(calibration, soft=SOFT):
    true, exact_t = tumble(99, soft=soft, noise_t=0.0)
    return worst_deg(calibration.corrected(exact_t), true)


def circles(turn_deg=720.0):
    """A car's drive with iron on board, and its true fields in the sensor's axes."""
    imu = Imu(rate_hz=20, mounting_rpy_deg=MOUNTING_DEG, gyro_bias_sigma_rad_s=0.01, road_gyro_rad_s=0.02)
    legs = [Leg(5), Leg(5, speed_m_s=5), Leg(50, turn_deg=turn_deg)]
    recording = simulate(Scenario(legs, imu=imu, gnss=None, magnetometer=Magnetometer())).recording
    true_t = np.array([field.field_t for field in recording.magnetic_fields])
    read_t = true_t @ SOFT + HARD_T + np.random.default_rng(0).normal(0.0, 0.3e-6, true_t.shape)
    fields = [MagneticField(old.stamp_ns, new) for old, new in zip(recording.magnetic_fields, read_t, strict=True)]
    return replace(recording, magnetic_fields=fields), true_t, read_t


def calibrated(tmp_path, *words):
    assert main(["calibrate-mag", *map(str, words), "--out", str(tmp_path / "out")]) == 0
    return changed(Settings(), read_parameters(tmp_path / "out" / "mag.yaml"))


@pytest.mark.parametrize("seed", range(3))
def test_a_full_tumble_gives_both_irons_despite_outliers_and_a_long_rest(seed):
    rng = np.random.default_rng(seed)
    fields_t = tumble(seed)[1]
    fields_t[:150] += (25e-6, 0.0, 10e-6)
    fields_t[150:200] += rng.normal(0.0, 200e-6, (50, 3))
    rest_t = fields_t[-1] + (0.0, 0.0, 6e-6) + rng.normal(0.0, 0.4e-6, (20_000, 3))
    calibration = calibrate_iron(np.vstack((fields_t, rest_t)), NO_SAMPLES)
    assert (calibration.kind, calibration.rating) == ("ellipsoid", "good")
    assert calibration.hard_iron_t == pytest.approx(HARD_T, abs=0.15e-6)
    assert miss_deg(calibration) < 0.4
    assert calibration.kept[:200].mean() < 0.15 and calibration.kept[200:1500].mean() > 0.99


@pytest.mark.parametrize("lowest", [-0.5, 0.0, 0.3])
def test_the_stated_uncertainty_covers_the_error(lowest):
    calibration = calibrate_iron(tumble(1, lowest)[1], NO_SAMPLES, "ellipsoid")
    assert calibration.coverage == pytest.approx((1.0 - lowest) / 2.0, abs=0.12)
    assert miss_deg(calibration) < 2.0 * math.degrees(calibration.direction_sigma_rad)


def test_a_small_cap_gives_hard_iron_alone():
    fields_t = tumble(2, 0.6, np.eye(3))[1]
    calibration = calibrate_iron(fields_t, NO_SAMPLES)
    assert (calibration.kind, calibration.rating) == ("sphere", "fair")
    assert calibration.hard_iron_t == pytest.approx(HARD_T, abs=1e-6)
    with pytest.raises(InputError, match="cover"):
        calibrate_iron(fields_t, NO_SAMPLES, "ellipsoid")


@pytest.mark.parametrize(
    ("fields_t", "cause"),
    [
        (tumble(3)[1][:20], "needs 50"),
        (np.tile(HARD_T, (500, 1)), "did not turn"),
        (tumble(3, 1.0)[1], "did not turn"),
        (tumble(3, 0.9)[1], "turn the sensor"),
        (tumble(3)[1] * 1e6, "imu.mag_unit"),
        (tumble(3)[1] * 10, "imu.mag_unit"),
        (tumble(3, noise_t=8e-6)[1], "scatter"),
        (np.vstack((tumble(3)[1], tumble(4)[1] + 30e-6)), "--from"),
        (HARD_T + np.outer(np.linspace(0, 50e-6, 500), (1, 2, 0)), "turn the sensor"),
    ],
)
def test_what_the_data_cannot_support_is_refused(fields_t, cause):
    with pytest.raises(InputError, match=cause):
        calibrate_iron(fields_t, NO_SAMPLES)


@pytest.mark.parametrize("inclination_rad", [None, math.radians(64)])
def test_circles_give_the_heading(inclination_rad):
    recording, true_t, read_t = circles()
    # With no inclination the vertical hard iron stays, so it must be modest.
    removed_t = 0.0 if inclination_rad else 0.95 * HARD_T
    calibration = calibrate_iron(read_t - removed_t, recording.imu, inclination_rad=inclination_rad)
    assert (calibration.kind, calibration.rating) == ("planar", "good")
    found_t = calibration.corrected(true_t @ SOFT + HARD_T - removed_t)
    if inclination_rad is None:
        assert "vertical hard iron" in calibration.remarks[0]
        level = Rotation.from_euler("xyz", MOUNTING_DEG, degrees=True).as_matrix().T * (1.0, 1.0, 0.0)
        found_t, true_t = found_t @ level, true_t @ level
    assert worst_deg(found_t, true_t) < 1.5


def test_half_a_circle_is_refused():
    recording, _, read_t = circles(180.0)
    with pytest.raises(InputError, match="of the circle"):
        calibrate_iron(read_t, recording.imu)


def test_the_file_corrects_the_field_and_ignores_an_earlier_calibration(tmp_path):
    recording, true_t, _ = circles()
    write_drive(tmp_path / "drive", recording, None)
    values = ("mag.inclination_deg=64", "mag.hard_iron_t=[1e-5,0,0]", "imu.mounting_rpy_deg=[170,20,60]")
    conditioner = Conditioner(calibrated(tmp_path, tmp_path / "drive", *(f"--set={value}" for value in values)))
    found_t = np.array([conditioner.magnetic_field(field).field_t for field in recording.magnetic_fields])
    assert worst_deg(found_t, true_t) < 2.5


def test_the_plot_is_an_extra(tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    write_drive(tmp_path / "drive", circles()[0], None)
    calibrated(tmp_path, tmp_path / "drive")
    assert "planar fit" in "".join(ElementTree.parse(tmp_path / "out" / "mag.svg").getroot().itertext())
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.delitem(sys.modules, "ins_aided.calibration.magnetometer.plot")
    calibrated(tmp_path, tmp_path / "drive")
    assert "pip install matplotlib" in capsys.readouterr().out


@pytest.mark.parametrize(("value", "cause"), [(None, "no magnetic field"), (0.0, "all zero")])
def test_a_recording_without_a_field_is_refused(tmp_path, capsys, value, cause):
    recording = simulate(
        Scenario([Leg(2)], magnetometer=None if value is None else Magnetometer(field_t=value))
    ).recording
    write_drive(tmp_path / "drive", recording, None)
    assert main(["calibrate-mag", str(tmp_path / "drive"), "--out", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_magnet_of_broad_trial_33(data, tmp_path):
    settings = calibrated(tmp_path, data / "attitude" / "broad_33_magnet.csv.gz", "--from", 50, "--to", 90)
    assert math.dist(settings.mag.hard_iron_t, (-3.2e-6, 0.07e-6, 28.2e-6)) < 1e-6


def test_the_disturbance_of_the_xio_recording_is_named(data, tmp_path, capsys):
    settings = calibrated(tmp_path, data / "attitude" / "xio_sensor_data.csv")
    assert "101–116 s" in capsys.readouterr().out
    assert math.hypot(*settings.mag.hard_iron_t) < 3e-6


def test_the_partial_tumble_of_a_phone_gives_hard_iron_alone(data, tmp_path):
    settings = calibrated(tmp_path, data / "devices" / "phone")
    assert math.hypot(*settings.mag.hard_iron_t) == pytest.approx(585e-6, abs=3e-6)
    assert settings.mag.soft_iron == Settings().mag.soft_iron
