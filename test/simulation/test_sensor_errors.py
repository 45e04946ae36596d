"""The simulator's IMU error model, its named sensors and the receiver's smoothing."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ins_aided.cli.main import main
from ins_aided.presets import preset_folder
from ins_aided.recordings.drive_folder import read_drive
from ins_aided.settings import Settings
from ins_aided.settings.files import changed, read_parameters
from ins_aided.simulation import Gnss, Imu, Leg, Scenario, simulate, with_sensor

ROUTE = (Leg(3, 10), Leg(4, None, 90, 8))
TILTED = Imu(mounting_rpy_deg=(20, -30, 50))


def drive(imu, legs=ROUTE, seed=0):
    return simulate(Scenario(legs, imu=imu, gnss=None), seed)


def test_the_reported_matrices_and_biases_explain_the_readings():
    imu = replace(TILTED, gyro_bias_rad_s=(0.1, 0.2, 0.3), accel_bias_m_s2=(-1, 0, 1), gyro_scale_sigma=0.02)
    imu = replace(imu, gyro_coupling_sigma=0.01, accel_coupling_sigma=0.03, gyro_g_sensitivity_sigma_rad_s_g=0.002)
    truth, flawed = drive(TILTED).recording.imu, drive(imu)
    gyro = (1 + flawed.gyro_scale_error) * truth.gyro + np.einsum("ij,nj->ni", flawed.gyro_coupling, truth.gyro)
    gyro += np.einsum("ij,nj->ni", flawed.gyro_g_sensitivity_rad_s_g, truth.accel / 9.80665) + np.array((0.1, 0.2, 0.3))
    accel = truth.accel + np.einsum("ij,nj->ni", flawed.accel_coupling, truth.accel) + np.array((-1, 0, 1))
    assert_allclose(flawed.recording.imu.gyro, gyro, atol=1e-12)
    assert_allclose(flawed.recording.imu.accel, accel, atol=1e-12)
    units = [drive(imu, [Leg(0.1)], seed) for seed in range(30)]
    assert_allclose(np.std([unit.accel_coupling for unit in units], axis=0), 0.03 * (1 - np.eye(3)), rtol=0.4)
    assert np.std([unit.gyro_coupling for unit in units]) == pytest.approx(0.01 * math.sqrt(2 / 3), rel=0.15)
    assert np.std([unit.gyro_g_sensitivity_rad_s_g for unit in units]) == pytest.approx(0.002, rel=0.15)


def test_the_gauss_markov_bias_has_its_size_and_memory():
    imu = Imu(10, gyro_bias_instability_rad_s=0.01, gyro_bias_time_s=2, accel_bias_instability_m_s2=0.2)
    simulated = drive(replace(imu, accel_bias_time_s=1), [Leg(5000)])
    for bias, sigma, lag in ((simulated.gyro_bias_rad_s, 0.01, 20), (simulated.accel_bias_m_s2, 0.2, 10)):
        assert_allclose(bias.std(axis=0), sigma, rtol=0.05)
        assert (bias[lag:] * bias[:-lag]).mean() / sigma**2 == pytest.approx(1 / math.e, abs=0.04)


def test_quantised_readings_are_whole_counts_that_lose_nothing_over_time():
    truth = drive(TILTED).recording.imu
    coarse = drive(replace(TILTED, gyro_resolution_rad_s=0.01, accel_resolution_m_s2=0.5)).recording.imu
    for found, true, step in ((coarse.gyro, truth.gyro, 0.01), (coarse.accel, truth.accel, 0.5)):
        assert_allclose(found / step, np.rint(found / step), atol=1e-9)
        assert np.abs(np.cumsum(found - true, axis=0)).max() <= step * 0.5001


def test_a_parked_vehicle_reads_as_one_that_has_yet_to_move():
    parked, waiting = drive(TILTED, [Leg(2)]), drive(TILTED, [Leg(2), Leg(1, 1)])
    assert_allclose(parked.recording.imu.gyro[:200], waiting.recording.imu.gyro[:200], atol=1e-15)
    assert_allclose(parked.recording.imu.accel[:200], waiting.recording.imu.accel[:200], atol=1e-12)


def test_a_smoothing_receiver_lags_in_velocity_and_correlates_its_errors():
    scenario = Scenario([Leg(400, 20)], imu=Imu(5), gnss=Gnss(noise_m=1.0, smoothing_time_s=0.8))
    simulated = simulate(scenario)
    recording, reference = simulated.recording, simulated.reference
    late_m_s = [velocity.velocity_enu_m_s[0] for velocity in recording.gnss_velocities[4:]]
    assert_allclose(late_m_s, reference.velocity_enu_m_s[:-4, 0], atol=1e-3)
    errors_m = np.array([fix.place.height_m for fix in recording.fixes]) - reference.geodetic[:, 2]
    assert np.corrcoef(errors_m[1:], errors_m[:-1])[0, 1] == pytest.approx(0.8, abs=0.04)
    assert errors_m.std() == pytest.approx(2 * math.sqrt(0.2 / 1.8), rel=0.15)


def test_each_grade_is_better_than_the_one_before_and_keeps_the_installation():
    installed = replace(TILTED, rate_hz=40, engine_accel_m_s2=0.1, gyro_bias_rad_s=(1, 1, 1))
    grades = [
        with_sensor(installed, name) for name in ("consumer", "industrial", "tactical", "intermediate", "navigation")
    ]
    for name in ("gyro_bias_sigma_rad_s", "gyro_noise_rad_s_sqrt_hz", "accel_bias_sigma_m_s2", "accel_scale_sigma"):
        assert (np.diff([getattr(imu, name) for imu in grades]) < 0).all()
    assert (grades[0].rate_hz, grades[0].engine_accel_m_s2, grades[0].gyro_bias_rad_s) == (40, 0.1, (0, 0, 0))


@pytest.mark.parametrize("name", ["mti7", "mti680g"])
def test_the_filters_preset_matches_the_simulated_sensor(name):
    settings, imu = changed(Settings(), read_parameters(preset_folder() / f"{name}.yaml")).imu, with_sensor(Imu(), name)
    for term in ("gyro_noise", "accel_noise", "gyro_bias_instability", "accel_bias_instability", "gyro_bias_time_s"):
        (simulated,) = (value for key, value in vars(imu).items() if key.startswith(term))
        assert getattr(settings, term) == pytest.approx(simulated, rel=0.003)


def test_the_command_takes_a_sensor_by_name(tmp_path, capsys):
    (tmp_path / "rest.yaml").write_text("legs: [{duration_s: 20}]")
    words = ["simulate", str(tmp_path / "rest.yaml"), "--out", str(tmp_path), "--sensor"]
    assert main([*words, "MTi-680G"]) == 0
    assert_allclose(read_drive(tmp_path).imu.gyro.std(axis=0), math.radians(0.007) * math.sqrt(100), rtol=0.05)
    assert main([*words, "tacticle"]) == 2
    assert "did you mean 'tactical'" in capsys.readouterr().err
