"""sensor_msgs/Imu in CDR, read and written in place: building the message costs more than the maths done with it."""

import math
import struct
from collections.abc import Sequence

from ins_aided.sensors.samples import NS_PER_S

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


def _padding(frame_length: int) -> int:
    return -(_HEAD[1].size + frame_length) % 8
