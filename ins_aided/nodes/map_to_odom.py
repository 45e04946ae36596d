"""Broadcasts map→odom, so that the chain to base_link gives the filter's pose."""

from bisect import bisect_left
from collections import deque
from functools import partial
from typing import Any

from geometry_msgs.msg import TransformStamped

from ins_aided.geometry.rotations import matrix_from_rotation_vector, rotation_vector_from_matrix
from ins_aided.nodes import transforms, wire
from ins_aided.nodes.base import LATCHED, InsNode
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.sensors.steady_clock import SteadyClock
from ins_aided.strapdown.pose import Pose

_LONGEST_INTERPOLATION_NS = 3 * NS_PER_S // 2


class MapToOdom:
    def __init__(self, node: InsNode, tree: transforms.RobotTree, clock: SteadyClock) -> None:
        self._node, self._tree, settings = node, tree, node.settings
        self._clock, self._local_in = clock, clock.source()
        broadcasts = settings.publish_tf and settings.map.publish_tf
        self._send = transforms.broadcaster(node) if broadcasts else None
        watched = settings.map_frame, lambda child: child == settings.odom_frame, "map.publish_tf"
        self._rival = transforms.RivalWatch(node, tree, *watched) if broadcasts else None
        self._ahead_ns = round(settings.transform_time_offset * NS_PER_S)
        self._send_anchor = node.sender(TransformStamped, "ins/odom_anchor", LATCHED)
        self._local: deque[tuple[int, Any]] = deque(maxlen=400)  # as they came, since many are never read
        self._filtered: deque[tuple[int, Pose]] = deque(maxlen=50)
        self._anchored_s, self._is_on_the_map = 0, False
        self.clear()
        self._own_odom = settings.odom.publish_tf
        if self._own_odom:
            node.listen_to_odometry("odometry/local", lambda data: self._on_local(wire.stamp_of(data), data))
        else:
            tree.follow(settings.odom_frame, self._on_link)

    def clear(self) -> None:
        self._local.clear()
        self._filtered.clear()
        self._send_anchor(TransformStamped())

    def warnings(self) -> list[str]:
        settings = self._node.settings
        if not self._rival:
            return []
        if len(self._filtered) < (self._filtered.maxlen or 0):
            return transforms.warnings() + self._rival.warnings()
        source = "odometry/local" if self._own_odom else f"{settings.odom_frame}→{self._tree.root} on /tf"
        return [f"{settings.map_frame}→{settings.odom_frame} waits for {source}"]

    def add(self, stamp_ns: int, map_from_base: Pose, is_on_the_map: bool) -> None:
        """In steady time. Off the map, nothing is broadcast: Nav2 would plan from a place at which the robot is not."""
        self._is_on_the_map = is_on_the_map
        self._filtered.append((stamp_ns, map_from_base))
        self._broadcast()

    def _on_link(self, stamp_ns: int, child: str, odom_from_child: Pose) -> None:
        if base_from_child := self._tree.in_base(child):
            self._on_local(stamp_ns, odom_from_child.then(base_from_child.inverse()))

    def _on_local(self, stamp_ns: int, pose: Any) -> None:
        self._local_in.take(stamp_ns, partial(self._add_local, pose))

    def _add_local(self, pose: Any, stamp_ns: int) -> None:
        if self._local and stamp_ns <= self._local[-1][0]:
            self._local.clear()
        self._local.append((stamp_ns, pose))
        self._broadcast()

    def _broadcast(self) -> None:
        settings = self._node.settings
        while self._filtered and self._local and self._filtered[0][0] <= self._local[-1][0]:
            stamp_ns, map_from_base = self._filtered.popleft()
            if odom_from_base := self._local_at(stamp_ns):
                stamp_ns = self._clock.stamp_of(stamp_ns)
                link = settings.map_frame, settings.odom_frame, map_from_base.then(odom_from_base.inverse())
                if self._send and self._rival and self._is_on_the_map:
                    self._rival.own_x.append(link[2].position_m.item(0))
                    self._send(min(stamp_ns + self._ahead_ns, wire.LAST_STAMP_NS), *link)
                # Latched, so that a restarted strapdown_ins can go on in the same odom frame.
                if stamp_ns // NS_PER_S != self._anchored_s:
                    self._anchored_s = stamp_ns // NS_PER_S
                    self._send_anchor(wire.pack_transform(stamp_ns, *link, for_tf=False))

    def _local_at(self, stamp_ns: int) -> Pose | None:
        """Interpolated as tf2 does."""
        read = (lambda data: wire.unpack_odometry(data).pose) if self._own_odom else lambda pose: pose
        index = bisect_left(self._local, stamp_ns, key=lambda entry: entry[0])
        after_ns, after = self._local[index][0], read(self._local[index][1])
        if after_ns == stamp_ns:
            return after
        if index == 0 or after_ns - self._local[index - 1][0] > _LONGEST_INTERPOLATION_NS:
            return None
        before_ns, before = self._local[index - 1][0], read(self._local[index - 1][1])
        share = (stamp_ns - before_ns) / (after_ns - before_ns)
        turn = matrix_from_rotation_vector(share * rotation_vector_from_matrix(before.rotation.T @ after.rotation))
        return Pose(before.position_m + share * (after.position_m - before.position_m), before.rotation @ turn)
