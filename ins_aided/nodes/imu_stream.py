"""Receives an IMU topic, and gives up its oldest samples when the node cannot keep up."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu

from ins_aided.nodes import arrivals
from ins_aided.nodes.base import InsNode
from ins_aided.nodes.wire import unpack_imu
from ins_aided.recordings.ros_inputs import IMU
from ins_aided.sensors.clock_spans import LEAST_STEP_NS
from ins_aided.sensors.epochs import Epoch, EpochCutter
from ins_aided.sensors.samples import NS_PER_S, ImuSamples
from ins_aided.sensors.steady_clock import SteadyClock, steps_in_words

# A shorter stall is caught up with. After a longer one, a gap that the filter bridges is better than a stale pose.
_LONGEST_WAIT_NS = 3 * NS_PER_S
_CHECK_PERIOD_S = 0.2
_BEHIND_NS = NS_PER_S
_NEWS_LASTS_S = 10.0  # of an overload, or of a step of the clock
_OVERDUE_PERIODS = 1.1
_START_NS = 10 * NS_PER_S  # within which to align and to find the other nodes
# More than the longest wait at 2 kHz, so that it is this node and not DDS that drops them.
_DEPTH = 10_000
_MEND = "lower the IMU's rate or odom.rate_hz, or free a core"


class ImuStream:
    """Hands the samples on in batches that end where a period of `rate_hz` does; for a rate of 0, one by one.

    Those from imu_bridge are handed on in steady time.
    """

    def __init__(
        self, node: InsNode, rate_hz: int, on_samples: Callable[[ImuSamples], None], from_driver: bool = False
    ) -> None:
        self._node, self._on_samples = node, on_samples
        self._topic = IMU.topic if from_driver else "ins/imu"
        self.clock = SteadyClock(node.get_parameter("use_sim_time").value)
        self.clock.on_step.append(self._on_step)
        self._pace = None if from_driver else arrivals.Pace()
        self._received = self._shed = self._shed_lately = 0
        self._shed_s = self._stepped_s = -math.inf
        self._check_s, self._caught_up_ns = 0.0, time.monotonic_ns()
        self._behind_checks = 0
        self._first_ns: int | None = None
        self._last_ns = self._last_raw_ns = 0
        self._unseen: int | None = None  # how many the publisher had sent that this node never met, at the last check
        self._frame = b""
        self._period_ns = NS_PER_S // rate_hz if rate_hz else 0
        self._period = 0
        self._stamps_ns: list[int] = []
        self._rows: list[Sequence[float]] = []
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
        return time.monotonic() - self._node.relay.behind_s < _NEWS_LASTS_S

    def is_silent(self) -> bool:
        return bool(self._node.silence_on(self._topic, needed=False))

    def awaited(self) -> str:
        return "" if self._received else f"waiting for {self._name}"

    def facts(self) -> dict[str, Any]:
        return {"imu_samples": self._received, "imu_samples_shed": self._shed}

    def warnings(self) -> list[str]:
        warnings = self._node.silence_on(self._topic)
        if time.monotonic() - self._shed_s < _NEWS_LASTS_S:
            warnings.append(f"overloaded: dropped the oldest {self._shed_lately} samples of {self._name}; {_MEND}")
        elif self._behind_checks > 1 and self.is_overloaded:  # one stall, which is caught up with, is no overload
            warnings.append(f"overloaded: over a second behind {self._name}; {_MEND}")
        return warnings

    def clock_warnings(self) -> list[str]:
        return [steps_in_words(self.clock.steps)] if time.monotonic() - self._stepped_s < _NEWS_LASTS_S else []

    def _on_step(self, _: object) -> None:
        self._stepped_s = time.monotonic()

    def _on_message(self, data: bytes) -> None:
        now_s = time.monotonic()
        if now_s < self._check_s:
            self._listener.receive(data)
            return
        self._check_s = now_s + _CHECK_PERIOD_S
        self._listener.receive(self._after_backlog(data))
        # The events executor serves its timers in turn with the messages, so in a backlog they are as late as those.
        for node in self._node.relay.nodes:
            node.diagnose(_OVERDUE_PERIODS)

    def _after_backlog(self, data: bytes) -> bytes:
        """The message to go on with. The events executor cannot say when one came, so the next in line is asked."""
        asked_ns, following = time.time_ns(), self._listener.take()
        if following is None:
            self._unseen, self._caught_up_ns, self._behind_checks = None, time.monotonic_ns(), 0
            return data
        # No wait outlasts the backlog, whatever the clocks of those stamps have done.
        waited_ns = min(arrivals.waited_ns(following[1], asked_ns), time.monotonic_ns() - self._caught_up_ns)
        self._behind_checks = self._behind_checks + 1 if waited_ns > _BEHIND_NS else 0
        if self._behind_checks:
            self._node.relay.behind_s = time.monotonic()
        # Samples that are taken out of turn must not overtake the readings, which would then count as late.
        self._take_readings()
        stale = waited_ns > _LONGEST_WAIT_NS
        if not stale:
            self._receive(data)
        while stale:
            self._count_shed(1)
            newer = self._listener.take()
            stale, following = newer is not None, newer or following
        self._count_overflow(following[1].get("publication_sequence_number"), waited_ns)
        return bytes(following[0])

    def _take_readings(self) -> None:
        for feed in self._node.relay.feeds.values():
            feed.listener.drain()

    def _count_shed(self, count: int) -> None:
        earlier = self._shed_lately if time.monotonic() - self._shed_s < _NEWS_LASTS_S else 0
        self._shed, self._shed_lately, self._shed_s = self._shed + count, earlier + count, time.monotonic()

    def _count_overflow(self, number: int | None, waited_ns: int) -> None:
        """What goes missing during a backlog was pushed out of the queue. Humble does not number its messages."""
        unseen = number - self._received - self._shed if number else None
        backlog = waited_ns > NS_PER_S and self._node.count_publishers(self._name) == 1
        if backlog and unseen is not None and self._unseen is not None and unseen > self._unseen:
            self._count_shed(unseen - self._unseen)
        else:
            self._unseen = unseen

    def _receive(self, data: bytes) -> None:
        stamp_ns, self._frame, row = unpack_imu(data)
        self._received += 1
        if self._pace is None:
            self._batch(stamp_ns, row)
            return
        took_ns = self._pace.took_ns(stamp_ns, time.monotonic_ns())
        if stamp_ns - self._last_raw_ns > LEAST_STEP_NS or self.clock.is_undecided:
            self._take_readings()  # they tell a step from a gap
        self._last_raw_ns = stamp_ns
        for sample in self.clock.one((stamp_ns, list(row)), took_ns):
            self._batch(*sample)

    def _batch(self, stamp_ns: int, row: Sequence[float]) -> None:
        self._last_ns = stamp_ns
        if self._first_ns is None:
            self._first_ns = stamp_ns
        self._stamps_ns.append(stamp_ns)
        self._rows.append(row)
        if self._period_ns:
            before, self._period = self._period, (stamp_ns - self.clock.offset_ns) // self._period_ns
            if before == self._period:
                return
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
        for epoch in self._cutter.cut(samples, self.clock.offset_ns):
            for on_epoch in self._takers:
                on_epoch(epoch)
