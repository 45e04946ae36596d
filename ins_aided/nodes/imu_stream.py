"""Receives ins/imu in batches that end where an epoch does."""

import struct
from collections.abc import Callable

import numpy as np
from sensor_msgs.msg import Imu

from ins_aided.nodes.base import RELIABLE, InsNode
from ins_aided.sensors.samples import NS_PER_S, ImuSamples

# sensor_msgs/Imu in CDR, read in place: building the message costs more than all the maths done with it.
_HEAD = {1: struct.Struct("<iII"), 0: struct.Struct(">iII")}
_BODY = {1: struct.Struct("<104x3d72x3d"), 0: struct.Struct(">104x3d72x3d")}
_ENCAPSULATION = 4


def unpack_imu(data: bytes) -> tuple[int, bytes, tuple[float, ...]]:
    """The stamp, the frame, and the rate and specific force of a serialised message."""
    order, head = data[1] & 1, _HEAD[data[1] & 1]
    seconds, nanoseconds, length = head.unpack_from(data, _ENCAPSULATION)
    start = _ENCAPSULATION + head.size
    body = _ENCAPSULATION + (head.size + length + 7) // 8 * 8
    return seconds * NS_PER_S + nanoseconds, data[start : start + length - 1], _BODY[order].unpack_from(data, body)


class ImuStream:
    def __init__(self, node: InsNode, rate_hz: int, on_samples: Callable[[ImuSamples], None]) -> None:
        self.count = 0
        self._frame = b""
        self._period_ns = NS_PER_S // rate_hz
        self._period = 0
        self._on_samples = on_samples
        self._stamps_ns: list[int] = []
        self._rows: list[tuple[float, ...]] = []
        node.listen(Imu, "ins/imu", self._receive, RELIABLE, raw=True)

    @property
    def frame(self) -> str:
        return self._frame.decode(errors="replace")

    def _receive(self, data: bytes) -> None:
        stamp_ns, self._frame, row = unpack_imu(data)
        self.count += 1
        self._stamps_ns.append(stamp_ns)
        self._rows.append(row)
        if stamp_ns // self._period_ns != self._period:
            self._period = stamp_ns // self._period_ns
            stamps_ns, rows = np.array(self._stamps_ns, np.int64), np.array(self._rows)
            self._stamps_ns, self._rows = [], []
            self._on_samples(ImuSamples(stamps_ns, rows[:, :3].copy(), rows[:, 3:].copy()))
