"""Plays a recording to the five nodes over DDS, and rebuilds the trajectory from their topics.

It sends one epoch at a time and waits for the answers, so it goes as fast as the nodes can and never overruns them.
"""

import json
import time
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Imu, MagneticField, NavSatFix
from std_msgs.msg import Bool

from ins_aided.errors import InputError
from ins_aided.fusion.solution import Solution
from ins_aided.geometry.earth import TangentPlane
from ins_aided.geometry.rotations import about_z, skew
from ins_aided.nodes import messages
from ins_aided.nodes.base import LATCHED, RELIABLE
from ins_aided.nodes.executor import make_executor
from ins_aided.recordings.messages import fix_of, stamp_ns_of
from ins_aided.recordings.recording import Recording
from ins_aided.recordings.trajectory import Trajectory
from ins_aided.sensors.conditioning import Conditioner
from ins_aided.sensors.epochs import Epoch, EpochCutter
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.settings import Settings
from ins_aided.settings.files import NODE_NAMES

# Each input topic, its type, and how many of the nodes take it.
_INPUTS = {
    "imu/data_raw": (Imu, 1),
    "imu/mag": (MagneticField, 1),
    "gps/fix": (NavSatFix, 2),
    "gps/vel": (TwistStamped, 1),
    "wheel/odometry": (Odometry, 2),
}
_PATIENCE_S = 60.0
_ALIGNMENT_PATIENCE_S = 0.5


class Player(Node):
    def __init__(self, settings: Settings, check_nodes: Callable[[], None]) -> None:
        super().__init__("replay")
        self._statuses: dict[str, tuple[dict[str, Any], list[str]]] = {}  # each node's facts and warnings
        self._sent = 0  # samples that should come through imu_bridge
        self._settings, self._check_nodes = settings, check_nodes
        self._outputs = {topic: self.create_publisher(kind, topic, RELIABLE) for topic, (kind, _) in _INPUTS.items()}
        self._odometry: list[Any] = []
        self._planes: list[tuple[int, TangentPlane]] = []
        self._resting_ns: set[int] = set()
        self._verdicts = self._offset_ns = 0
        self._aligned_ns: int | None = None
        self._has_heading = False
        self.create_subscription(Odometry, "odometry/filtered", self._odometry.append, RELIABLE)
        self.create_subscription(Bool, "ins/stationary", self._on_verdict, RELIABLE)
        self.create_subscription(TwistStamped, "ins/at_rest", self._on_rest, RELIABLE)
        self.create_subscription(Odometry, "ins/alignment", self._on_alignment, LATCHED)
        self.create_subscription(NavSatFix, "ins/datum", self._on_datum, LATCHED)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, RELIABLE)
        self._executor = make_executor()
        self._executor.add_node(self)

    def play(self, recording: Recording, speed: float, on_progress: Callable[[float], None]) -> Trajectory:
        self._wait_for_nodes()
        imu, readings = recording.imu, recording.readings()
        reading_stamps_ns = [reading.stamp_ns for reading in readings]
        # ROS time cannot be negative. Whole seconds leave the epochs where they are.
        self._offset_ns = max(1 - min([int(imu.stamps_ns.min()), *reading_stamps_ns[:1]]) // NS_PER_S, 0) * NS_PER_S
        conditioner, cutter = Conditioner(self._settings), EpochCutter(self._settings.filter.rate_hz)
        frame, message = self._settings.base_link_frame, messages.imu_without_orientation()
        sent_rows = handed = epochs = 0
        started_s, played_s = time.monotonic(), 0.0
        for row in range(len(imu) + 1):
            done = cutter.cut(conditioner.imu(imu[row : row + 1])) if row < len(imu) else []
            if not done and row < len(imu):
                continue
            if done and done[0].begins_stream:
                handed, self._aligned_ns, self._has_heading = (
                    bisect_right(reading_stamps_ns, done[0].start_ns),
                    None,
                    False,
                )
            due = bisect_right(reading_stamps_ns, done[-1].end_ns) if done else handed
            for reading in readings[handed:due]:
                topic, sent = messages.reading_message(
                    replace(reading, stamp_ns=reading.stamp_ns + self._offset_ns), frame
                )
                self._outputs[topic].publish(sent)
            part = imu[sent_rows : row + 1]
            for stamp_ns, gyro, accel in zip(part.stamps_ns.tolist(), part.gyro, part.accel, strict=True):
                messages.stamped(message, stamp_ns + self._offset_ns, frame)
                self._outputs["imu/data_raw"].publish(messages.fill_imu(message, gyro, accel))
            sent_rows, handed, epochs = row + 1, due, epochs + len(done)
            if done:
                played_s += sum(epoch.duration_s for epoch in done)
                self._wait_for_answers(done[-1], epochs)
                self._spin_until(lambda: False, started_s + played_s / speed - time.monotonic())
                on_progress(row / len(imu))
        self._sent = conditioner.passed
        self._wait_for_fresh_reports()
        return self._trajectory()

    def outcome(self) -> tuple[dict[str, Any], list[str]]:
        """The facts and warnings for the summary, from the nodes' last diagnostics."""
        received = {name: facts["imu_samples"] for name, (facts, _) in sorted(self._statuses.items())}
        facts = {
            **self._statuses["ekf_fusion"][0],
            "imu_samples": self._sent,
            "dropped": self._statuses["imu_bridge"][0]["dropped"],
            "imu_samples_received": received,
            "lost_samples": self._sent - min(received.values()),
        }
        # That the data have ended is no fault.
        warnings = [
            text for _, texts in self._statuses.values() for text in texts if not text.startswith("waiting for")
        ]
        return facts, warnings

    def close(self) -> None:
        self._executor.shutdown()
        self.destroy_node()

    def _wait_for_nodes(self) -> None:
        def connected() -> bool:
            heard = all(self._outputs[topic].get_subscription_count() >= count for topic, (_, count) in _INPUTS.items())
            return heard and len(self._statuses) == len(NODE_NAMES)

        self._expect(connected, "the nodes to come up")
        self._wait_for_fresh_reports()  # by when they have found each other too

    def _wait_for_fresh_reports(self) -> None:
        for _ in range(2):  # the first may have been under way already
            self._statuses = {}
            self._expect(lambda: len(self._statuses) == len(NODE_NAMES), "diagnostics")

    def _wait_for_answers(self, epoch: Epoch, epochs: int) -> None:
        end_ns = epoch.end_ns + self._offset_ns
        self._expect(lambda: self._verdicts >= epochs, "ins/stationary")
        if self._aligned_ns is not None and self._aligned_ns < end_ns:
            self._expect(
                lambda: bool(self._odometry) and stamp_ns_of(self._odometry[-1].header) == end_ns, "odometry/filtered"
            )
        # Until there is a heading, the next output depends on the alignment that comes with each second.
        if not self._has_heading and epoch.end_ns // NS_PER_S != epoch.start_ns // NS_PER_S:
            self._spin_until(lambda: self._aligned_ns == end_ns, _ALIGNMENT_PATIENCE_S)

    def _expect(self, condition: Callable[[], bool], what: str) -> None:
        if not self._spin_until(condition, _PATIENCE_S):
            raise InputError(
                f"replay waited {_PATIENCE_S:.0f} s for {what}; does DDS work on this computer's loopback?"
            )

    def _spin_until(self, condition: Callable[[], bool], patience_s: float) -> bool:
        begun_s = time.monotonic()
        while not condition():
            waited_s = time.monotonic() - begun_s
            if waited_s >= patience_s:
                return False
            if waited_s > 0.2:
                self._check_nodes()
            self._executor.spin_once(timeout_sec=min(patience_s - waited_s, 0.1))
        return True

    def _on_verdict(self, _: Any) -> None:
        self._verdicts += 1

    def _on_rest(self, message: Any) -> None:
        self._resting_ns.add(stamp_ns_of(message.header))

    def _on_alignment(self, message: Any) -> None:
        alignment = messages.alignment_of(message)
        self._aligned_ns, self._has_heading = alignment.stamp_ns, self._has_heading or alignment.has_heading

    def _on_datum(self, message: Any) -> None:
        self._planes.append((stamp_ns_of(message.header), TangentPlane(fix_of(message).place)))

    def _on_diagnostics(self, message: Any) -> None:
        for status in message.status:
            facts: dict[str, Any] = {}
            for entry in status.values:
                *groups, name = entry.key.split(".")
                branch = facts
                for group in groups:
                    branch = branch.setdefault(group, {})
                try:
                    branch[name] = json.loads(entry.value)
                except ValueError:
                    branch[name] = entry.value
            namespace, _, node = f"/{status.name}".rpartition("/")
            if namespace == self.get_namespace():
                self._statuses[node] = facts, status.message.split(" | ") if status.level != status.OK else []

    def _trajectory(self) -> Trajectory:
        trajectory = Trajectory()
        plane_from_map = about_z(self._settings.datum[2] if self._settings.datum else 0.0)
        for message in self._odometry:
            stamp_ns, pose = stamp_ns_of(message.header), messages.pose_of(message.pose.pose)
            position_m, attitude = plane_from_map @ pose.position_m, plane_from_map @ pose.rotation
            plane = next((plane for since_ns, plane in reversed(self._planes) if since_ns <= stamp_ns), None)
            place = plane.place_of(position_m) if plane else None
            velocity = attitude @ messages.vector_of(message.twist.twist.linear)
            twist_covariance = message.twist.covariance.reshape(6, 6)[:3, :3]
            covariance, turn = np.zeros((9, 9)), np.kron(np.eye(2), plane_from_map)
            covariance[:6, :6] = turn @ message.pose.covariance.reshape(6, 6) @ turn.T
            # The message leaves out how attitude and velocity are correlated, so this is close rather than exact.
            swing = skew(velocity)
            covariance[6:, 6:] = attitude @ twist_covariance @ attitude.T + swing @ covariance[3:6, 3:6] @ swing.T
            trajectory.append(
                Solution(
                    stamp_ns=stamp_ns - self._offset_ns,
                    place=place,
                    position_m=position_m,
                    velocity_m_s=velocity,
                    plane_from_vehicle=attitude,
                    enu_from_plane=plane.plane_from_enu(place).T if plane and place else np.eye(3),
                    rate_vehicle_rad_s=messages.vector_of(message.twist.twist.angular),
                    covariance=covariance,
                    twist_covariance=twist_covariance,
                    stationary=stamp_ns in self._resting_ns,
                )
            )
        return trajectory
