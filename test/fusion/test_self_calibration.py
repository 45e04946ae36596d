"""The filter finds what the simulator hid, states honest sigmas, and depends on stamps alone."""

from dataclasses import replace

import numpy as np
import pytest
from simulated import BLOCK, CONSUMER_IMU, RECEIVER, SET_OFF, drive, horizontal_errors, position_errors, run

from ins_aided.fusion.calibration import learnt
from ins_aided.navigator import Navigator
from ins_aided.settings import Settings
from ins_aided.simulation import Gnss, Leg, Outage, Wheel


@pytest.fixture(scope="module")
def crooked():
    simulated = drive(
        [*SET_OFF, *BLOCK * 6],
        imu=replace(CONSUMER_IMU, mounting_rpy_deg=(0, 15, -15), position_m=(1.6, 0, 0), gyro_scale_sigma=0.015),
        gnss=replace(RECEIVER, antenna_m=(1.6, 0, 0), position_delay_s=0.3, velocity_delay_s=0.6),
        wheel=Wheel(scale=1.04, noise_m_s=0.02),
    )
    return simulated, learnt(run(simulated.recording).navigator.fusion.estimate)


@pytest.mark.parametrize(
    ("name", "index", "true", "tolerance"),
    [
        ("mounting_deg", 0, 15.0, 0.5),
        ("mounting_deg", 1, -15.0, 0.5),
        ("axle_offset_m", 0, -1.6, 0.25),
        ("gnss_position_delay_s", 0, 0.3, 0.04),
        ("gnss_velocity_delay_s", 0, 0.6, 0.03),
        ("wheel_scale", 0, 0.04, 0.003),
        ("wheel_delay_s", 0, 0.0, 0.03),
    ],
)
def test_it_finds_the_installation(crooked, name, index, true, tolerance):
    assert crooked[1][f"calibration.{name}"][index] == pytest.approx(true, abs=tolerance)


def test_it_finds_the_gyro_scale(crooked):
    simulated, calibration = crooked
    assert abs(simulated.gyro_scale_error[2]) > 0.005
    assert calibration["calibration.gyro_scale"][2] == pytest.approx(-simulated.gyro_scale_error[2], abs=0.003)


def test_a_saved_calibration_helps_the_next_start(crooked):
    simulated, calibration = crooked
    recording = simulated.recording
    short = replace(
        recording, imu=recording.imu[:3000], fixes=recording.fixes[:32], gnss_velocities=recording.gnss_velocities[:32]
    )
    fresh, saved = (
        horizontal_errors(simulated, run(short, **values).trajectory, 20).max() for values in ({}, calibration)
    )
    assert saved < 0.6 * fresh


def test_outages_end_inside_the_stated_ellipse():
    # The simulator's shaking is harmless, unlike a real road's, so that harm is put in as noise.
    imu, nees = replace(CONSUMER_IMU, gyro_noise_rad_s_sqrt_hz=8e-4, accel_noise_m_s2_sqrt_hz=8e-3), []
    for seed in range(20):
        wheel = Wheel(noise_m_s=0.03) if seed % 2 else None
        simulated = drive([*SET_OFF, *BLOCK * 6, Leg(10)], seed, imu=imu, outages=[Outage(136, 40)], wheel=wheel)
        trajectory = run(simulated.recording).trajectory
        east, north = position_errors(simulated, trajectory)[-1, :2] / (
            trajectory["sigma_e"][-1],
            trajectory["sigma_n"][-1],
        )
        correlation = trajectory["corr_en"][-1]
        nees.append((east**2 - 2 * correlation * east * north + north**2) / (1 - correlation**2))
    assert np.mean(np.array(nees) < 9.21) >= 0.9
    assert 0.5 < np.median(nees) < 4.0


def test_cutting_off_the_end_changes_nothing_before_the_cut():
    recording = drive([*SET_OFF, *BLOCK], wheel=Wheel()).recording
    whole = run(recording).trajectory.as_csv()
    for cut_s in (4.33, 11.7, 30.01):

        def before(readings, cut_s=cut_s):
            return [reading for reading in readings if reading.stamp_ns <= cut_s * 1e9]

        part = replace(
            recording,
            imu=recording.imu[recording.imu.stamps_ns <= cut_s * 1e9],
            fixes=before(recording.fixes),
            gnss_velocities=before(recording.gnss_velocities),
            wheel_speeds=before(recording.wheel_speeds),
        )
        trajectory = run(part).trajectory
        assert trajectory.seconds[-1] > cut_s - 0.1
        assert whole.startswith(trajectory.as_csv())


def fused_with_latency(recording, latency_s):
    """The final estimate when each reading reaches the filter that much late, in shuffled order."""
    navigator, rng = Navigator(Settings()), np.random.default_rng(0)
    readings = [reading for reading in recording.readings() if 1e9 < reading.stamp_ns < 35e9]
    arrivals = sorted(((r.stamp_ns + latency_s(rng) * 1e9, r) for r in readings), key=lambda pair: -pair[0])
    for fix in recording.fixes:
        navigator.aligner.add(fix)
    for epoch in navigator.epochs_of(recording.imu):
        while arrivals and arrivals[-1][0] <= epoch.end_ns:
            navigator.fusion.add(arrivals.pop()[1])
        navigator.step(epoch)
    return navigator.fusion


def test_the_order_of_arrival_does_not_matter():
    recording = drive([*SET_OFF, *BLOCK], wheel=Wheel(rate_hz=2)).recording
    prompt, late = (
        fused_with_latency(recording, latency) for latency in (lambda _: 0.0, lambda rng: rng.uniform(-1, 1.8))
    )
    assert prompt.estimate.status("gnss_position").fused > 60
    assert np.array_equal(prompt.estimate.nav, late.estimate.nav)
    assert np.array_equal(prompt.estimate.covariance, late.estimate.covariance)
    assert not late.too_late


def test_what_is_older_than_the_history_is_counted():
    fusion = fused_with_latency(drive([*SET_OFF, *BLOCK]).recording, lambda _: 3.0)
    assert not fusion.estimate.place_known
    assert fusion.too_late["Fix"] > 60
    assert fusion.lateness_s["Fix"] == pytest.approx(3.0, abs=0.1)


@pytest.mark.parametrize("seed", range(8))
def test_fixes_whose_error_is_all_fresh_are_neither_refused_nor_taken_as_late(seed):
    simulated = drive([*SET_OFF, Leg(5, 12, 50)], seed, gnss=Gnss(rate_hz=5, noise_m=0.1, velocity_noise_m_s=0.05))
    result = run(simulated.recording)
    assert result.navigator.fusion.estimate.status("gnss_position").rejected == 0
    assert horizontal_errors(simulated, result.trajectory, 11.0).max() < 0.7
