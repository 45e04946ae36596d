"""The hand-read CDR against ROS's own."""

import math
import struct

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from rig import ZERO_NS, put, stamped, xyz
from sensor_msgs.msg import Imu

from ins_aided.nodes.wire import pack_imu, stamp_of, unpack_imu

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
