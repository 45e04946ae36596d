"""The frequent messages in CDR, read and written in place: building one costs more than the maths done with it."""

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ins_aided.geometry.rotations import matrix_from_quaternion, quaternion_from_matrix
from ins_aided.kernels import Array
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.strapdown.pose import Pose

# By the second byte of the encapsulation, which is 1 for little-endian.
_HEAD = {1: struct.Struct("<iII"), 0: struct.Struct(">iII")}
# After the orientation: the rate and the force, each with the first element of its covariance.
_BODY = {1: struct.Struct("<104x4d64x4d"), 0: struct.Struct(">104x4d64x4d")}
_ENCAPSULATION = b"\0\1\0\0"
_FRAME_START = len(_ENCAPSULATION) + _HEAD[1].size
_NOT_MEASURED = -1.0
_NO_ORIENTATION = struct.pack("<5d64x", 0.0, 0.0, 0.0, 1.0, _NOT_MEASURED)
_MOTION = struct.Struct("<3d72x3d72x")
_NOTHING = (math.nan,) * 3
LAST_STAMP_NS = 2**31 * NS_PER_S - 1


class Motion(NamedTuple):
    """What a nav_msgs/Odometry says. Its covariances are 6 × 6."""

    stamp_ns: int
    pose: Pose
    velocity_m_s: Array
    rate_rad_s: Array
    pose_covariance: Array
    twist_covariance: Array


def rotation_of(x: float, y: float, z: float, w: float) -> Array:
    """Others' quaternions may be of any length, or left at zero."""
    norm = math.hypot(x, y, z, w)
    return matrix_from_quaternion((x / norm, y / norm, z / norm, w / norm)) if norm > 0.0 else np.eye(3)


def stamp_of(data: bytes) -> int:
    """Of any serialised message that begins with a header."""
    seconds, nanoseconds, _ = _HEAD[data[1] & 1].unpack_from(data, len(_ENCAPSULATION))
    return int(seconds * NS_PER_S + nanoseconds)


def unpack_imu(data: bytes) -> tuple[int, bytes, tuple[float, ...]]:
    """The stamp, the frame, and the rate and specific force. What the message declares absent is NaN."""
    order = data[1] & 1
    seconds, nanoseconds, length = _HEAD[order].unpack_from(data, len(_ENCAPSULATION))
    body = _BODY[order].unpack_from(data, _FRAME_START + length + _padding(length))
    rate = _NOTHING if body[3] == _NOT_MEASURED else body[:3]
    force = _NOTHING if body[7] == _NOT_MEASURED else body[4:7]
    return seconds * NS_PER_S + nanoseconds, data[_FRAME_START : _FRAME_START + length - 1], rate + force


def pack_imu(stamp_ns: int, frame: bytes, rate_and_force: Sequence[float]) -> bytes:
    """Without an orientation, and with the covariances unknown."""
    length = len(frame) + 1
    head = _HEAD[1].pack(*divmod(stamp_ns, NS_PER_S), length)
    gap = bytes(1 + _padding(length))
    return b"".join((_ENCAPSULATION, head, frame, gap, _NO_ORIENTATION, _MOTION.pack(*rate_and_force)))


def unpack_odometry(data: bytes) -> Motion:
    order, end = "<" if data[1] & 1 else ">", _FRAME_START - 4
    for _ in range(2):  # past the two frames
        end += -end % 4
        end += 4 + struct.unpack_from(f"{order}I", data, end)[0]
    numbers = np.frombuffer(data, f"{order}f8", 85, end + (len(_ENCAPSULATION) - end) % 8).astype(float)
    pose = Pose(numbers[:3], rotation_of(*numbers[3:7].tolist()))
    return Motion(
        stamp_of(data), pose, numbers[43:46], numbers[46:49], numbers[7:43].reshape(6, 6), numbers[49:].reshape(6, 6)
    )


def pack_odometry(motion: Motion, parent: str, child: str) -> bytes:
    rest = motion.pose_covariance, motion.velocity_m_s, motion.rate_rad_s, motion.twist_covariance
    return _placed(b"", motion.stamp_ns, parent, child, motion.pose) + np.concatenate(rest, None, dtype="<f8").tobytes()


def pack_transform(stamp_ns: int, parent: str, child: str, pose: Pose, for_tf: bool = True) -> bytes:
    """A tf2_msgs/TFMessage of one transform, or else that geometry_msgs/TransformStamped alone."""
    return _placed(struct.pack("<I", 1) if for_tf else b"", stamp_ns, parent, child, pose)


def _placed(start: bytes, stamp_ns: int, parent: str, child: str, pose: Pose) -> bytes:
    data = start + struct.pack("<iI", *divmod(stamp_ns, NS_PER_S))
    for frame in (parent.encode() + b"\0", child.encode() + b"\0"):
        data += bytes(-len(data) % 4) + struct.pack("<I", len(frame)) + frame
    numbers = struct.pack("<7d", *pose.position_m.tolist(), *quaternion_from_matrix(pose.rotation))
    return _ENCAPSULATION + data + bytes(-len(data) % 8) + numbers


def _padding(frame_length: int) -> int:
    return -(_HEAD[1].size + frame_length) % 8
