"""The hand-read CDR against ROS's own."""

import itertools
import math
import struct

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from rig import ZERO_NS, put, rotation, stamped, xyz
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from ins_aided.nodes.wire import pack_imu, pack_odometry, pack_transform, stamp_of, unpack_imu, unpack_odometry

FRAMES = ["x" * length for length in range(34)] + ["imü/左"]


def imu(frame, values):
    message = stamped(Imu(), 123_456_789_012, frame)
    put(message.orientation, (0.1, 0.2, 0.3, 0.4))
    put(message.angular_velocity, values[:3])
    put(message.linear_acceleration, values[3:])
    message.orientation_covariance[:], message.angular_velocity_covariance[:] = -1.0, 7.0
    message.linear_acceleration_covariance[:] = 8.0
    return message


def test_it_reads_what_ros_writes_for_every_length_of_frame():
    for frame, values in zip(FRAMES, np.random.default_rng(0).normal(size=(len(FRAMES), 6)).tolist(), strict=True):
        data = serialize_message(imu(frame, values))
        assert unpack_imu(data) == (ZERO_NS + 123_456_789_012, frame.encode(), tuple(values))
        assert stamp_of(data) == ZERO_NS + 123_456_789_012


def test_ros_reads_what_it_writes_for_every_length_of_frame():
    for frame, values in zip(FRAMES, np.random.default_rng(1).normal(size=(len(FRAMES), 6)).tolist(), strict=True):
        message = deserialize_message(pack_imu(5_000_000_007, frame.encode(), values), Imu)
        assert (message.header.stamp.sec, message.header.stamp.nanosec, message.header.frame_id) == (5, 7, frame)
        assert [*xyz(message.angular_velocity), *xyz(message.linear_acceleration)] == values
        assert (message.orientation.w, message.orientation_covariance[0]) == (1.0, -1.0)
        assert not (message.angular_velocity_covariance.any() or message.linear_acceleration_covariance.any())


def test_big_endian_gives_what_ros_reads():
    data = b"\0\0\0\0" + struct.pack(">iII4s37d", 5, 7, 4, b"imu\0", *range(37))
    message = deserialize_message(data, Imu)
    assert unpack_imu(data) == (
        5_000_000_007,
        b"imu",
        (*xyz(message.angular_velocity), *xyz(message.linear_acceleration)),
    )


@pytest.mark.parametrize(("field", "absent"), [("angular_velocity", 0), ("linear_acceleration", 1)])
def test_a_covariance_of_minus_one_means_not_measured(field, absent):
    message = imu("imu", range(6))
    getattr(message, f"{field}_covariance")[0] = -1.0
    assert [math.isnan(value) for value in unpack_imu(serialize_message(message))[2]] == [
        index // 3 == absent for index in range(6)
    ]


def test_odometry_and_transforms_agree_with_ros_for_every_length_of_both_frames():
    random, attitude = np.random.default_rng(2), Rotation.from_euler("xyz", (0.1, 0.2, 2.5))
    for parent, child in itertools.product([*FRAMES[:9], FRAMES[-1]], repeat=2):
        sent = stamped(Odometry(child_frame_id=child), 7, parent)
        put(sent.pose.pose.orientation, 2.0 * attitude.as_quat())
        for vector in (sent.pose.pose.position, sent.twist.twist.linear, sent.twist.twist.angular):
            put(vector, random.normal(size=3))
        sent.pose.covariance[:], sent.twist.covariance[:] = random.normal(size=(2, 36))
        motion = unpack_odometry(serialize_message(sent))
        assert motion.stamp_ns == ZERO_NS + 7
        assert motion.pose.rotation == pytest.approx(attitude.as_matrix())
        assert (motion.rate_rad_s[0], motion.pose_covariance[0, 1]) == (
            sent.twist.twist.angular.x,
            sent.pose.covariance[1],
        )

        back = deserialize_message(pack_odometry(motion, parent, child), Odometry)
        turn, back.pose.pose.orientation = back.pose.pose.orientation, sent.pose.pose.orientation
        assert rotation(turn).as_matrix() == pytest.approx(attitude.as_matrix())
        assert back == sent

        link = ZERO_NS + 7, parent, child, motion.pose
        alone = deserialize_message(pack_transform(*link, for_tf=False), TransformStamped)
        assert deserialize_message(pack_transform(*link), TFMessage).transforms == [alone]
        assert (alone.header, alone.child_frame_id, alone.transform.rotation) == (sent.header, child, turn)
        assert (xyz(alone.transform.translation) == xyz(sent.pose.pose.position)).all()


def test_big_endian_odometry_gives_what_ros_reads():
    data = b"\0\0\0\0" + struct.pack(">iII4sI4s85d", 5, 7, 4, b"map\0", 2, b"b\0", *range(85))
    message, motion = deserialize_message(data, Odometry), unpack_odometry(data)
    assert (motion.stamp_ns, *motion.velocity_m_s) == (5_000_000_007, *xyz(message.twist.twist.linear))
