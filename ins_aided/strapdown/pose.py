"""One frame in another."""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.geometry.rotations import about_z
from ins_aided.kernels import Array


class Pose(NamedTuple):
    """A child frame in its parent."""

    position_m: Array
    rotation: Array

    def then(self, child: "Pose") -> "Pose":
        return Pose(self.position_m + self.rotation @ child.position_m, self.rotation @ child.rotation)

    def inverse(self) -> "Pose":
        return Pose(-self.position_m @ self.rotation, self.rotation.T)

    def flattened(self) -> "Pose":
        """Without height, roll and pitch."""
        x, y, _ = self.position_m.tolist()
        return Pose(np.array((x, y, 0.0)), about_z(math.atan2(self.rotation.item(1, 0), self.rotation.item(0, 0))))


ORIGIN = Pose(np.zeros(3), np.eye(3))
