"""Short simulated drives for the node tests, and their truth as poses."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ins_aided.geometry.earth import Geodetic, TangentPlane
from ins_aided.simulation import Gnss, Imu, Leg, Scenario, Start, simulate

START = Start(latitude_deg=48.0, longitude_deg=11.0, height_m=500.0, yaw_deg=30.0)
DATUM = (48.0, 11.0, 0.0)
IMU = Imu(
    rate_hz=50.0,
    gyro_bias_rad_s=(0.002, -0.003, 0.004),
    gyro_noise_rad_s_sqrt_hz=1.5e-4,
    accel_bias_m_s2=(0.03, -0.04, 0.02),
    accel_noise_m_s2_sqrt_hz=1.5e-3,
    road_gyro_rad_s=0.015,
    road_accel_m_s2=0.25,
)
GNSS = Gnss(noise_m=0.1, velocity_noise_m_s=0.05)


def winding(duration_s, **changes):
    """Stands for 5 s, pulls away for 5 s, then winds left and right at 8 to 12 m/s."""
    bends = [Leg(5.0, (12.0, 8.0)[n % 2], (50.0, -50.0)[n % 2]) for n in range(round(duration_s / 5.0) - 2)]
    scenario = Scenario([Leg(5.0), Leg(5.0, 10.0), *bends], START, imu=IMU, gnss=GNSS)
    return simulate(replace(scenario, **changes))


def standing(duration_s, **changes):
    return simulate(replace(Scenario([Leg(duration_s)], START, imu=IMU, gnss=None), **changes))


def true_poses(simulated, seconds, imu_position_m=(0.0, 0.0, 0.0)):
    """base_link's positions east, north and up of the start, and its attitudes, at the nearest IMU samples."""
    reference = simulated.reference
    rows = np.searchsorted(reference.seconds, np.atleast_1d(seconds) - 1e-6)
    plane = TangentPlane(Geodetic(*np.radians(DATUM[:2]), START.height_m))
    attitudes = Rotation.from_euler("xyz", reference.roll_pitch_yaw_rad[rows])
    positions_m = np.array([plane.position_of(Geodetic(*place)) for place in reference.geodetic[rows]])
    return positions_m - attitudes.apply(imu_position_m), attitudes
