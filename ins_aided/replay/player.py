"""Plays a recording to the five nodes over DDS, and rebuilds the trajectory from their topics.

It sends one epoch at a time and waits for the verdicts that the next depends on, so it goes as fast as the nodes can
and never overruns them.
"""

import json
import time
from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import Bool

from ins_aided.alignment.aligner import SETTLED_PERIOD_S, Aligner
from ins_aided.errors import InputError
from ins_aided.evaluation.odom_recorder import OdomRows
from ins_aided.evaluation.summary import faults_of
from ins_aided.fusion.clock_steps import fault_by
from ins_aided.fusion.solution import Solution
from ins_aided.fusion.status import NO_HEADING
from ins_aided.fusion.supervisor.faults import Fault
from ins_aided.fusion.timeline import Fusion
from ins_aided.geometry.earth import TangentPlane
from ins_aided.geometry.rotations import about_z, skew
from ins_aided.nodes import messages, wire
from ins_aided.nodes.base import LATCHED, RELIABLE
from ins_aided.nodes.executor import make_executor
from ins_aided.nodes.readings import FROM_NODES
from ins_aided.nodes.trust import NOT_TRUSTED, verdict_of
from ins_aided.recordings.inputs import INPUT_OF_KIND
from ins_aided.recordings.messages import fix_of, stamp_ns_of
from ins_aided.recordings.recording import Recording
from ins_aided.recordings.ros_inputs import IMU, ROS_INPUTS, row_for_writing
from ins_aided.recordings.trajectory import Trajectory
from ins_aided.sensors.conditioning import Conditioner
from ins_aided.sensors.epochs import Epoch, EpochCutter
from ins_aided.sensors.health.monitor import HealthMonitor
from ins_aided.sensors.samples import NS_PER_S, MapPose, WheelSpeed
from ins_aided.sensors.steady_clock import SteadyClock, steps_in_words
from ins_aided.settings import Settings
from ins_aided.settings.files import NODE_NAMES
from ins_aided.stationarity.detector import StopDetector

_HOUR_NS = 3600 * NS_PER_S
_PATIENCE_S = 60.0
_ALIGNMENT_PATIENCE_S = 1.0  # there may be none, while the aligner lacks what it needs
_FIRST_ALIGNMENT_NS = 4 * NS_PER_S  # an IMU without gravity never gives one
# For the alignments that change the output at once: this node may have heard them before the filter has.
_HEAD_START_S = 0.2
# How far the filter and the others may trail: far enough to keep two cores busy, well within their queues and history.
_FILTER_LAG_NS = NS_PER_S // 5
_OTHERS_LAG_NS = (SETTLED_PERIOD_S + 1) * NS_PER_S  # with less, each pause of the aligner would be waited out


def _offset_into_ros_time(stamps_ns: list[int]) -> int:
    """In whole hours, which leave the epochs and all the engine's slower cycles where they are."""
    first_ns, last_ns = min(stamps_ns), max(stamps_ns)
    offset_ns = 0 if first_ns >= NS_PER_S and last_ns <= wire.LAST_STAMP_NS else (1 - first_ns // _HOUR_NS) * _HOUR_NS
    if last_ns + offset_ns > wire.LAST_STAMP_NS:
        raise InputError("the stamps span more than the 68 years of ROS time; `ins-aided check` shows which are wrong")
    return offset_ns


class Player(Node):
    def __init__(
        self,
        settings: Settings,
        check_nodes: Callable[[], None],
        recording: Recording | None = None,
        clock: SteadyClock | None = None,
    ) -> None:
        """The recording decides the type of a topic that may have several. `clock` has put it in steady time."""
        super().__init__("replay")
        self._steady = clock or SteadyClock()
        self._statuses: dict[str, tuple[dict[str, Any], list[str]]] = {}  # each node's facts and warnings
        self._sent = 0  # samples that should come through imu_bridge
        self._settings, self._check_nodes = settings, check_nodes
        self._rows = {
            kind: row_for_writing(kind, getattr(recording, INPUT_OF_KIND[kind].field, ())) for kind in ROS_INPUTS
        }
        self._outputs = {
            row: self.create_publisher(messages.class_of(row.types[0]), row.topic, RELIABLE)
            for row in (IMU, *self._rows.values())
        }
        self._odometry: list[bytes] = []
        self._planes: list[tuple[int, TangentPlane]] = []
        self._resting_ns: set[int] = set()
        self._trusted_from: dict[int, bool] = {}  # at each stamp at which that or a fault changed
        self._faults: list[Fault] = []
        self._verdicts = self._offset_ns = self._begun_ns = self._reached_ns = 0
        self._awaited: deque[int] = deque()  # the stamps of the outputs still to come
        self._aligned_ns: int | None = None
        self._has_heading = self._has_news = self._has_output = False
        self.create_subscription(Odometry, "odometry/filtered", self._on_odometry, RELIABLE, raw=True)
        self.create_subscription(Bool, "ins/stationary", self._on_verdict, RELIABLE, raw=True)
        self.create_subscription(TwistStamped, "ins/at_rest", self._on_rest, RELIABLE, raw=True)
        self.create_subscription(Odometry, "ins/alignment", self._on_alignment, LATCHED)
        self.create_subscription(NavSatFix, "ins/datum", self._on_datum, LATCHED)
        self.create_subscription(DiagnosticArray, "ins/faults", self._on_faults, RELIABLE)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, RELIABLE)
        self._executor = make_executor()
        self._executor.add_node(self)

    def record_odom(self, rows: OdomRows) -> None:
        def on_local(data: bytes) -> None:
            stamp_ns, pose = wire.unpack_odometry(data)[:2]
            rows.append(self._steady.stamp_of(stamp_ns - self._offset_ns), pose)

        self.create_subscription(Odometry, "odometry/local", on_local, RELIABLE, raw=True)

    def play(self, recording: Recording, speed: float, on_progress: Callable[[float], None]) -> Trajectory:
        self._wait_for_nodes()
        imu, readings = recording.imu, [each for each in recording.readings() if type(each) in self._rows]
        reading_stamps_ns = [reading.stamp_ns for reading in readings]
        self._offset_ns = _offset_into_ros_time(
            [int(imu.stamps_ns.min()), int(imu.stamps_ns.max()), *reading_stamps_ns]
        )
        conditioner, cutter = Conditioner(self._settings), EpochCutter(self._settings.filter.rate_hz)
        frame, period_ns = self._settings.base_link_frame, NS_PER_S // self._settings.filter.rate_hz
        edges = [0, *(np.flatnonzero(np.diff(imu.stamps_ns // period_ns)) + 2).tolist(), len(imu)]
        handed = epochs = 0
        started_s, played_s = time.monotonic(), 0.0
        for first, stop in pairwise(edges):
            part = imu[first:stop]
            done = cutter.cut(conditioner.imu(part))
            if done and done[0].begins_stream:
                self._expect(lambda: not self._awaited, "odometry/filtered")
                handed = bisect_right(reading_stamps_ns, done[0].start_ns)
                self._aligned_ns, self._has_heading, self._begun_ns = None, False, done[0].start_ns
                self._has_output = False
            due = bisect_right(reading_stamps_ns, done[-1].end_ns) if done else handed
            for reading in readings[handed:due]:
                row = self._rows[type(reading)]
                its_frame = self._settings.map_frame if isinstance(reading, MapPose) else frame
                message = messages.reading_message(reading, reading.stamp_ns + self._offset_ns, its_frame, row)
                self._outputs[row].publish(message)
            for stamp_ns, signals in zip(
                part.stamps_ns.tolist(), np.hstack((part.gyro, part.accel)).tolist(), strict=True
            ):
                self._outputs[IMU].publish(wire.pack_imu(stamp_ns + self._offset_ns, frame.encode(), signals))
            handed, epochs = due, epochs + len(done)
            if done:
                played_s += sum(epoch.duration_s for epoch in done)
                self._wait_for_answers(done[-1], epochs)
                self._spin_until(lambda: False, started_s + played_s / speed - time.monotonic())
                on_progress(stop / len(imu))
        self._expect(lambda: not self._awaited, "odometry/filtered")
        self._sent = conditioner.passed
        self._wait_for_reports(2)  # the first may have been under way already
        return self._trajectory()

    def outcome(self, trajectory: Trajectory) -> tuple[dict[str, Any], list[str]]:
        """The facts and warnings for the summary, from the nodes' last diagnostics."""
        received = {name: facts["imu_samples"] for name, (facts, _) in sorted(self._statuses.items())}
        facts = {
            **self._statuses["ekf_fusion"][0],
            "imu_samples": self._sent,
            "dropped": self._statuses["imu_bridge"][0]["dropped"],
            "retimed": self._statuses["imu_bridge"][0]["retimed"],
            "imu_samples_received": received,
            "lost_samples": self._sent - min(received.values()),
        }
        del facts["unpublished_inputs"], facts["imu_samples_shed"], facts["clock_steps"]
        if len(trajectory):  # the nodes' own trust has ended with the data
            faults = [self._on_recordings_clock(fault) for fault in self._faults]
            facts |= {"trusted": bool(trajectory["trusted"][-1]), "faults": faults_of(faults, trajectory)}
        # That the data have ended is no fault, and the faults have their own list.
        passed_over = "waiting for", NOT_TRUSTED, *(fault.message for fault in self._faults)
        warnings = [text for _, texts in self._statuses.values() for text in texts if not text.startswith(passed_over)]
        if facts.get("heading_known") is False and NO_HEADING not in warnings:  # live, that is only a state
            warnings.append(NO_HEADING)
        return facts, warnings + ([steps_in_words(self._steady.steps)] if self._steady.steps else [])

    def close(self) -> None:
        self._executor.shutdown()
        self.destroy_node()

    def _on_recordings_clock(self, fault: Fault) -> Fault:
        end_ns = None if fault.end_ns is None else fault.end_ns - self._offset_ns
        return fault_by(self._steady, replace(fault, start_ns=fault.start_ns - self._offset_ns, end_ns=end_ns))

    def _wait_for_nodes(self) -> None:
        odom_takes = (WheelSpeed,) if "wheel" in self._settings.aids else ()
        takers = Aligner.takes, StopDetector.takes, (*HealthMonitor.takes, *Fusion(self._settings).takes), odom_takes
        # What the stages get from another node, imu_bridge alone takes from the driver.
        counts = {
            row: 1 if kind in FROM_NODES else sum(kind in each for each in takers) for kind, row in self._rows.items()
        }
        needed = ("ins/imu", *(row.topic for row in self._outputs), *(topic for topic, *_ in FROM_NODES.values()))

        def connected() -> bool:
            heard = all(out.get_subscription_count() >= counts.get(row, 1) for row, out in self._outputs.items())
            unfound = (topic for facts, _ in self._statuses.values() for topic in facts["unpublished_inputs"])
            return (
                heard and len(self._statuses) == len(NODE_NAMES) and not any(each.endswith(needed) for each in unfound)
            )

        self._expect(connected, "the nodes to come up")
        self._wait_for_reports(1)  # by when each writer has found its readers too

    def _wait_for_reports(self, rounds: int) -> None:
        for _ in range(rounds):
            self._statuses = {}
            self._expect(lambda: len(self._statuses) == len(NODE_NAMES), "diagnostics")

    def _wait_for_answers(self, epoch: Epoch, epochs: int) -> None:
        end_ns = self._reached_ns = epoch.end_ns + self._offset_ns
        if self._has_output or (self._aligned_ns is not None and self._aligned_ns < end_ns):
            self._awaited.append(end_ns)
        self._expect(lambda: self._verdicts >= epochs, "ins/stationary")
        self._expect(lambda: not self._awaited or end_ns - self._awaited[0] < _FILTER_LAG_NS, "odometry/filtered")
        # Until there is a heading, the next output depends on the alignment that comes with each second.
        age_ns = epoch.end_ns - self._begun_ns
        does_without = self._has_output and self._aligned_ns is None and age_ns > _FIRST_ALIGNMENT_NS
        if epoch.end_ns // NS_PER_S != epoch.start_ns // NS_PER_S and age_ns > NS_PER_S and not does_without:
            lag_ns = _OTHERS_LAG_NS if self._has_heading else 0
            self._spin_until(lambda: end_ns - (self._aligned_ns or 0) <= lag_ns, _ALIGNMENT_PATIENCE_S)
        if self._has_news:
            self._has_news = False
            self._spin_until(lambda: False, _HEAD_START_S)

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

    def _on_odometry(self, data: bytes) -> None:
        self._odometry.append(data)
        self._has_output |= self._begun_ns + self._offset_ns < wire.stamp_of(data) <= self._reached_ns
        while self._awaited and self._awaited[0] <= wire.stamp_of(data):
            self._awaited.popleft()

    def _on_verdict(self, _: Any) -> None:
        self._verdicts += 1

    def _on_rest(self, data: bytes) -> None:
        self._resting_ns.add(wire.stamp_of(data))

    def _on_alignment(self, message: Any) -> None:
        alignment = messages.alignment_of(message)
        if not self._begun_ns + self._offset_ns < alignment.stamp_ns <= self._reached_ns:
            return  # from before a jump in time
        self._has_news |= self._aligned_ns is None or alignment.has_heading > self._has_heading
        self._aligned_ns, self._has_heading = alignment.stamp_ns, self._has_heading or alignment.has_heading

    def _on_faults(self, message: Any) -> None:
        self._trusted_from[stamp_ns_of(message.header)], self._faults = verdict_of(message)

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
            if namespace == self.get_namespace().rstrip("/"):
                self._statuses[node] = facts, status.message.split(" | ") if status.level != status.OK else []

    def _trajectory(self) -> Trajectory:
        trajectory, trusted = Trajectory(), False
        plane_from_map = about_z(self._settings.datum[2] if self._settings.datum else 0.0)
        for data in self._odometry:
            stamp_ns, pose, velocity_vehicle, rate, pose_covariance, twist_covariance = wire.unpack_odometry(data)
            position_m, attitude = plane_from_map @ pose.position_m, plane_from_map @ pose.rotation
            plane = next((plane for since_ns, plane in reversed(self._planes) if since_ns <= stamp_ns), None)
            place = plane.place_of(position_m) if plane else None
            trusted = self._trusted_from.get(stamp_ns, trusted)
            velocity, twist_covariance = attitude @ velocity_vehicle, twist_covariance[:3, :3]
            covariance, turn = np.zeros((9, 9)), np.kron(np.eye(2), plane_from_map)
            covariance[:6, :6] = turn @ pose_covariance @ turn.T
            # The message leaves out how attitude and velocity are correlated, so this is close rather than exact.
            swing = skew(velocity)
            covariance[6:, 6:] = attitude @ twist_covariance @ attitude.T + swing @ covariance[3:6, 3:6] @ swing.T
            trajectory.append(
                Solution(
                    stamp_ns=self._steady.stamp_of(stamp_ns - self._offset_ns),
                    place=place,
                    position_m=position_m,
                    velocity_m_s=velocity,
                    plane_from_vehicle=attitude,
                    enu_from_plane=plane.plane_from_enu(place).T if plane and place else np.eye(3),
                    rate_vehicle_rad_s=rate,
                    covariance=covariance,
                    twist_covariance=twist_covariance,
                    stationary=stamp_ns in self._resting_ns,
                ),
                trusted,
            )
        return trajectory
