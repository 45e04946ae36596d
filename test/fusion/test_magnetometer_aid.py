"""The magnetometer as an aid of the filter."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ins_aided.evaluation.offline import navigate, steps
from ins_aided.fusion import layout
from ins_aided.fusion.aids.magnetometer import Magnetometer as MagnetometerAid
from ins_aided.fusion.status import fusion_warnings
from ins_aided.geometry.earth import Geodetic, TangentPlane
from ins_aided.navigator import Navigator
from ins_aided.sensors.samples import MagneticField
from ins_aided.settings import Settings
from ins_aided.settings.files import changed
from ins_aided.simulation import Gnss, Imu, Leg, Magnetometer, Outage, Scenario, Start, Wheel, simulate
from ins_aided.strapdown.mechanisation import geodetic_of

IMU = Imu(
    rate_hz=20,
    gyro_bias_sigma_rad_s=0.003,
    gyro_noise_rad_s_sqrt_hz=1e-4,
    accel_bias_sigma_m_s2=0.03,
    accel_noise_m_s2_sqrt_hz=1e-3,
    road_accel_m_s2=0.4,
    road_gyro_rad_s=0.01,
)
COMPASS = Magnetometer(rate_hz=10, noise_t=0.3e-6)


def run(recording, **values):
    return navigate(recording, changed(Settings(), {"filter.rate_hz": 10, "mag.model": "settings", **values}))


def with_iron(recording, iron_t_at):
    fields = [MagneticField(f.stamp_ns, f.field_t + iron_t_at(f.stamp_ns * 1e-9)) for f in recording.magnetic_fields]
    return replace(recording, magnetic_fields=fields)


def yaw_errors_deg(result, drive):
    truth = np.interp(result.trajectory.seconds, drive.reference.seconds, drive.reference.roll_pitch_yaw_rad[:, 2])
    return (result.trajectory["yaw"] - np.degrees(truth) + 180.0) % 360.0 - 180.0


def parked(seconds):
    return simulate(Scenario([Leg(seconds)], Start(yaw_deg=40), imu=IMU, gnss=None, magnetometer=COMPASS))


def test_the_jacobian_matches_finite_differences():
    scenario = Scenario([Leg(3), Leg(4, 8, 50, 10)], Start(yaw_deg=70), imu=IMU, magnetometer=COMPASS)
    recording = simulate(scenario).recording
    *_, (epoch, estimate) = steps(Navigator(Settings()), recording)
    aid, reading = MagnetometerAid(Settings()), recording.magnetic_fields[-1]
    observation = aid.observe(estimate, epoch, reading)
    numerical = []
    for nudge in 1e-6 * np.eye(estimate.states.size):
        other = estimate.checkpoint()
        other.correct(nudge)
        numerical.append((observation.residual - aid.observe(other, epoch, reading).residual)[0] / 1e-6)
    assert observation.jacobian[0, 2:] == pytest.approx(numerical[2:], abs=1e-4)
    # Tilt is left out on purpose, and the noise must cover what it does.
    assert not observation.jacobian[0, :2].any()
    assert math.hypot(*numerical[:2]) == pytest.approx(math.tan(math.radians(64)), rel=0.1)
    assert observation.variance[0] > np.square(numerical[:2]) @ estimate.covariance.diagonal()[:2]


def test_a_reading_from_earlier_in_a_turn_is_carried_forward():
    scenario = Scenario([Leg(3), Leg(4, turn_deg=180)], magnetometer=Magnetometer(rate_hz=100), gnss=None)
    recording = simulate(scenario).recording
    epoch, estimate = next(step for step in steps(Navigator(Settings()), recording) if step[0].end_ns >= 5e9)
    now, earlier = (
        MagnetometerAid(Settings()).observe(estimate, epoch, recording.magnetic_fields[row]).residual
        for row in (500, 496)
    )
    assert earlier == pytest.approx(now, abs=0.02 * 0.04 * estimate.rate_body[2])


def test_it_bounds_the_drift_of_the_heading():
    legs = [Leg(3), Leg(5, speed_m_s=3), Leg(20), Leg(10, turn_deg=90), Leg(50)]
    drive = simulate(Scenario(legs, imu=IMU, gnss=None, magnetometer=COMPASS))
    imu = drive.recording.imu
    warming = np.outer(np.clip(imu.stamps_ns * 1e-9 - 8.0, 0.0, None), (0.0, 0.0, 1e-4))
    recording = replace(drive.recording, imu=replace(imu, gyro=imu.gyro + warming))
    values = {"imu.gyro_bias_walk": 3e-4, "mag.heading_sigma_deg": 3}
    aided = yaw_errors_deg(run(recording, **values), drive)
    unaided = yaw_errors_deg(run(recording, aids="zvu,zaru,nhc", **values), drive)
    assert np.abs(aided).max() < 2 * 3.0
    assert abs(unaided[-1]) > 12.0


def test_the_field_is_not_counted_twice():
    result = run(parked(15).recording)
    assert result.navigator.fusion.estimate.status("mag").fused > 100
    variance = result.navigator.fusion.estimate.covariance[layout.HEADING, layout.HEADING]
    assert math.degrees(math.sqrt(variance)) == pytest.approx(10.0, abs=0.3)


@pytest.mark.parametrize("iron_ut", [(80, 0, 30), (12, 9, -8), (10, -14, 0)])
def test_a_magnet_nearby_is_refused_and_harms_nothing(iron_ut):
    drive = parked(24)
    clean = run(drive.recording)
    result = run(
        with_iron(drive.recording, lambda t: 1e-6 * np.array(iron_ut) * np.interp(t, (8, 9, 19, 20), (0, 1, 1, 0)))
    )
    for angle, tolerance in (("roll", 0.01), ("pitch", 0.01), ("yaw", 0.3)):
        assert result.trajectory[angle] == pytest.approx(clean.trajectory[angle], abs=tolerance)
    status = result.navigator.fusion.estimate.status("mag")
    assert status.rejected >= 100
    assert status.last_fused_ns == result.navigator.fusion.estimate.stamp_ns
    assert any(warning.startswith("mag:") for warning in fusion_warnings(result.navigator.fusion))


@pytest.mark.parametrize("value", [0.0, math.nan, math.inf])
def test_a_dead_magnetometer_is_dropped_and_counted(value):
    recording = parked(5).recording
    fields = [MagneticField(field.stamp_ns, np.full(3, value)) for field in recording.magnetic_fields]
    result = run(replace(recording, magnetic_fields=fields))
    assert result.navigator.conditioner.dropped["magnetic field zero or not finite"] >= len(fields) - 1
    assert not result.navigator.fusion.estimate.heading_known
    assert result.trajectory.as_csv() == run(replace(recording, magnetic_fields=[])).trajectory.as_csv()


@pytest.mark.parametrize("first_fix_s", [0, 1, 6])
def test_learning_the_place_turns_the_heading_true_without_a_rejection(first_fix_s):
    pytest.importorskip("pygeomag")
    seattle = Magnetometer(rate_hz=10, field_t=53e-6, inclination_deg=69, declination_deg=15)
    scenario = Scenario([Leg(12)], Start(47.6, -122.3, 0, 40), imu=Imu(rate_hz=20), magnetometer=seattle)
    drive = simulate(replace(scenario, gnss=Gnss(rate_hz=0.5 if first_fix_s else 10), outages=[Outage(0, first_fix_s)]))
    result = run(drive.recording, **{"mag.model": "auto"})
    errors_deg, status = yaw_errors_deg(result, drive), result.navigator.fusion.estimate.status("mag")
    assert abs(errors_deg[-1]) < 1.0
    assert errors_deg.min() > -1.0 and errors_deg.max() < 16.0
    assert status.rejected == 0 and status.test_ratio < 0.01


def test_wandering_uncalibrated_iron_does_not_worsen_an_outage():
    block = [Leg(8), Leg(7, turn_deg=90), Leg(8), Leg(7, turn_deg=-70)]
    scenario = Scenario(
        [Leg(5), Leg(5, speed_m_s=12), *block * 3, Leg(20)],
        Start(yaw_deg=40),
        imu=IMU,
        gnss=Gnss(rate_hz=1, noise_m=0.5, velocity_noise_m_s=0.05),
        wheel=Wheel(noise_m_s=0.05),  # so that what is left of the error comes from the heading
        outages=[Outage(55, 100)],
        magnetometer=COMPASS,
    )
    drive = simulate(scenario)
    recording = with_iron(drive.recording, lambda t: 1e-6 * np.array((4 + 2 * math.sin(t / 30), -3 + t / 50, 3)))
    aided, unaided = run(recording), run(replace(recording, magnetic_fields=[]))
    end = TangentPlane(Geodetic(*drive.reference.geodetic[-1]))
    aided_m, unaided_m = (
        math.hypot(*end.position_of(Geodetic(*geodetic_of(result.navigator.fusion.estimate.nav)))[:2])
        for result in (aided, unaided)
    )
    assert aided.navigator.fusion.estimate.status("mag").fused > 800
    # The two runs start from different alignments, which alone moves the end by a tenth of its sigma.
    assert aided_m < unaided_m + 0.15 * math.hypot(unaided.trajectory["sigma_e"][-1], unaided.trajectory["sigma_n"][-1])
