"""Receives an IMU topic, and gives up its oldest samples when the node cannot keep up."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu

from ins_aided.nodes.base import InsNode
from ins_aided.nodes.wire import unpack_imu
from ins_aided.recordings.ros_inputs import IMU
from ins_aided.sensors.epochs import Epoch, EpochCutter
from ins_aided.sensors.samples import NS_PER_S, ImuSamples

# A shorter stall is caught up with. After a longer one, a gap that the filter bridges is better than a stale pose.
_LONGEST_WAIT_NS = 3 * NS_PER_S
_CHECK_PERIOD_S = 0.2
_BEHIND_NS, _OVERLOAD_LASTS_S = NS_PER_S, 10.0
_START_NS = 10 * NS_PER_S  # within which to align and to find the other nodes
# More than the longest wait at 2 kHz, so that it is this node and not DDS that drops them.
_DEPTH = 10_000
_MEND = "lower the IMU's rate or odom.rate_hz, or free a core"


class ImuStream:
    """Hands the samples on in batches that end where a period of `rate_hz` does; for a rate of 0, one by one."""

    def __init__(
        self, node: InsNode, rate_hz: int, on_samples: Callable[[ImuSamples], None], from_driver: bool = False
    ) -> None:
        self._node, self._on_samples = node, on_samples
        self._topic = IMU.topic if from_driver else "ins/imu"
        self._received = self._shed = 0
        self._check_s, self._caught_up_ns = 0.0, time.monotonic_ns()
        self._behind_checks = 0
        self._first_ns: int | None = None
        self._last_ns = 0
        self._unseen: int | None = None  # how many the publisher had sent that this node never met, at the last check
        self._frame = b""
        self._period_ns = NS_PER_S // rate_hz if rate_hz else 0
        self._period = 0
        self._stamps_ns: list[int] = []
        self._rows: list[tuple[float, ...]] = []
        reliability = ReliabilityPolicy.BEST_EFFORT if from_driver else ReliabilityPolicy.RELIABLE
        qos = QoSProfile(depth=_DEPTH, reliability=reliability)
        # Samples handed over in memory have no queue: in one process, a backlog gathers before imu_bridge alone.
        self._listener = node.listen(Imu, self._topic, self._receive, qos, raw=True)
        self._listener.on_dds = self._on_message
        self._name = self._listener.name

    @property
    def frame(self) -> str:
        return self._frame.decode(errors="replace").lstrip("/")

    @property
    def is_past_start(self) -> bool:
        return self._first_ns is not None and abs(self._last_ns - self._first_ns) > _START_NS

    @property
    def is_overloaded(self) -> bool:
        """Lately, anywhere in this process."""
        return time.monotonic() - self._node.relay.behind_s < _OVERLOAD_LASTS_S

    def is_silent(self) -> bool:
        return bool(self._node.silence_on(self._topic, needed=False))

    def awaited(self) -> str:
        return "" if self._received else f"waiting for {self._name}"

    def facts(self) -> dict[str, Any]:
        return {"imu_samples": self._received, "imu_samples_shed": self._shed}

    def warnings(self) -> list[str]:
        warnings = self._node.silence_on(self._topic)
        if self._shed:
            warnings.append(f"overloaded: dropped the oldest {self._shed} samples of {self._name}; {_MEND}")
        elif self._behind_checks > 1:  # one stall, which is caught up with, is no overload
            warnings.append(f"overloaded: over a second behind {self._name}; {_MEND}")
        return warnings

    def _on_message(self, data: bytes) -> None:
        now_s = time.monotonic()
        if now_s >= self._check_s:
            self._check_s = now_s + _CHECK_PERIOD_S
            data = self._after_backlog(data)
        self._listener.receive(data)

    def _after_backlog(self, data: bytes) -> bytes:
        """The message to go on with. The events executor cannot say when one came, so the next in line is asked."""
        following = self._listener.take()
        if following is None:
            self._unseen, self._caught_up_ns, self._behind_checks = None, time.monotonic_ns(), 0
            return data
        # Cyclone DDS may not say when it came, and the sender's clock may differ. No wait outlasts the backlog.
        came_ns = following[1].get("received_timestamp") or following[1].get("source_timestamp") or 0
        waited_ns = min(time.time_ns() - came_ns, time.monotonic_ns() - self._caught_up_ns)
        self._behind_checks = self._behind_checks + 1 if waited_ns > _BEHIND_NS else 0
        if self._behind_checks:
            self._node.relay.behind_s = time.monotonic()
        # Samples that are taken out of turn must not overtake the readings, which would then count as late.
        for feed in self._node.relay.feeds.values():
            feed.listener.drain()
        stale = waited_ns > _LONGEST_WAIT_NS
        if not stale:
            self._receive(data)
        while stale:
            self._shed += 1
            newer = self._listener.take()
            stale, following = newer is not None, newer or following
        self._count_overflow(following[1].get("publication_sequence_number"), waited_ns)
        return bytes(following[0])

    def _count_overflow(self, number: int | None, waited_ns: int) -> None:
        """What goes missing during a backlog was pushed out of the queue. Humble does not number its messages."""
        unseen = number - self._received - self._shed if number else None
        backlog = waited_ns > NS_PER_S and self._node.count_publishers(self._name) == 1
        if backlog and unseen is not None and self._unseen is not None and unseen > self._unseen:
            self._shed += unseen - self._unseen
        else:
            self._unseen = unseen

    def _receive(self, data: bytes) -> None:
        stamp_ns, self._frame, row = unpack_imu(data)
        self._received, self._last_ns = self._received + 1, stamp_ns
        if self._first_ns is None:
            self._first_ns = stamp_ns
        self._stamps_ns.append(stamp_ns)
        self._rows.append(row)
        if self._period_ns:
            if stamp_ns // self._period_ns == self._period:
                return
            self._period = stamp_ns // self._period_ns
        stamps_ns, rows = np.array(self._stamps_ns, np.int64), np.array(self._rows)
        self._stamps_ns, self._rows = [], []
        self._on_samples(ImuSamples(stamps_ns, rows[:, :3], rows[:, 3:]))


class EpochStream(ImuStream):
    """ins/imu as epochs. The nodes of one process share a stream, unless their parameters or remappings differ."""

    def __init__(self, node: InsNode) -> None:
        super().__init__(node, node.settings.filter.rate_hz, self._cut)
        self._takers: list[Callable[[Epoch], None]] = []
        self.restart()

    @classmethod
    def join(cls, node: InsNode, on_epoch: Callable[[Epoch], None]) -> "EpochStream":
        key = node.resolve_topic_name("ins/imu"), node.settings.filter.rate_hz, node.settings.imu
        stream = node.relay.epoch_streams[key] = node.relay.epoch_streams.get(key) or cls(node)
        stream._takers.append(on_epoch)
        return stream

    def restart(self) -> None:
        self._first_ns = None
        self._cutter = EpochCutter(self._node.settings.filter.rate_hz, self._node.settings.imu)

    def _cut(self, samples: ImuSamples) -> None:
        for epoch in self._cutter.cut(samples):
            for on_epoch in self._takers:
                on_epoch(epoch)
