"""Hands messages in memory to the nodes of the same process, and puts them on DDS only while someone else listens.

The publishers and subscriptions still exist in DDS, so remapping and other publishers work as between processes.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message, serialize_message

_ENCAPSULATION = 4  # bytes that DDS may rewrite; it may also pad the end
_message_of = lru_cache(maxsize=16)(deserialize_message)  # two nodes take each fix, and building it is the cost


class Listener:
    """Calls back with each message, or if `raw` with its bytes."""

    def __init__(
        self, node: Any, kind: Any, topic: str, qos: QoSProfile, callback: Callable[[Any], None], raw: bool
    ) -> None:
        self._callback, self._kind, self._raw = callback, kind, raw
        self.on_dds: Callable[[bytes], None] = self.receive
        # rclpy can neither ignore local publishers nor say who sent a message, so an echo is known by its bytes.
        self.echoes: deque[bytes] = deque()
        self._node, self.name = node, node.resolve_topic_name(topic)
        self._subscribe = lambda: node.create_subscription(kind, topic, self._unless_echo, qos, raw=True)
        self.subscription = self._subscribe()

    def spare_echoes(self) -> None:
        """Leaves DDS while this process is the topic's only publisher, and returns when it is not."""
        alone = (self.name, self._kind) in self._node.relay.published and self._node.count_publishers(self.name) == 1
        if alone and self.subscription:
            self._node.destroy_subscription(self.subscription)
            self.subscription, self.echoes = None, deque()
        elif not alone and not self.subscription:
            self.subscription = self._subscribe()

    def close(self) -> None:
        self._node.relay.listeners[self.name, self._kind].remove(self)
        self._node.destroy_subscription(self.subscription)
        self.subscription = None

    def receive(self, message: Any) -> None:
        if isinstance(message, bytes) != self._raw:
            message = serialize_message(message) if self._raw else _message_of(message, self._kind)
        self._callback(message)

    def take(self) -> Any:
        """The next message in DDS's queue and what DDS says of it, or None."""
        handle = self.subscription.handle
        with handle:
            while (taken := handle.take_message(self._kind, True)) and self._is_echo(taken[0]):
                pass
        return taken

    def drain(self) -> None:
        while self.subscription and (taken := self.take()):
            self.on_dds(bytes(taken[0]))

    def _unless_echo(self, data: bytes) -> None:
        if not self._is_echo(data):
            self.on_dds(data)

    def _is_echo(self, data: bytes) -> bool:
        place = next((n for n, sent in enumerate(self.echoes, 1) if data.startswith(sent, _ENCAPSULATION)), 0)
        for _ in range(place):  # those before it were pushed out of a full queue
            self.echoes.popleft()
        return place > 0


class Relay:
    """What the nodes of one process share."""

    def __init__(self) -> None:
        self.listeners: defaultdict[tuple[str, Any], list[Listener]] = defaultdict(list)  # by full name and type
        self.published: set[tuple[str, Any]] = set()
        self.epoch_streams: dict[Any, Any] = {}
        self.feeds: dict[Any, Any] = {}  # of readings
        self.heard: Counter[str] = Counter()  # the messages of each topic, by its full name
        self.nodes: list[Any] = []
        self.behind_s = -math.inf  # when this process was last well behind the IMU

    def sender(self, publisher: Any) -> Callable[[Any], None]:
        """A function that publishes a message or its bytes. The listeners in this process run before it returns."""
        self.published.add(key := (publisher.topic_name, publisher.msg_type))
        listeners = self.listeners[key]
        latched = publisher.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL  # DDS keeps it for late comers

        def send(message: Any) -> None:
            on_dds = [listener for listener in listeners if listener.subscription]
            if latched or publisher.get_subscription_count() > len(on_dds):
                data = serialize_message(message) if on_dds and not isinstance(message, bytes) else message
                publisher.publish(data)
                for listener in on_dds:
                    listener.echoes.append(data[_ENCAPSULATION:])
            for listener in listeners:
                listener.receive(message)

        return send
