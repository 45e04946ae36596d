"""The tree of /tf_static, without tf2."""

import math
from typing import Any

import numpy as np

from ins_aided.geometry.rotations import matrix_from_quaternion
from ins_aided.kernels import Array

Transform = tuple[Array, Array]  # the child's orientation and position in its parent


class StaticTransforms:
    """A leading slash in a frame's name, a habit from ROS 1, is ignored."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Transform]] = {}

    def add(self, transform_stamped: Any) -> None:
        """Takes a geometry_msgs/TransformStamped. As in tf2, the latest wins and one that is no pose is ignored."""
        turn, shift = transform_stamped.transform.rotation, transform_stamped.transform.translation
        parent, child = transform_stamped.header.frame_id.lstrip("/"), transform_stamped.child_frame_id.lstrip("/")
        norm = math.hypot(turn.w, turn.x, turn.y, turn.z)
        position_m = np.array((shift.x, shift.y, shift.z), np.float64)
        if parent != child and 0.0 < norm < math.inf and np.isfinite(position_m).all():
            rotation = matrix_from_quaternion((turn.x / norm, turn.y / norm, turn.z / norm, turn.w / norm))
            self._parents[child] = parent, (rotation, position_m)

    def lookup(self, parent: str, child: str) -> Transform | None:
        """The pose of `child` in `parent` through any chain, up or down; None where no chain joins them."""
        above_parent = self._poses_in_ancestors(parent.lstrip("/"))
        for ancestor, (ancestor_from_child, child_m) in self._poses_in_ancestors(child.lstrip("/")).items():
            if ancestor in above_parent:
                ancestor_from_parent, parent_m = above_parent[ancestor]
                return ancestor_from_parent.T @ ancestor_from_child, ancestor_from_parent.T @ (child_m - parent_m)
        return None

    def _poses_in_ancestors(self, frame: str) -> dict[str, Transform]:
        poses: dict[str, Transform] = {}
        pose: Transform = np.eye(3), np.zeros(3)
        while frame not in poses:  # a faulty tree may hold a loop
            poses[frame] = pose
            if frame in self._parents:
                frame, (rotation, position_m) = self._parents[frame]
                pose = rotation @ pose[0], rotation @ pose[1] + position_m
        return poses
