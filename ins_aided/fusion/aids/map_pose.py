"""Poses on the map, from AMCL, SLAM or markers. The first one also gives the place and the heading."""

import math

import numpy as np

from ins_aided.fusion.aids.aid import Aid, Provides
from ins_aided.fusion.aids.antenna import antenna_position
from ins_aided.fusion.aids.axle import yaw_then
from ins_aided.fusion.aids.pose_hint import move_to
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.states import Quantity
from ins_aided.fusion.ekf.update import Observation
from ins_aided.geometry.earth import Geodetic
from ins_aided.geometry.rotations import about_z, wrap
from ins_aided.geometry.tuples import vector_at
from ins_aided.kernels import Array
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, MapPose, PoseHint
from ins_aided.settings import Settings
from ins_aided.strapdown.mechanisation import geodetic_of

_TIMING_JITTER_S = 0.05
_ERROR_LASTS_S = 1.0
_LEAST_SIGMA_M, _LEAST_SIGMA_RAD = 0.01, math.radians(0.2)
_UNKNOWN_M, _UNKNOWN_RAD = 10.0, 0.5


class MapPoseAid(Aid[MapPose]):
    name, takes, switch = "pose", MapPose, "pose"
    provides, sensor = Provides.POSITION, "pose"
    longest_fault_s = 10.0  # a localiser that finds itself anew jumps for good
    shown_as = Quantity("Pose on the map", "m, rad", ("east", "north", "yaw"))
    noise_factors = (0.25, 25.0)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._map_yaw_rad = settings.datum[2] if settings.datum else 0.0
        self._base_body = vector_at(-np.array(settings.imu.position_m, float), 0)

    def prepare(self, estimate: Estimate, epoch: Epoch, reading: MapPose) -> bool:
        if not (math.hypot(reading.x_m, reading.y_m) < 1e6 and math.isfinite(reading.yaw_rad)):
            return self.decline(estimate, "the pose is not finite or too far")
        if estimate.place_known and not self.settings.datum:
            return self.decline(estimate, "with fixes too, set datum to say where the localiser's map lies")
        if not estimate.heading_known or not (estimate.status(self.name).fused or estimate.place_known):
            self._move_to(estimate, reading)
        return True

    def observe(self, estimate: Estimate, epoch: Epoch, reading: MapPose) -> Observation:
        plane, age_s = estimate.plane, (epoch.end_ns - reading.stamp_ns) / NS_PER_S
        position_m = self._on_plane(reading)
        position_m[2] = plane.position_of(Geodetic(*geodetic_of(estimate.nav)))[2]
        place = vector_at(np.array(plane.place_of(position_m)), 0)
        (east, north, _), jacobian, _ = antenna_position(estimate.motion, self._base_body, age_s, place)
        yaw_rad, jacobian[2] = yaw_then(estimate, age_s)
        residual = np.array((east, north, wrap(reading.yaw_rad + self._map_yaw_rad - yaw_rad)))

        usual = self.settings.pose
        sigma_m = max(reading.sigma_m, _LEAST_SIGMA_M) if 0.0 < reading.sigma_m < math.inf else usual.sigma_m
        stated = 0.0 < reading.yaw_sigma_rad < math.inf
        sigma_rad = max(reading.yaw_sigma_rad, _LEAST_SIGMA_RAD) if stated else math.radians(usual.yaw_sigma_deg)
        variance = np.square((sigma_m, sigma_m, sigma_rad)) * estimate.status(self.name).noise_factor
        variance += (
            np.square((estimate.speed_m_s, estimate.speed_m_s, estimate.rate_body_rad_s[2])) * _TIMING_JITTER_S**2
        )
        return Observation(residual, jacobian, variance, self.repeats(estimate, _ERROR_LASTS_S))

    def move_onto(self, estimate: Estimate, observation: Observation, reading: MapPose) -> None:
        self._move_to(estimate, reading)

    def _on_plane(self, pose: MapPose) -> Array:
        return about_z(self._map_yaw_rad) @ (pose.x_m, pose.y_m, 0.0)

    def _move_to(self, estimate: Estimate, pose: MapPose) -> None:
        """Loosely, since the next update weighs the same pose."""
        yaw_rad, covariance = pose.yaw_rad + self._map_yaw_rad, _UNKNOWN_M**2 * np.eye(2)
        hint = PoseHint(pose.stamp_ns, self._on_plane(pose)[:2], yaw_rad, covariance, _UNKNOWN_RAD**2)
        move_to(estimate, hint, self.settings)
