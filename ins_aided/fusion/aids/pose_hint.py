"""`initialpose`: someone says where the vehicle is. That replaces position and heading; it is not weighed."""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.start.anchoring import anchor_at, turn_to_heading
from ins_aided.geometry.rotations import euler_from_matrix, wrap
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import PoseHint
from ins_aided.settings import Settings
from ins_aided.strapdown.mechanisation import corrected, ecef_from_nav_of, position_ecef_of

# What rviz2's pose tool states, for hints that state nothing.
_DEFAULT_POSITION_VARIANCE, _DEFAULT_YAW_VARIANCE = 0.25, 0.0685


class PoseHintAid(Aid[PoseHint]):
    name, takes = "initialpose", PoseHint

    def fuse(self, estimate: Estimate, epoch: Epoch, reading: PoseHint) -> bool:
        if not (np.abs(reading.position_m) < 1e6).all() or not math.isfinite(reading.yaw_rad):
            return self.decline(estimate, "the pose is not finite or too far")
        move_to(estimate, reading, self.settings)
        status = estimate.status(self.name)
        estimate.note(self.name, status._replace(fused=status.fused + 1, last_fused_ns=estimate.stamp_ns, remark=""))
        estimate.replaced_ns = estimate.stamp_ns
        return True


def move_to(estimate: Estimate, hint: PoseHint, settings: Settings) -> None:
    plane = estimate.plane
    if settings.datum and not estimate.place_known:
        anchor_at(estimate, plane.origin._replace(height_m=math.nan), 0.0, settings)
        plane = estimate.plane
    plane_from_nav = plane.plane_from_ecef @ ecef_from_nav_of(estimate.nav)
    yaw_rad = euler_from_matrix(plane_from_nav @ estimate.nav_from_body @ estimate.vehicle_from_body.T)[2]
    yaw_variance = hint.yaw_variance if 0.0 < hint.yaw_variance < math.inf else _DEFAULT_YAW_VARIANCE
    turn_to_heading(estimate, wrap(hint.yaw_rad - yaw_rad), math.sqrt(yaw_variance))

    imu_plane = plane.plane_from_ecef @ (position_ecef_of(estimate.nav) - plane.origin_ecef)
    base_plane = imu_plane - plane_from_nav @ estimate.nav_from_body @ settings.imu.position_m
    x, y, z = (np.append(hint.position_m - base_plane[:2], 0.0) @ plane_from_nav).tolist()
    estimate.nav = corrected(estimate.nav, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), (x, y, z), estimate.north_slaved)
    stated = np.isfinite(hint.position_covariance).all() and np.linalg.eigvalsh(hint.position_covariance).min() > 0.0
    covariance = hint.position_covariance if stated else _DEFAULT_POSITION_VARIANCE * np.eye(2)
    level = plane_from_nav[:2, :2]
    estimate.reset_covariance(slice(layout.POSITION.start, layout.POSITION.start + 2), level.T @ covariance @ level)
