"""The states that every estimate carries: those of navigation, of the IMU, and of its place in the vehicle."""

import math

import numpy as np

from ins_aided.fusion.ekf.provides import ABSOLUTE, ANY, PRECISE, Provides
from ins_aided.fusion.ekf.states import DEGREES, XYZ, Quantity, State
from ins_aided.geometry.earth import EARTH_RATE_RAD_S


def _bias_walk(walk: float, instability: float, time_s: float) -> float:
    """One state holds each bias, so its Gauss-Markov part counts with the rate at which it first spreads."""
    return math.sqrt(walk**2 + 2.0 * instability**2 / time_s)


# A small robot's accelerometers keep it level, and no more. What turns or moves its track takes a better witness.
_BY_GYRO_BIAS = ABSOLUTE | {Provides.NO_ROTATION, Provides.TURN}
_BY_SLOPE = PRECISE | {Provides.LEVEL}
# In the order of layout.py, whose fixed places the kernels use.
CORE = (
    # The start gives its first spread.
    State(9, shown_by=(ANY, ANY, _BY_GYRO_BIAS, ANY, ANY, ANY, _BY_GYRO_BIAS, _BY_GYRO_BIAS, ANY)),
    State(
        3,
        prior="imu.gyro_bias_sigma",
        within=(-0.35, 0.35),  # 20 °/s, the worst that data sheets allow
        walk=lambda s: _bias_walk(s.imu.gyro_bias_walk, s.imu.gyro_bias_instability, s.imu.gyro_bias_time_s),
        shown_as=Quantity("Gyro bias", "°/s", XYZ, DEGREES),
        shown_by=(ANY, ANY, _BY_GYRO_BIAS),
    ),
    State(
        3,
        prior="imu.accel_bias_sigma",
        within=(-2.0, 2.0),
        walk=lambda s: _bias_walk(s.imu.accel_bias_walk, s.imu.accel_bias_instability, s.imu.accel_bias_time_s),
        shown_as=Quantity("Accelerometer bias", "m/s²", XYZ),
    ),
    State(
        3,
        prior="imu.gyro_scale_sigma",
        within=(-0.1, 0.1),
        saved_as="gyro_scale",
        shown_as=Quantity("Gyro scale", "%", XYZ, 100.0),
        shown_by=PRECISE,
    ),
    State(
        2,
        prior=lambda s: 0.2 * s.imu.gyro_scale_sigma,
        within=(-0.05, 0.05),
        saved_as="gyro_coupling",
        shown_as=Quantity("Coupling of the z rate", "%", XYZ, 100.0),
    ),
    State(
        3,
        prior="imu.accel_scale_sigma",
        correlation=0.8,  # most of the error is common to the three: a wrong unit or reference voltage
        within=(-0.15, 0.15),
        saved_as="accel_scale",
        shown_as=Quantity("Accelerometer scale", "%", XYZ, 100.0),
    ),
    State(3, prior=EARTH_RATE_RAD_S / math.sqrt(3.0), shown_by=_BY_GYRO_BIAS),
    State(
        2,
        prior=lambda s: math.radians(s.vehicle.mounting_sigma_deg),
        walk=1e-4,  # the load shifts
        within=(-0.5, 0.5),
        saved_as="mounting_deg",
        saved_scale=DEGREES,
        shown_as=Quantity("IMU mounting, beyond the settings", "°", ("pitch", "yaw"), DEGREES),
        shown_by=(_BY_SLOPE, PRECISE),
    ),
    State(
        3,
        initial=lambda s: np.subtract(s.vehicle.axle_m, s.imu.position_m),
        prior=lambda s: s.vehicle.axle_sigma_m * np.array((1.0, 1 / 3, 1 / 2)),  # a vehicle's proportions
        within=(-1.0, 1.0),  # widened by its spread, which is the vehicle's size
        saved_as="axle_offset_m",
        shown_as=Quantity("From the IMU to the unsteered axle", "m", XYZ),
        shown_by=(PRECISE, PRECISE, ANY - {Provides.ROUGH_POSITION}),
    ),
)
