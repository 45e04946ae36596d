"""Where the map lies on the Earth, and robot_localization's services that convert between the two."""

import math
from typing import Any

import numpy as np

from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.geometry.earth import Geodetic, TangentPlane
from ins_aided.geometry.rotations import about_z
from ins_aided.kernels import Array
from ins_aided.nodes import messages
from ins_aided.nodes.base import InsNode
from ins_aided.nodes.transforms import RobotTree

try:
    from robot_localization.srv import FromLL, ToLL
except ImportError:
    FromLL = ToLL = None


class MapFrame:
    """The filter's plane, turned by the datum's yaw and lowered to the ground on which the robot began."""

    def __init__(self, node: InsNode, tree: RobotTree) -> None:
        self._node, self._tree = node, tree
        self.map_from_plane = about_z(-node.settings.datum[2] if node.settings.datum else 0.0)
        self._services: list[Any] = []
        self.clear()

    def clear(self) -> None:
        self._followed: TangentPlane | None = None
        self._lift_m = np.zeros(3)
        self._lie_on(None)

    def follow(self, estimate: Estimate) -> bool:
        """Whether the map has a new origin on the Earth."""
        if estimate.plane is self._followed:
            return False
        settings, origin = self._node.settings, estimate.plane.origin
        # The filter's origin is at the height of the antenna's first fix, else of the IMU or base_link as it started.
        at_imu_m = settings.imu.position_m[2] if settings.datum else 0.0
        above_base_m = settings.gnss.antenna_m[2] if estimate.status("gnss_position").fused else at_imu_m
        lift_m = above_base_m + self._tree.root_from_base.position_m.item(2) if settings.map.zero_at_root else 0.0
        self._followed, self._lift_m = estimate.plane, np.array((0.0, 0.0, lift_m))
        self._lie_on(TangentPlane(origin._replace(height_m=origin.height_m - lift_m)) if estimate.place_known else None)
        return estimate.place_known

    def from_plane(self, position_m: Array) -> Array:
        return self.map_from_plane @ position_m + self._lift_m

    def warnings(self) -> list[str]:
        datum = self._node.settings.datum
        if not datum or abs(datum[2]) <= math.tau:
            return []
        return [f"the datum's third number, {datum[2]:g}, is the map's yaw in radians, not a height; 0 faces east"]

    def _lie_on(self, plane: TangentPlane | None) -> None:
        """The services cannot say no, and Nav2 would drive to any answer. It waits for one that is not there yet."""
        self.plane, node = plane, self._node
        if plane and FromLL and not self._services:
            self._services = [
                node.create_service(FromLL, "fromLL", self._from_ll),
                node.create_service(ToLL, "toLL", self._to_ll),
            ]
        while self._services and not plane:
            node.destroy_service(self._services.pop())

    def _from_ll(self, request: Any, response: Any) -> Any:
        point, position_m = request.ll_point, np.full(3, math.nan)
        if self.plane and abs(point.latitude) <= 90.0 and math.isfinite(point.longitude):
            height_m = point.altitude if math.isfinite(point.altitude) else self.plane.origin.height_m
            place = Geodetic(math.radians(point.latitude), math.radians(point.longitude), height_m)
            position_m = self.map_from_plane @ self.plane.position_of(place)
        messages.put_vector(response.map_point, position_m)
        return response

    def _to_ll(self, request: Any, response: Any) -> Any:
        position_m, place, point = messages.vector_of(request.map_point), Geodetic(*[math.nan] * 3), response.ll_point
        if self.plane and np.isfinite(position_m).all():
            place = self.plane.place_of(position_m @ self.map_from_plane)
        point.latitude, point.longitude, point.altitude = math.degrees(place[0]), math.degrees(place[1]), place[2]
        return response
