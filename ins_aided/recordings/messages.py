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
from ins_aided.sensors.samples import (
    NS_PER_S,
    Fix,
    GnssVelocity,
    Heading,
    ImuSamples,
    MagneticField,
    MapPose,
    OdometryPose,
    WheelSpeed,
)

_FIX, _NO_FIX = 0, -1  # −2 is only the default of a status that the driver never set
_SERVICE_GPS = 1
_COVARIANCE_UNKNOWN, _APPROXIMATED, _DIAGONAL_KNOWN, _COVARIANCE_KNOWN = range(4)
_NOT_MEASURED = -1.0  # in the first element of an Imu covariance
_MEANINGLESS_VARIANCE = 1e4  # (m/s)²: how drivers mark an axis that they do not measure
_UNMEASURED_VARIANCE = 1e6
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
    """From a NavSatFix or a GPSFix. Without a fix the place is NaN, and so is each sigma that is not stated."""
    place = Geodetic(math.radians(message.latitude), math.radians(message.longitude), float(message.altitude))
    if message.status.status == _NO_FIX:
        place = Geodetic(*_NOTHING)
    known = message.position_covariance_type != _COVARIANCE_UNKNOWN
    variances = message.position_covariance[::4] if known else _NOTHING
    sigmas = np.array(list(map(_sigma_of, variances)))
    return Fix(stamp_ns_of(message.header), place, sigmas, message.position_covariance_type == _APPROXIMATED)


def fix_fields(fix: Fix) -> Fields:
    variances = np.where(np.isfinite(fix.sigma_enu_m) & (fix.sigma_enu_m > 0.0), fix.sigma_enu_m, 0.0) ** 2
    status = {"status": _FIX if fix.usable else _NO_FIX, "service": _SERVICE_GPS}
    return {
        **place_fields(fix.place, np.diag(variances), _APPROXIMATED if fix.approximate else _DIAGONAL_KNOWN),
        "status": status,
    }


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
    """From geometry_msgs/TwistStamped or TwistWithCovarianceStamped, with x east and y north, or from a GPSFix."""
    if hasattr(message, "track"):
        return _velocity_of_gps_fix(message)
    twist = message.twist
    has_covariance = hasattr(twist, "covariance")
    east, north, up = _xyz((twist.twist if has_covariance else twist).linear)
    marked_absent = has_covariance and (twist.covariance[14] < 0.0 or twist.covariance[14] >= _MEANINGLESS_VARIANCE)
    velocity_enu_m_s = _velocity(east, north, math.nan if marked_absent else up)
    sigma_m_s = _sigma_of(max(twist.covariance[0], twist.covariance[7])) if has_covariance else math.nan
    return GnssVelocity(stamp_ns_of(message.header), velocity_enu_m_s, sigma_m_s)


def _velocity_of_gps_fix(message: Any) -> GnssVelocity:
    """Its track is clockwise from north, and its errors are bounds that hold 95 % of the time."""
    speed_m_s = math.nan if message.status.status == _NO_FIX else message.speed
    track = math.radians(message.track) if math.isfinite(message.track) else math.nan if speed_m_s else 0.0
    velocity_enu_m_s = _velocity(speed_m_s * math.sin(track), speed_m_s * math.cos(track), message.climb)
    sigma_m_s = message.err_speed / 1.96 if message.err_speed > 0.0 else math.nan
    return GnssVelocity(stamp_ns_of(message.header), velocity_enu_m_s, sigma_m_s)


def _velocity(east: float, north: float, up: float) -> Array:
    # NMEA has no vertical speed, and its drivers leave the field at zero, which would flatten every hill.
    left_at_zero = up == 0.0 and math.hypot(east, north) > _MOVING_M_S
    return np.array((east, north, math.nan if left_at_zero else up))


def gnss_velocity_fields(velocity: GnssVelocity) -> Fields:
    return {"twist": {"linear": xyz(velocity.velocity_enu_m_s)}}


def gnss_velocity_with_sigma_fields(velocity: GnssVelocity) -> Fields:
    covariance = _covariance((velocity.sigma_m_s, velocity.sigma_m_s, 0.0, 0.0, 0.0, 0.0))
    return {"twist": {**gnss_velocity_fields(velocity), "covariance": covariance}}


def wheel_speed_of(message: Any) -> WheelSpeed:
    """From nav_msgs/Odometry or a stamped twist. A huge variance marks what is not measured, but speed always is."""
    has_covariance = hasattr(message.twist, "covariance")
    twist, variances = (
        (message.twist.twist, message.twist.covariance[::7]) if has_covariance else (message.twist, [0] * 6)
    )
    yaw_rate, side_speed = (
        math.nan if variance >= _MEANINGLESS_VARIANCE else float(value)
        for value, variance in ((twist.angular.z, variances[5]), (twist.linear.y, variances[1]))
    )
    sigmas = (_sigma_of(variance, _MEANINGLESS_VARIANCE) for variance in (variances[0], variances[5]))
    return WheelSpeed(stamp_ns_of(message.header), float(twist.linear.x), yaw_rate, side_speed, *sigmas)


def wheel_speed_fields(wheel: WheelSpeed) -> Fields:
    optional = np.array((wheel.side_speed_m_s, wheel.yaw_rate_rad_s))
    covariance = _covariance((wheel.speed_sigma_m_s, 0.0, 0.0, 0.0, 0.0, wheel.yaw_rate_sigma_rad_s))
    covariance[np.array((7, 35))[np.isnan(optional)]] = _UNMEASURED_VARIANCE
    side_speed, yaw_rate = np.nan_to_num(optional).tolist()
    twist = {"linear": xyz((wheel.speed_m_s, side_speed)), "angular": {"z": yaw_rate}}
    return {"twist": {"twist": twist, "covariance": covariance}}


def heading_of(message: Any) -> Heading:
    """From the orientation of a sensor_msgs/Imu. The yaw is NaN where the message declares that absent."""
    absent = message.orientation_covariance[0] == _NOT_MEASURED
    yaw_rad = math.nan if absent else _yaw_of(message.orientation)
    return Heading(stamp_ns_of(message.header), yaw_rad, _sigma_of(message.orientation_covariance[8]))


def heading_fields(heading: Heading) -> Fields:
    absent = (_NOT_MEASURED,) + (0.0,) * 8
    return {
        "orientation": _orientation(heading.yaw_rad),
        "orientation_covariance": _covariance((0.0, 0.0, heading.sigma_rad)),
        "angular_velocity_covariance": absent,
        "linear_acceleration_covariance": absent,
    }


def map_pose_of(message: Any) -> MapPose:
    """From geometry_msgs/PoseWithCovarianceStamped or PoseStamped."""
    has_covariance = hasattr(message.pose, "covariance")
    pose, variances = (message.pose.pose, message.pose.covariance[::7]) if has_covariance else (message.pose, [0] * 6)
    sigmas = _sigma_of(max(variances[:2])), _sigma_of(variances[5])
    return MapPose(stamp_ns_of(message.header), *_xyz(pose.position)[:2], _yaw_of(pose.orientation), *sigmas)


def map_pose_fields(pose: MapPose) -> Fields:
    covariance = _covariance((pose.sigma_m, pose.sigma_m, 0.0, 0.0, 0.0, pose.yaw_sigma_rad))
    return {"pose": {**odometry_pose_fields(pose)["pose"], "covariance": covariance}}


def odometry_pose_of(message: Any) -> OdometryPose:
    """From nav_msgs/Odometry. Its covariance is that of the whole way so far, and says little of one step."""
    pose = message.pose.pose
    return OdometryPose(stamp_ns_of(message.header), *_xyz(pose.position)[:2], _yaw_of(pose.orientation))


def odometry_pose_fields(pose: OdometryPose | MapPose) -> Fields:
    return {"pose": {"pose": {"position": xyz((pose.x_m, pose.y_m)), "orientation": _orientation(pose.yaw_rad)}}}


def magnetic_field_of(message: Any) -> MagneticField:
    """From sensor_msgs/MagneticField, in which an axis that is not measured is NaN."""
    return MagneticField(stamp_ns_of(message.header), np.array(_xyz(message.magnetic_field)))


def magnetic_field_fields(field: MagneticField) -> Fields:
    return {"magnetic_field": xyz(field.field_t)}


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def _sigma_of(variance: float, largest: float = math.inf) -> float:
    return math.sqrt(variance) if 0.0 < variance < largest else math.nan


def _covariance(sigmas: Iterable[float]) -> Array:
    """Zero stands for what is not stated."""
    return np.diag(np.nan_to_num(np.fromiter(sigmas, float)) ** 2).ravel()


def _yaw_of(q: Any) -> float:
    """Of a quaternion of any length. NaN for one that is all zero, as odometries give when they are lost."""
    ahead, left = q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z, 2.0 * (q.w * q.z + q.x * q.y)
    return math.atan2(left, ahead) if ahead or left else math.nan


def _orientation(yaw_rad: float) -> Fields:
    return xyz((0.0, 0.0, math.sin(0.5 * yaw_rad), math.cos(0.5 * yaw_rad)) if math.isfinite(yaw_rad) else (0.0,) * 4)
