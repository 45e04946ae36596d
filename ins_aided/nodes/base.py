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
from ins_aided.nodes.silence import SILENCE_S, UNPUBLISHED, Silence
from ins_aided.settings import Settings, flatten
from ins_aided.settings.description import Description
from ins_aided.settings.files import changed, with_saved_calibration

# Best effort hears reliable and best-effort drivers alike. A full queue drops its oldest message.
FROM_DRIVERS = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABLE = QoSProfile(depth=1000)
OUTPUT = QoSProfile(depth=50)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_REPORT_PERIOD_S = 1.0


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
        self._silence = Silence(self, sets_clock_aside=not self.settings.device.port)
        self._reported_s = time.monotonic()
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", OUTPUT)
        self.listen(Empty, "ins/reset", lambda _: self.reset(), OUTPUT)
        # On the steady clock, so that a node says what it waits for even while simulated time stands still.
        self.create_timer(_REPORT_PERIOD_S, lambda: self.diagnose(0.5), clock=Clock(clock_type=ClockType.STEADY_TIME))
        relay.nodes.append(self)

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
            self.relay.heard[listener.name] += 1
            callback(message)

        listener = Listener(self, kind, topic, qos, heard, raw)
        self.relay.listeners[listener.name, kind].append(listener)
        return listener

    def listen_to_odometry(self, topic: str, callback: Callable[[bytes], None]) -> None:
        """For the two outputs. A robot always listens to them, so in one process each message would echo."""
        self._odometry_in.append(self.listen(Odometry, topic, callback, OUTPUT, raw=True))

    def silence_on(self, topic: str, needed: bool = True, patience_s: float = SILENCE_S) -> list[str]:
        """A warning if a topic has fallen silent, or if one that is needed has not begun in good time."""
        return self._silence.on(topic, needed, patience_s)

    def diagnose(self, periods: float) -> None:
        """Reports, if it has not for that many periods."""
        if time.monotonic() - self._reported_s >= periods * _REPORT_PERIOD_S:
            self._reported_s = time.monotonic()
            self._diagnose()

    def destroy_node(self) -> None:
        self.relay.nodes.remove(self)
        self._silence.give_clock_back()
        super().destroy_node()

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
        self._silence.tick()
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
            if (kind := re.sub(rf"[-+\d.]+|{UNPUBLISHED}", "", warning)) not in self._logged:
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
