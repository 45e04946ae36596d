"""The engine's types as ROS messages, and back. Sensor messages are read in recordings/messages.py."""

import math
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from geometry_msgs.msg import TransformStamped, TwistStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import MagneticField, NavSatFix, NavSatStatus

from ins_aided.alignment.result import Alignment
from ins_aided.geometry.earth import Geodetic
from ins_aided.geometry.rotations import matrix_from_quaternion, quaternion_from_matrix
from ins_aided.kernels import Array
from ins_aided.recordings.messages import stamp_ns_of
from ins_aided.sensors import samples
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.strapdown.odom_track import Pose

_LEAST_STANDSTILL_SIGMA_M_S = 0.001
_Reading = TypeVar("_Reading", bound=samples.Reading)


def shifted(reading: _Reading, offset_s: float) -> _Reading:
    """Onto the common clock."""
    return replace(reading, stamp_ns=reading.stamp_ns + round(offset_s * NS_PER_S)) if offset_s else reading


def stamped(message: Any, stamp_ns: int, frame: str) -> Any:
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns, NS_PER_S)
    message.header.frame_id = frame
    return message


def put_vector(target: Any, vector: Array) -> None:
    target.x, target.y, target.z = vector.tolist()


def put_rotation(target: Any, rotation: Array) -> None:
    target.x, target.y, target.z, target.w = quaternion_from_matrix(rotation)


def vector_of(source: Any) -> Array:
    return np.array((source.x, source.y, source.z))


def rotation_of(source: Any) -> Array:
    norm = math.hypot(source.x, source.y, source.z, source.w)
    if not norm > 0.0:
        return np.eye(3)
    return matrix_from_quaternion((source.x / norm, source.y / norm, source.z / norm, source.w / norm))


def pose_of(pose: Any) -> Pose:
    return Pose(vector_of(pose.position), rotation_of(pose.orientation))


def pose_of_transform(transform: Any) -> Pose:
    return Pose(vector_of(transform.translation), rotation_of(transform.rotation))


def transform_message(stamp_ns: int, parent: str, child: str, pose: Pose) -> Any:
    message = stamped(TransformStamped(child_frame_id=child), stamp_ns, parent)
    put_vector(message.transform.translation, pose.position_m)
    put_rotation(message.transform.rotation, pose.rotation)
    return message


def fill_motion(message: Any, pose: Pose, twist: tuple[Array, Array]) -> None:
    """All of an Odometry but its frames and covariances."""
    place, motion = message.pose.pose, message.twist.twist
    put_vector(place.position, pose.position_m)
    put_rotation(place.orientation, pose.rotation)
    put_vector(motion.linear, twist[0])
    put_vector(motion.angular, twist[1])


def fill_odometry(message: Any, pose: Pose, twist: tuple[Array, Array], covariances: tuple[Array, Array]) -> Any:
    fill_motion(message, pose, twist)
    message.pose.covariance[:], message.twist.covariance[:] = covariances[0].ravel(), covariances[1].ravel()
    return message


def fill_imu(message: Any, gyro: Array, accel: Array) -> Any:
    put_vector(message.angular_velocity, gyro)
    put_vector(message.linear_acceleration, accel)
    return message


def field_message(reading: samples.MagneticField, frame: str) -> Any:
    message = stamped(MagneticField(), reading.stamp_ns, frame)
    put_vector(message.magnetic_field, reading.field_t)
    return message


def fix_message(stamp_ns: int, frame: str, place: Geodetic, covariance_enu: Array) -> Any:
    message = stamped(NavSatFix(), stamp_ns, frame)
    message.status.status = NavSatStatus.STATUS_FIX if math.isfinite(place.latitude_rad) else NavSatStatus.STATUS_NO_FIX
    message.latitude, message.longitude = math.degrees(place.latitude_rad), math.degrees(place.longitude_rad)
    message.altitude = float(place.height_m)
    message.position_covariance[:] = np.nan_to_num(covariance_enu).ravel()
    known = message.position_covariance.any()
    message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_KNOWN if known else NavSatFix.COVARIANCE_TYPE_UNKNOWN
    return message


def reading_message(reading: samples.Reading, frame: str) -> tuple[str, Any]:
    """The topic on which a driver would publish a reading, and the message."""
    if isinstance(reading, samples.Fix):
        variances = np.maximum(reading.sigma_enu_m, 0.0) ** 2
        return "gps/fix", fix_message(reading.stamp_ns, frame, reading.place, np.diag(variances))
    if isinstance(reading, samples.GnssVelocity):
        message = stamped(TwistStamped(), reading.stamp_ns, frame)
        put_vector(message.twist.linear, reading.velocity_enu_m_s)
        return "gps/vel", message
    if isinstance(reading, samples.WheelSpeed):
        message = stamped(Odometry(child_frame_id=frame), reading.stamp_ns, frame)
        message.twist.twist.linear.x = float(reading.speed_m_s)
        return "wheel/odometry", message
    assert isinstance(reading, samples.MagneticField)
    return "imu/mag", field_message(reading, frame)


def standstill_message(standstill: samples.Standstill, frame: str) -> Any:
    message = stamped(TwistWithCovarianceStamped(), standstill.stamp_ns, frame)
    message.twist.covariance[:21:7] = standstill.sigma_m_s**2
    message.twist.covariance[21::7] = (0.05 * standstill.sigma_m_s) ** 2
    return message


def standstill_of(message: Any) -> samples.Standstill:
    variance = float(message.twist.covariance[0])
    sigma_m_s = math.sqrt(variance) if _LEAST_STANDSTILL_SIGMA_M_S**2 < variance < math.inf else 0.0
    # Rounded, so that squaring it for the message cannot carry it across a threshold.
    return samples.Standstill(stamp_ns_of(message.header), max(round(sigma_m_s, 12), _LEAST_STANDSTILL_SIGMA_M_S))


def alignment_message(alignment: Alignment, parent: str, child: str) -> Any:
    sigmas = [1e6] * 3 + [alignment.tilt_sigma_rad] * 2 + [alignment.heading_sigma_rad]
    return fill_odometry(
        stamped(Odometry(child_frame_id=child), alignment.stamp_ns, parent),
        Pose(np.zeros(3), alignment.enu_from_body),
        (alignment.velocity_body_m_s, np.zeros(3)),
        (np.diag(np.square(sigmas)), np.diag(np.square([alignment.velocity_sigma_m_s] * 3 + [1e6] * 3))),
    )


def alignment_of(message: Any) -> Alignment:
    return Alignment(
        stamp_ns=stamp_ns_of(message.header),
        enu_from_body=rotation_of(message.pose.pose.orientation),
        tilt_sigma_rad=math.sqrt(abs(message.pose.covariance[21])),
        heading_sigma_rad=math.sqrt(abs(message.pose.covariance[35])),
        velocity_body_m_s=vector_of(message.twist.twist.linear),
        velocity_sigma_m_s=math.sqrt(abs(message.twist.covariance[0])),
    )


def transform_of_odometry(odometry: Any) -> Any:
    message = TransformStamped(header=odometry.header, child_frame_id=odometry.child_frame_id)
    position, translation = odometry.pose.pose.position, message.transform.translation
    translation.x, translation.y, translation.z = position.x, position.y, position.z
    message.transform.rotation = odometry.pose.pose.orientation
    return message
