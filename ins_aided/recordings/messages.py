"""Samples from ROS messages, as their definitions prescribe.

Only the fields are used, so the same functions serve rclpy's messages in the nodes and those read from a bag.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ins_aided.geometry.earth import Geodetic
from ins_aided.sensors.samples import NS_PER_S, Fix, GnssVelocity, ImuSamples, MagneticField, WheelSpeed

_NO_FIX = -1  # −2 is only the default of a status that the driver never set
_COVARIANCE_UNKNOWN = 0
_NOT_MEASURED = -1.0  # in the first element of an Imu covariance
_MEANINGLESS_VARIANCE = 1e4  # (m/s)²: how drivers mark an axis that they do not measure
_MOVING_M_S = 0.5
_NOTHING = (math.nan,) * 3


def stamp_ns_of(header: Any) -> int:
    return int(header.stamp.sec) * NS_PER_S + int(header.stamp.nanosec)


def imu_samples_of(messages: Iterable[Any]) -> ImuSamples:
    """From sensor_msgs/Imu. A quantity that a message declares absent is NaN; the configured noise always applies."""
    stamps_ns, rows = [], []
    for message in messages:
        stamps_ns.append(stamp_ns_of(message.header))
        gyro = _NOTHING if message.angular_velocity_covariance[0] == _NOT_MEASURED else _xyz(message.angular_velocity)
        absent = message.linear_acceleration_covariance[0] == _NOT_MEASURED
        rows.append(gyro + (_NOTHING if absent else _xyz(message.linear_acceleration)))
    values = np.array(rows, np.float64).reshape(-1, 6)
    return ImuSamples(np.array(stamps_ns, np.int64), values[:, :3], values[:, 3:])


def fix_of(message: Any) -> Fix:
    """From sensor_msgs/NavSatFix. Without a fix the place is NaN, and so is each sigma that is not stated."""
    place = Geodetic(math.radians(message.latitude), math.radians(message.longitude), float(message.altitude))
    if message.status.status == _NO_FIX:
        place = Geodetic(*_NOTHING)
    known = message.position_covariance_type != _COVARIANCE_UNKNOWN
    variances = message.position_covariance[::4] if known else _NOTHING
    sigmas = [math.sqrt(variance) if 0.0 < variance < math.inf else math.nan for variance in variances]
    return Fix(stamp_ns_of(message.header), place, np.array(sigmas))


def gnss_velocity_of(message: Any) -> GnssVelocity:
    """From geometry_msgs/TwistStamped or TwistWithCovarianceStamped, with x east and y north."""
    twist = message.twist
    has_covariance = hasattr(twist, "covariance")
    east, north, up = _xyz((twist.twist if has_covariance else twist).linear)
    # NMEA has no vertical speed, and its drivers leave the field at zero, which would flatten every hill.
    left_at_zero = up == 0.0 and math.hypot(east, north) > _MOVING_M_S
    marked_absent = has_covariance and (twist.covariance[14] < 0.0 or twist.covariance[14] >= _MEANINGLESS_VARIANCE)
    velocity_enu_m_s = np.array((east, north, math.nan if left_at_zero or marked_absent else up))
    return GnssVelocity(stamp_ns_of(message.header), velocity_enu_m_s)


def wheel_speed_of(message: Any) -> WheelSpeed:
    """From nav_msgs/Odometry. Its covariance is rarely more than a placeholder, so the filter finds the noise."""
    return WheelSpeed(stamp_ns_of(message.header), float(message.twist.twist.linear.x))


def magnetic_field_of(message: Any) -> MagneticField:
    """From sensor_msgs/MagneticField, in which an axis that is not measured is NaN."""
    return MagneticField(stamp_ns_of(message.header), np.array(_xyz(message.magnetic_field)))


def _xyz(vector: Any) -> tuple[float, ...]:
    return vector.x, vector.y, vector.z
