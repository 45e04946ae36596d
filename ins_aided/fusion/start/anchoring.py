"""Ties a relative estimate to the Earth. Place and heading can each come at any time, and neither is a small error."""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.journal import Break
from ins_aided.fusion.ekf.update import Observation, update
from ins_aided.geometry.earth import EARTH_RATE_RAD_S, STAND_IN_PLACE, Geodetic, TangentPlane, normal_gravity
from ins_aided.geometry.rotations import about_z, skew
from ins_aided.kernels import Array
from ins_aided.sensors.epochs import Epoch
from ins_aided.settings import Settings
from ins_aided.strapdown import mechanisation

_UNKNOWN_HEIGHT_SIGMA_M = 3000.0
_SAME_REGION_M = 50e3
_BLIND_SIGMAS = 10.0


class Blindness(NamedTuple):
    distance_m: float = 0.0  # driven in an unknown direction, and not yet made good by fixes


def first_origin(settings: Settings) -> Geodetic:
    return (
        Geodetic(math.radians(settings.datum[0]), math.radians(settings.datum[1]), 0.0)
        if settings.datum
        else STAND_IN_PLACE
    )


def anchor_at(estimate: Estimate, place: Geodetic, sigma_m: float, settings: Settings) -> None:
    """Moves the estimate to a place, keeping its attitude and velocity relative to the local level and north."""
    latitude_rad, _, height_m = mechanisation.geodetic_of(estimate.nav)
    sigmas_m = np.array((sigma_m, sigma_m, sigma_m if math.isfinite(place.height_m) else _UNKNOWN_HEIGHT_SIGMA_M))
    place = place if math.isfinite(place.height_m) else place._replace(height_m=height_m)
    if not estimate.place_known or np.linalg.norm(estimate.plane.position_of(place)) > _SAME_REGION_M:
        # The first fix is the map's origin, unless it proves to have been nowhere near. A datum gives no height.
        estimate.plane = TangentPlane(
            first_origin(settings)._replace(height_m=place.height_m) if settings.datum else place
        )

    lighter = normal_gravity(math.sin(latitude_rad), height_m) - normal_gravity(
        math.sin(place.latitude_rad), place.height_m
    )
    estimate.values[layout.ACCEL_BIAS] += lighter * estimate.nav_from_body[2]
    enu_from_nav = mechanisation.enu_from_nav_of(estimate.nav)
    _turn_level_vectors(estimate, enu_from_nav)
    estimate.nav = mechanisation.nav_state(
        place, enu_from_nav @ estimate.velocity_nav, enu_from_nav @ estimate.nav_from_body
    )
    estimate.reset_covariance(layout.POSITION, np.diag(sigmas_m**2))
    estimate.place_known = True
    _settle_earth_rate(estimate)


def turn_to_heading(estimate: Estimate, angle_rad: float, sigma_rad: float, of_track: bool = False) -> None:
    """Turns the vehicle about the vertical where it stands, keeping all that has been learnt about the sensors.

    `sigma_rad` is that of the IMU's new heading, or if `of_track` that of the angle between the old frame and the new.
    """
    still, heading = (0.0, 0.0, 0.0), slice(layout.HEADING, layout.HEADING + 1)
    estimate.nav = mechanisation.corrected(estimate.nav, (0.0, 0.0, angle_rad), still, still, estimate.north_slaved)
    _turn_level_vectors(estimate, about_z(angle_rad))
    if not of_track:
        estimate.reset_covariance(heading, np.zeros((1, 1)))
    estimate.inflate(heading, np.array([sigma_rad**2]))
    if estimate.place_known:  # its position has followed the fixes, not the motion
        estimate.reset_covariance(layout.POSITION, estimate.covariance[layout.POSITION, layout.POSITION].copy())
        swing_m = 2.0 * math.hypot(*estimate.states.settings.imu.position_m[:2])  # the turn is about the IMU
        estimate.inflate(layout.POSITION, (unplaced_m(estimate) + swing_m) ** 2 * np.array((1.0, 1.0, 0.0)))
    estimate.heading_known, estimate.turns = True, estimate.turns + 1
    _settle_earth_rate(estimate)


class _Tie(NamedTuple):
    is_made: bool = False


def tie_frame_to_vehicle(estimate: Estimate) -> None:
    """Makes the relative frame's x where the vehicle first points, as odometry does, however the IMU proves to sit."""
    if not estimate.heading_known and not estimate.recall(_Tie).is_made:
        mounting_yaw = layout.MOUNTING.stop - 1
        estimate.covariance[layout.HEADING] += estimate.covariance[mounting_yaw]
        estimate.covariance[:, layout.HEADING] += estimate.covariance[:, mounting_yaw]
        estimate.remember(_Tie(True))
        estimate.record(Break())


def is_off_the_map(estimate: Estimate) -> bool:
    """A datum has put the map on the Earth, and nothing has yet said where on it the vehicle is."""
    return bool(estimate.states.settings.datum) and not estimate.place_known


def unplaced_m(estimate: Estimate) -> float:
    """Without a heading base_link is put on the antenna's fixes, and may lie this far from them on any side."""
    if estimate.heading_known or not estimate.place_known:
        return 0.0
    settings = estimate.states.settings
    return math.hypot(*settings.gnss.antenna_m[:2]) + antenna_spread_m(settings)


def antenna_spread_m(settings: Settings) -> float:
    """How far it may be from base_link, if its place is not given."""
    return 0.0 if any(settings.gnss.antenna_m) else settings.gnss.antenna_sigma_m


def allow_for_any_direction(estimate: Estimate, epoch: Epoch) -> None:
    """With a place but no heading, each metre driven may have gone any way, so position rests on the fixes alone."""
    if estimate.heading_known or not estimate.place_known or estimate.stationary:
        return
    before_m = estimate.recall(Blindness).distance_m
    distance_m = before_m + estimate.speed_m_s * epoch.duration_s
    estimate.remember(Blindness(distance_m))
    estimate.inflate(layout.POSITION, 2.0 * (distance_m**2 - before_m**2) * np.array((1.0, 1.0, 0.0)))


def note_fix(estimate: Estimate, sigma_m: float) -> None:
    """It makes good a drive in an unknown direction, though only down to some of its own sigmas."""
    if not estimate.heading_known:
        estimate.remember(Blindness(min(estimate.recall(Blindness).distance_m, _BLIND_SIGMAS * sigma_m)))


def _turn_level_vectors(estimate: Estimate, rotation: Array) -> None:
    turn = np.eye(estimate.states.size)
    for block in (layout.ATTITUDE, layout.VELOCITY, layout.EARTH_RATE):
        turn[block, block] = rotation
    estimate.record(Break())
    estimate.values, estimate.breaks = turn @ estimate.values, estimate.breaks + 1
    covariance = turn @ estimate.covariance @ turn.T
    estimate.covariance = 0.5 * (covariance + covariance.T)
    estimate.trail = np.column_stack((estimate.trail[:, 0], estimate.trail[:, 1:] @ rotation.T))


def _settle_earth_rate(estimate: Estimate) -> None:
    """Once the Earth's rate is known, the gyro biases give back the part of it that they had absorbed."""
    if not estimate.georeferenced or not estimate.covariance[layout.EARTH_RATE, layout.EARTH_RATE].any():
        return
    jacobian = np.eye(estimate.states.size)[layout.EARTH_RATE]
    jacobian[:, layout.ATTITUDE] = -skew(estimate.earth_rate_nav)
    residual = estimate.earth_rate_nav - estimate.values[layout.EARTH_RATE]
    update(estimate, "earth_rate", Observation(residual, jacobian, np.full(3, (0.02 * EARTH_RATE_RAD_S) ** 2)))
    estimate.reset_covariance(layout.EARTH_RATE, np.zeros((3, 3)))
    estimate.values[layout.EARTH_RATE] = 0.0
