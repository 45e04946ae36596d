"""Samples from ROS messages and back, as the messages' definitions prescribe.

Only the fields are used, so the same functions serve rclpy's messages in the nodes and those in a bag.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ins_aided.geometry.earth import Geodetic
from ins_aided.kernels import Array
from ins_aided.recordings.bags.writer import Fields, xyz
from ins_aided.sensors.samples import NS_PER_S, Fix, GnssVelocity, ImuSamples, MagneticField, WheelSpeed

_FIX, _NO_FIX = 0, -1  # −2 is only the default of a status that the driver never set
_SERVICE_GPS = 1
_COVARIANCE_UNKNOWN, _DIAGONAL_KNOWN, _COVARIANCE_KNOWN = 0, 2, 3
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


def imu_fields(gyro_and_accel: tuple[Array, Array]) -> Fields:
    gyro, accel = map(xyz, gyro_and_accel)
    return {
        "orientation_covariance": (_NOT_MEASURED,) + (0.0,) * 8,
        "angular_velocity": gyro,
        "linear_acceleration": accel,
    }


def fix_of(message: Any) -> Fix:
    """From sensor_msgs/NavSatFix. Without a fix the place is NaN, and so is each sigma that is not stated."""
    place = Geodetic(math.radians(message.latitude), math.radians(message.longitude), float(message.altitude))
    if message.status.status == _NO_FIX:
        place = Geodetic(*_NOTHING)
    known = message.position_covariance_type != _COVARIANCE_UNKNOWN
    variances = message.position_covariance[::4] if known else _NOTHING
    sigmas = [math.sqrt(variance) if 0.0 < variance < math.inf else math.nan for variance in variances]
    return Fix(stamp_ns_of(message.header), place, np.array(sigmas))


def fix_fields(fix: Fix) -> Fields:
    variances = np.where(np.isfinite(fix.sigma_enu_m) & (fix.sigma_enu_m > 0.0), fix.sigma_enu_m, 0.0) ** 2
    status = {"status": _FIX if fix.usable else _NO_FIX, "service": _SERVICE_GPS}
    return {**place_fields(fix.place, np.diag(variances), _DIAGONAL_KNOWN), "status": status}


def place_fields(place: Geodetic, covariance_enu: Array, covariance_type: int = _COVARIANCE_KNOWN) -> Fields:
    return {
        "status": {"status": _FIX if math.isfinite(place[0]) else _NO_FIX},
        "latitude": math.degrees(place[0]),
        "longitude": math.degrees(place[1]),
        "altitude": float(place[2]),
        "position_covariance": covariance_enu.ravel(),
        "position_covariance_type": covariance_type if covariance_enu.any() else _COVARIANCE_UNKNOWN,
    }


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


def gnss_velocity_fields(velocity: GnssVelocity) -> Fields:
    return {"twist": {"linear": xyz(velocity.velocity_enu_m_s)}}


def wheel_speed_of(message: Any) -> WheelSpeed:
    """From nav_msgs/Odometry. Its covariance is rarely more than a placeholder, so the filter finds the noise."""
    return WheelSpeed(stamp_ns_of(message.header), float(message.twist.twist.linear.x))


def wheel_speed_fields(wheel: WheelSpeed) -> Fields:
    return {"twist": {"twist": {"linear": {"x": float(wheel.speed_m_s)}}}}


def magnetic_field_of(message: Any) -> MagneticField:
    """From sensor_msgs/MagneticField, in which an axis that is not measured is NaN."""
    return MagneticField(stamp_ns_of(message.header), np.array(_xyz(message.magnetic_field)))


def magnetic_field_fields(field: MagneticField) -> Fields:
    return {"magnetic_field": xyz(field.field_t)}


def _xyz(vector: Any) -> tuple[float, ...]:
    return vector.x, vector.y, vector.z
