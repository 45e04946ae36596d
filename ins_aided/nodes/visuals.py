"""What rviz2 shows beside the odometry: the path, fixes, stops and faults. Built only while someone listens."""

import math
from collections import deque
from typing import Any

from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path

from ins_aided.fusion.solution import Solution
from ins_aided.fusion.supervisor.faults import Fault
from ins_aided.kernels import Array
from ins_aided.nodes import messages
from ins_aided.nodes.base import OUTPUT, InsNode
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.strapdown.pose import Pose

try:
    from visualization_msgs.msg import Marker, MarkerArray
except ImportError:
    MarkerArray = None

_MOST_POINTS = 2000
_SPACING_M = 0.5
_LABEL_HEIGHT_M = 1.5


class Visuals:
    def __init__(self, node: InsNode) -> None:
        self._settings = node.settings
        self._path_out = node.create_publisher(Path, "ins/path", OUTPUT)
        self._markers_out = node.create_publisher(MarkerArray, "ins/markers", OUTPUT) if MarkerArray else None
        self._poses: deque[Any] = deque(maxlen=_MOST_POINTS)
        self._fixes: deque[Any] = deque(maxlen=_MOST_POINTS)
        self.clear()

    def clear(self) -> None:
        self._poses.clear()
        self._fixes.clear()
        self._last_m = self._last_fix_m = [math.inf] * 3
        self._second = 0

    def add_fix(self, position_m: Array) -> None:
        if math.dist(position_m.tolist(), self._last_fix_m) > _SPACING_M:
            self._last_fix_m = position_m.tolist()
            self._fixes.append(Point())
            messages.put_vector(self._fixes[-1], position_m)

    def add(self, pose: Pose, solution: Solution, trusted: bool, faults: list[Fault]) -> None:
        stamp_ns, frame = solution.stamp_ns, self._settings.map_frame
        if math.dist(pose.position_m.tolist(), self._last_m) > _SPACING_M:
            self._last_m = pose.position_m.tolist()
            self._poses.append(messages.stamped(PoseStamped(), stamp_ns, frame))
            messages.put_vector(self._poses[-1].pose.position, pose.position_m)
            messages.put_rotation(self._poses[-1].pose.orientation, pose.rotation)
        if stamp_ns // NS_PER_S == self._second:
            return
        self._second = stamp_ns // NS_PER_S
        if self._path_out.get_subscription_count():
            self._path_out.publish(messages.stamped(Path(poses=list(self._poses)), stamp_ns, frame))
        if self._markers_out and self._markers_out.get_subscription_count():
            fixes = self._marker(stamp_ns, "fixes", Marker.POINTS, 0.4, (0.9, 0.6, 0.0))
            fixes.points = list(self._fixes)
            stop = self._marker(stamp_ns, "stop", Marker.SPHERE, 1.5, (0.9, 0.1, 0.1))
            messages.put_vector(stop.pose.position, pose.position_m)
            fixes.action = Marker.ADD if self._fixes else Marker.DELETE
            stop.action = Marker.ADD if solution.stationary else Marker.DELETE
            label = self._fault_label(stamp_ns, pose, trusted, faults)
            self._markers_out.publish(MarkerArray(markers=[fixes, stop, label]))

    def _fault_label(self, stamp_ns: int, pose: Pose, trusted: bool, faults: list[Fault]) -> Any:
        lines = [f"{fault.sensor}: {fault.kind}" for fault in faults if fault.end_ns is None]
        label = self._marker(stamp_ns, "faults", Marker.TEXT_VIEW_FACING, 0.5, (1.0, 0.7 if trusted else 0.0, 0.0))
        label.text = "\n".join(lines if trusted else ["NOT TRUSTED", *lines])
        label.action = Marker.ADD if label.text else Marker.DELETE
        messages.put_vector(label.pose.position, pose.position_m)
        label.pose.position.z += _LABEL_HEIGHT_M
        return label

    def _marker(self, stamp_ns: int, name: str, shape: int, size_m: float, colour: tuple[float, ...]) -> Any:
        marker = messages.stamped(Marker(ns=name, type=shape), stamp_ns, self._settings.map_frame)
        marker.scale.x = marker.scale.y = marker.scale.z = size_m
        marker.color.r, marker.color.g, marker.color.b, marker.color.a = *colour, 0.7
        return marker
