"""Subscribes a node to the readings that its stages take."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import Any

from rclpy.clock import Clock, ClockType

from ins_aided.alignment.result import Alignment
from ins_aided.nodes import messages
from ins_aided.nodes.base import FROM_DRIVERS, LATCHED, RELIABLE, InsNode
from ins_aided.nodes.silence import SILENCE_S
from ins_aided.recordings.inputs import INPUT_OF_KIND
from ins_aided.recordings.ros_inputs import ODOMETRY, ROS_INPUTS, TWIST_WITH_COVARIANCE
from ins_aided.sensors.samples import NS_PER_S, MagneticField, Standstill
from ins_aided.sensors.steady_clock import Source, SteadyClock

# What the stages get from another node rather than from a driver, on the common clock already.
FROM_NODES: dict[type, Any] = {
    MagneticField: ("ins/mag", ROS_INPUTS[MagneticField].types, ROS_INPUTS[MagneticField].reading_of, RELIABLE),
    Standstill: ("ins/zupt", (TWIST_WITH_COVARIANCE,), messages.standstill_of, RELIABLE),
    Alignment: ("ins/alignment", (ODOMETRY,), messages.alignment_of, LATCHED),
}
_LOOK_PERIOD_S, _LOOKS = 0.05, 200  # while the drivers are coming up too; later, once a second
_SPACINGS, _SILENT_SPACINGS = 10, 3.0  # an input is silent after so many of the longest of its last spacings


class _Feed:
    """One topic, for all the nodes of a process.

    DDS lets a process give a topic one type only. It listens for the usual one from the start, so as to miss nothing,
    and changes over when the publisher turns out to have another.
    """

    def __init__(self, node: InsNode, topic: str, types: tuple[str, ...], reading_of: Any, qos: Any) -> None:
        self.takers: list[Callable[[Any, str], None]] = []
        self._node, self._types, self._type, self._reading_of = node, types, types[0], reading_of
        self._listen = lambda: node.listen(messages.class_of(self._type), topic, self._receive, qos)
        self.listener = self._listen()

    def follow_type(self) -> list[str]:
        """Warns of a type that cannot be read."""
        if not self.listener.subscription:
            with suppress(RuntimeError):  # while the executor still holds the old subscription
                self.listener = self._listen()
            return []
        name = self.listener.name
        offered = [each.topic_type for each in self._node.get_publishers_info_by_topic(name)]
        if not offered or self._type in offered:
            return []
        if offered[0] not in self._types:
            return [f"{name} is {offered[0]}, but must be {' or '.join(self._types)}"]
        self._type = offered[0]
        self.listener.close()
        return []

    def _receive(self, message: Any) -> None:
        reading, frame = self._reading_of(message), message.header.frame_id.lstrip("/")
        for take in self.takers:
            take(reading, frame)


class Readings:
    """Hands them on in steady time."""

    def __init__(
        self, node: InsNode, clock: SteadyClock, takes: Iterable[type], on_reading: Callable[[Any], None]
    ) -> None:
        self.frames: dict[type, str] = {}  # of each kind's last message
        self._node, self._on_reading = node, on_reading
        self._own: list[_Feed] = []  # those that no other node of this process had opened
        self._sources = {kind: clock.source(kind) for kind in {**ROS_INPUTS, **FROM_NODES} if kind in takes}
        for kind in self._sources:
            self._subscribe(kind)
        self._looks = 0
        self._timer = node.create_timer(_LOOK_PERIOD_S, self._look, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def warnings(self) -> list[str]:
        """Call it once a second."""
        return [warning for feed in self._own for warning in feed.follow_type()]

    def silence_of(self, kind: type) -> list[str]:
        """A warning if a driver's readings have stopped. It takes three to show how often they come."""
        if kind in FROM_NODES or kind not in self._sources:
            return []
        stamps_ns = islice(reversed(self._sources[kind].stamps_ns), _SPACINGS + 1)
        spacings_s = [(later - earlier) / NS_PER_S for later, earlier in pairwise(stamps_ns)]
        patience_s = max(SILENCE_S, _SILENT_SPACINGS * max(spacings_s)) if len(spacings_s) > 1 else math.inf
        return self._node.silence_on(ROS_INPUTS[kind].topic, False, patience_s)

    def _look(self) -> None:
        self.warnings()
        self._looks += 1
        if self._looks >= _LOOKS or not self._own:
            self._timer.cancel()

    def _subscribe(self, kind: type) -> None:
        node, row = self._node, None if kind in FROM_NODES else ROS_INPUTS[kind]
        topic, *rest = (row.topic, row.types, row.reading_of, FROM_DRIVERS) if row else FROM_NODES[kind]
        key, feeds = (node.resolve_topic_name(topic), kind), node.relay.feeds
        if key not in feeds:
            feeds[key] = _Feed(node, topic, *rest)
            self._own += [feeds[key]] if row else []
        offset_s = getattr(node.settings, INPUT_OF_KIND[kind].clock).time_offset_s if row else 0.0
        feeds[key].takers.append(partial(self._take, self._sources[kind], round(offset_s * NS_PER_S)))

    def _take(self, source: Source, offset_ns: int, reading: Any, frame: str) -> None:
        self.frames[type(reading)] = frame
        reading = replace(reading, stamp_ns=reading.stamp_ns + offset_ns) if offset_ns else reading
        source.take_reading(reading, self._on_reading)
