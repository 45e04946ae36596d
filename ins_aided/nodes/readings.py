"""Subscribes a node to the readings that its stages take."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from ins_aided.alignment.result import Alignment
from ins_aided.nodes import messages
from ins_aided.nodes.base import FROM_DRIVERS, LATCHED, RELIABLE, InsNode
from ins_aided.recordings.inputs import INPUT_OF_KIND
from ins_aided.recordings.ros_inputs import ODOMETRY, ROS_INPUTS, TWIST_WITH_COVARIANCE
from ins_aided.sensors.samples import NS_PER_S, MagneticField, Standstill

# What the stages get from another node rather than from a driver, on the common clock already.
FROM_NODES: dict[type, Any] = {
    MagneticField: ("ins/mag", ROS_INPUTS[MagneticField].types, ROS_INPUTS[MagneticField].reading_of, RELIABLE),
    Standstill: ("ins/zupt", (TWIST_WITH_COVARIANCE,), messages.standstill_of, RELIABLE),
    Alignment: ("ins/alignment", (ODOMETRY,), messages.alignment_of, LATCHED),
}


class Readings:
    def __init__(self, node: InsNode, takes: Iterable[type], on_reading: Callable[[Any], None]) -> None:
        self.frames: dict[type, str] = {}  # of each kind's last message
        self._node, self._on_reading = node, on_reading
        self._unheard = [kind for kind in {**ROS_INPUTS, **FROM_NODES} if kind in takes]
        self.warnings()

    def warnings(self) -> list[str]:
        """Call it once a second: a topic that may have several types is subscribed to once it has a publisher."""
        return [warning for kind in list(self._unheard) for warning in self._subscribe(kind)]

    def _subscribe(self, kind: type) -> list[str]:
        node, row = self._node, None if kind in FROM_NODES else ROS_INPUTS[kind]
        topic, types, reading_of, qos = (
            (row.topic, row.types, row.reading_of, FROM_DRIVERS) if row else FROM_NODES[kind]
        )
        offset_ns = round(getattr(node.settings, INPUT_OF_KIND[kind].clock).time_offset_s * NS_PER_S) if row else 0

        def receive(message: Any) -> None:
            reading, self.frames[kind] = reading_of(message), message.header.frame_id.lstrip("/")
            self._on_reading(replace(reading, stamp_ns=reading.stamp_ns + offset_ns) if offset_ns else reading)

        name = node.resolve_topic_name(topic)
        offered = [each.topic_type for each in node.get_publishers_info_by_topic(name)] if types[1:] else types
        for type_name in offered[:1]:
            if type_name not in types:
                return [f"{name} is {type_name}, but must be {' or '.join(types)}"]
            node.listen(messages.class_of(type_name), topic, receive, qos)
            self._unheard.remove(kind)
        return []
