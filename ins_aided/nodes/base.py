"""What the five nodes share: parameters, diagnostics, topics and the reset."""

import json
import re
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Empty

from ins_aided.nodes.relay import Listener, Relay
from ins_aided.settings import Settings, flatten
from ins_aided.settings.description import Description
from ins_aided.settings.files import changed, with_saved_calibration

# Best effort hears reliable and best-effort drivers alike. A full queue drops its oldest message.
FROM_DRIVERS = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABLE = QoSProfile(depth=1000)
OUTPUT = QoSProfile(depth=50)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_SILENCE_S = 2.0
# What has never come may still be starting. A node of ours that is there names the cause itself, and gets longer.
_START_S, _OUR_START_S = 10.0, 30.0
_UNPUBLISHED = ", which nobody publishes"


@dataclass
class Report:
    state: str  # shown when there is no warning
    warnings: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)

    def wait(self, what: str, is_overdue: bool) -> None:
        self.state = what
        if is_overdue and not self.warnings:
            self.warnings.append(what)


class InsNode(Node):
    def __init__(self, name: str, relay: Relay) -> None:
        super().__init__(name)
        self.relay = relay
        self.settings = self._declare_settings()
        self._odometry_in: list[Listener] = []
        self._logged: set[str] = set()
        self._started_s = time.monotonic()
        self._clock_in = None if self.settings.device.port else self._set_clock_aside()
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", OUTPUT)
        self.listen(Empty, "ins/reset", lambda _: self.reset(), OUTPUT)
        # On the steady clock, so that a node says what it waits for even while simulated time stands still.
        self.create_timer(1.0, self._diagnose, clock=Clock(clock_type=ClockType.STEADY_TIME))

    @abstractmethod
    def reset(self) -> None:
        """Starts over."""

    @abstractmethod
    def report(self) -> Report:
        """Called once a second."""

    def sender(self, kind: Any, topic: str, qos: QoSProfile) -> Callable[[Any], None]:
        return self.relay.sender(self.create_publisher(kind, topic, qos))

    def listen(
        self, kind: Any, topic: str, callback: Callable[[Any], None], qos: QoSProfile, raw: bool = False
    ) -> Listener:
        def heard(message: Any) -> None:
            self.relay.heard_s[listener.name] = time.monotonic()
            callback(message)

        listener = Listener(self, kind, topic, qos, heard, raw)
        self.relay.listeners[listener.name, kind].append(listener)
        return listener

    def listen_to_odometry(self, topic: str, callback: Callable[[bytes], None]) -> None:
        """For the two outputs. A robot always listens to them, so in one process each message would echo."""
        self._odometry_in.append(self.listen(Odometry, topic, callback, OUTPUT, raw=True))

    def silence_on(self, topic: str, needed: bool = True) -> list[str]:
        """A warning if a topic has fallen silent, or if one that is needed has not begun in good time."""
        name, now_s = self.resolve_topic_name(topic), time.monotonic()
        published, heard_s = self.count_publishers(name), self.relay.heard_s.get(name)
        if heard_s is None:
            patience_s = _OUR_START_S if published and topic.startswith("ins/") else _START_S
            silent = needed and now_s - self._started_s > patience_s
        else:
            silent = now_s - heard_s > _SILENCE_S
        return [f"waiting for {name}" + ("" if published else _UNPUBLISHED)] if silent else []

    def destroy_node(self) -> None:
        if self._clock_in:
            self._subscriptions.append(self._clock_in)
        super().destroy_node()

    def _set_clock_aside(self) -> Any:
        """A simulator's /clock may come at 1 kHz, and only the diagnostics' stamps need it: it is read for them."""
        subscription = next((each for each in self.subscriptions if each.msg_type.__name__ == "Clock"), None)
        if subscription:
            self._subscriptions.remove(subscription)
        return subscription

    def _read_clock(self, subscription: Any) -> None:
        with subscription.handle:
            while taken := subscription.handle.take_message(subscription.msg_type, False):
                subscription.callback(taken[0])

    def _declare_settings(self) -> Settings:
        # rclpy's public way to see every override fails on an empty list, which reaches it without a type or a value.
        overrides = self._parameter_overrides
        given = {name: () if each.value is None else each.value for name, each in overrides.items()}
        settings = with_saved_calibration(changed(Settings(), given, self.get_name()))
        for name, value, description in flatten(settings):
            descriptor = ParameterDescriptor(
                description=description.text + (f" [{description.unit}]" if description.unit else ""),
                additional_constraints=_constraints(description),
                read_only=value != (),
                dynamic_typing=True,
            )
            plain = list(value) if isinstance(value, tuple) else value
            self.declare_parameter(name, plain, descriptor, ignore_override=True)
            if value == ():  # which was declared as bytes
                kind = Parameter.Type.STRING_ARRAY if description.choices else Parameter.Type.DOUBLE_ARRAY
                self.set_parameters([Parameter(name, kind, [])])
                self.describe_parameter(name).read_only = True
        return settings

    def _diagnose(self) -> None:
        for listener in self._odometry_in:
            listener.spare_echoes()
        if self._clock_in:
            self._read_clock(self._clock_in)
        report = self.report()
        topics = (subscription.topic_name for subscription in self.subscriptions)
        report.facts["unpublished_inputs"] = [topic for topic in topics if not self.count_publishers(topic)]
        status = DiagnosticStatus(
            level=DiagnosticStatus.WARN if report.warnings else DiagnosticStatus.OK,
            name=self.get_fully_qualified_name().lstrip("/"),
            hardware_id="ins_aided",
            message=" | ".join(report.warnings) or report.state,
            values=[KeyValue(key=key, value=value) for key, value in _key_values(report.facts, "")],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
        # Each kind of warning is logged once, whatever its figures.
        for warning in report.warnings:
            if (kind := re.sub(rf"[-+\d.]+|{_UNPUBLISHED}", "", warning)) not in self._logged:
                self._logged.add(kind)
                self.get_logger().warning(warning)


def _constraints(description: Description) -> str:
    low, high = description.limits
    return ", ".join(description.choices) or (f"from {low:g} to {high:g}" if high < float("inf") else "")


def _key_values(facts: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in facts.items():
        if isinstance(value, dict) and value:
            yield from _key_values(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
