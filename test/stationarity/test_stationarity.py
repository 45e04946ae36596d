"""Stops are found, and none is declared while moving."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import periodogram
from simulated import CONSUMER_IMU, drive, run, true_speeds

from ins_aided.sensors.epochs import EpochCutter
from ins_aided.settings import Settings
from ins_aided.settings.files import changed
from ins_aided.simulation import Leg, Wheel
from ins_aided.stationarity.detector import StopDetector
from ins_aided.stationarity.measures import spectral_motion, windowed_motion

STOP_AND_GO = [Leg(8), Leg(5, 10), Leg(10), Leg(6, 0), Leg(15), Leg(5, 8), Leg(5)]
ROUGH_IDLE = replace(CONSUMER_IMU, rate_hz=100, engine_hz=27, engine_gyro_rad_s=0.03, engine_accel_m_s2=0.5)
GLASS_ROAD = replace(CONSUMER_IMU, road_gyro_rad_s=0.0, road_accel_m_s2=0.0)


def verdicts(simulated, detector="spectral"):
    """Whether each epoch was called still, and the true speed then."""
    stops = StopDetector(changed(Settings(), {"zupt.detector": detector}))
    for wheel in simulated.recording.wheel_speeds:
        stops.add(wheel)
    epochs = EpochCutter(20).cut(simulated.recording.imu)
    return np.array([stops.step(e) is not None for e in epochs]), true_speeds(
        simulated, [e.end_ns * 1e-9 for e in epochs]
    )


def test_the_measures_match_scipy():
    signals, seconds = np.random.default_rng(0).normal(size=(101, 6)), np.arange(101) / 100
    signals -= np.hanning(101) @ signals / np.hanning(101).sum()
    density = periodogram(signals[:100], 100, "hann", detrend=False, axis=0)[1][1:4].sum(axis=0)
    assert spectral_motion(seconds, signals) == pytest.approx(np.sqrt([density[:3].sum(), density[3:].sum()]))
    assert windowed_motion(seconds, signals) == pytest.approx(np.sqrt(signals.var(axis=0).reshape(2, 3).sum(axis=1)))


def test_only_the_spectral_detector_sees_through_an_idling_engine():
    simulated = drive(STOP_AND_GO, imu=ROUGH_IDLE)
    still, speed = verdicts(simulated)
    assert still[speed < 0.01].mean() > 0.9
    assert not still[speed > 6.0].any()
    assert not verdicts(simulated, "windowed")[0].any()


def test_the_windowed_detector_finds_quiet_stops():
    quiet = replace(CONSUMER_IMU, engine_gyro_rad_s=0.0, engine_accel_m_s2=0.0)
    still, speed = verdicts(drive(STOP_AND_GO, imu=quiet), "windowed")
    assert still[speed < 0.01].mean() > 0.9
    assert not still[speed > 2.0].any()


def test_turning_wheels_veto_a_crawl():
    legs = [Leg(4), Leg(3, 0.2), Leg(10)]
    assert verdicts(drive(legs))[0][-100:].all()
    assert not verdicts(drive(legs, wheel=Wheel()))[0][-100:].any()


@pytest.mark.parametrize("with_gnss", [True, False])
@pytest.mark.parametrize(
    ("legs", "imu"),
    [
        (STOP_AND_GO, ROUGH_IDLE),
        ([Leg(8), Leg(8, 12), Leg(50), Leg(10, 0), Leg(15)], GLASS_ROAD),
        ([Leg(10), Leg(3, 0.8), Leg(15), Leg(2, 0), Leg(10)], CONSUMER_IMU),
    ],
    ids=["idling", "smooth cruise", "crawl"],
)
def test_the_navigator_finds_the_stops_and_no_others(legs, imu, with_gnss):
    simulated = drive(legs, imu=imu, **({} if with_gnss else {"gnss": None}))
    trajectory = run(simulated.recording).trajectory
    still, speed = trajectory["stationary"] > 0, true_speeds(simulated, trajectory.seconds)
    assert speed[still].max() < 0.5
    assert still[speed < 0.01].mean() > 0.85
