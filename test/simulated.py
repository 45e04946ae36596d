"""Simulated drives, and how far the navigator strays on them."""

from dataclasses import replace

import numpy as np

from ins_aided.evaluation.offline import navigate
from ins_aided.geometry.earth import Geodetic, TangentPlane, ecef_from_geodetic
from ins_aided.settings import Settings
from ins_aided.settings.files import changed
from ins_aided.simulation import Gnss, Leg, Scenario, load_scenario, simulate

CONSUMER_IMU = replace(load_scenario("demo").imu, rate_hz=50, position_m=(0.0, 0.0, 0.0), engine_hz=19)
RECEIVER = Gnss(rate_hz=2, noise_m=0.2, wander_m=0.5, velocity_noise_m_s=0.05)
SET_OFF = [Leg(6), Leg(6, 10), Leg(4)]
BLOCK = [Leg(7, 6, 90), Leg(5, 12), Leg(8, 7, -90), Leg(5, 11)]  # 25 s


def drive(legs=(*SET_OFF, *BLOCK, *BLOCK), seed=0, **parts):
    return simulate(Scenario(legs=list(legs), **{"imu": CONSUMER_IMU, "gnss": RECEIVER, **parts}), seed)


def run(recording, **values):
    """Names stand with two underscores for the dot."""
    return navigate(recording, changed(Settings(), {name.replace("__", "."): value for name, value in values.items()}))


def true_at(simulated, seconds, values):
    return np.column_stack([np.interp(seconds, simulated.reference.seconds, column) for column in values.T])


def position_errors(simulated, trajectory):
    """East, north and up at each row; NaN where the place is unknown."""
    reference = simulated.reference
    true_ecef = np.array([ecef_from_geodetic(Geodetic(*row)) for row in reference.geodetic])
    ours = np.column_stack((np.radians(trajectory["lat"]), np.radians(trajectory["lon"]), trajectory["alt"]))
    errors = np.array([ecef_from_geodetic(Geodetic(*row)) for row in ours]) - true_at(
        simulated, trajectory.seconds, true_ecef
    )
    return errors @ TangentPlane(Geodetic(*reference.geodetic[-1])).plane_from_ecef.T


def horizontal_errors(simulated, trajectory, start_s=0.0, end_s=np.inf):
    inside = (trajectory.seconds >= start_s) & (trajectory.seconds <= end_s)
    assert inside.any()
    return np.hypot(*position_errors(simulated, trajectory)[inside, :2].T)


def yaw_errors_deg(simulated, trajectory):
    yaw = np.unwrap(simulated.reference.roll_pitch_yaw_rad[:, 2])
    return (
        trajectory["yaw"] - np.degrees(np.interp(trajectory.seconds, simulated.reference.seconds, yaw)) + 180
    ) % 360 - 180


def true_speeds(simulated, seconds):
    return np.linalg.norm(true_at(simulated, seconds, simulated.reference.velocity_enu_m_s), axis=1)
