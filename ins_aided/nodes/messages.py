"""The engine's types as ROS messages, and back. Those of sensors are in recordings/messages.py."""

import importlib
import math
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistWithCovarianceStamped
from sensor_msgs.msg import NavSatFix

from ins_aided.alignment.result import Alignment
from ins_aided.geometry.earth import Geodetic
from ins_aided.geometry.rotations import quaternion_from_matrix
from ins_aided.geometry.tuples import vector_at
from ins_aided.kernels import Array
from ins_aided.nodes import wire
from ins_aided.recordings.bags.writer import Fields
from ins_aided.recordings.messages import place_fields, stamp_ns_of
from ins_aided.recordings.ros_inputs import ROS_INPUTS, RosInput
from ins_aided.sensors import samples
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.strapdown.odometer import WheelErrors
from ins_aided.strapdown.pose import Pose

_LEAST_STANDSTILL_SIGMA_M_S = 0.001


def class_of(type_name: str) -> Any:
    package, _, name = type_name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)


def filled(message: Any, fields: Fields) -> Any:
    for name, value in fields.items():
        if isinstance(value, dict):
            filled(getattr(message, name), value)
        else:
            setattr(message, name, value)
    return message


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
    return wire.rotation_of(source.x, source.y, source.z, source.w)


def pose_of(pose: Any) -> Pose:
    return Pose(vector_of(pose.position), rotation_of(pose.orientation))


def pose_of_transform(transform: Any) -> Pose:
    return Pose(vector_of(transform.translation), rotation_of(transform.rotation))


def fix_message(stamp_ns: int, frame: str, place: Geodetic, covariance_enu: Array) -> Any:
    return filled(stamped(NavSatFix(), stamp_ns, frame), place_fields(place, np.nan_to_num(covariance_enu)))


def reading_message(reading: samples.Reading, stamp_ns: int, frame: str, row: RosInput | None = None) -> Any:
    """As a driver would publish it."""
    row = row or ROS_INPUTS[type(reading)]
    return filled(class_of(row.types[0])(), row.fields(reading, stamp_ns, frame, frame))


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


def wheels_message(stamp_ns: int, errors: WheelErrors, left_out: bool, frame: str) -> bytes:
    """The axle as a pose, and the scale errors as a twist. As in sensor_msgs/Imu, −1 marks it as not to be used."""
    covariance = np.diag((errors.scale_sigma**2, -float(left_out), 0.0, 0.0, 0.0, errors.turn_scale_sigma**2))
    scales = np.array((errors.scale, 0.0, 0.0)), np.array((0.0, 0.0, errors.turn_scale))
    motion = wire.Motion(stamp_ns, Pose(np.array(errors.axle_m), np.eye(3)), *scales, np.zeros((6, 6)), covariance)
    return wire.pack_odometry(motion, frame, frame)


def wheels_of(data: bytes) -> tuple[WheelErrors, bool]:
    _, pose, speed, turn, _, covariance = wire.unpack_odometry(data)
    sigmas = np.sqrt(np.abs(covariance.diagonal())).tolist()
    errors = WheelErrors(vector_at(pose.position_m, 0), speed.item(0), sigmas[0], turn.item(2), sigmas[5])
    return errors, covariance.item(1, 1) < 0.0


def alignment_message(alignment: Alignment, parent: str, child: str) -> bytes:
    sigmas = [1e6] * 3 + [alignment.tilt_sigma_rad] * 2 + [alignment.heading_sigma_rad]
    covariances = np.diag(np.square(sigmas)), np.diag(np.square([alignment.velocity_sigma_m_s] * 3 + [1e6] * 3))
    pose, twist = Pose(np.zeros(3), alignment.enu_from_body), (alignment.velocity_body_m_s, np.zeros(3))
    return wire.pack_odometry(wire.Motion(alignment.stamp_ns, pose, *twist, *covariances), parent, child)


def alignment_of(message: Any) -> Alignment:
    return Alignment(
        stamp_ns=stamp_ns_of(message.header),
        enu_from_body=rotation_of(message.pose.pose.orientation),
        tilt_sigma_rad=math.sqrt(abs(message.pose.covariance[21])),
        heading_sigma_rad=math.sqrt(abs(message.pose.covariance[35])),
        velocity_body_m_s=vector_of(message.twist.twist.linear),
        velocity_sigma_m_s=math.sqrt(abs(message.twist.covariance[0])),
    )
