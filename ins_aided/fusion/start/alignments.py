"""What the filter does with an alignment: start, take up a heading, or start again when it has gone wrong."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ins_aided.alignment.result import UNKNOWN_HEADING_SIGMA_RAD, Alignment
from ins_aided.fusion import layout
from ins_aided.fusion.aids.gnss_position import FixErrors
from ins_aided.fusion.aids.magnetometer import Magnetometer
from ins_aided.fusion.aids.map_pose import MapPoseAid
from ins_aided.fusion.aids.odometry import OdometrySpeed
from ins_aided.fusion.aids.pose_hint import PoseHintAid
from ins_aided.fusion.aids.wheel import Wheel
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.states import ErrorState
from ins_aided.fusion.start.anchoring import anchor_at, first_origin, turn_to_heading
from ins_aided.fusion.supervisor.faults import FaultLog
from ins_aided.fusion.supervisor.life import life_of, put_life
from ins_aided.geometry.earth import Geodetic, TangentPlane
from ins_aided.geometry.rotations import about_z, heading_between
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.settings import Settings
from ins_aided.strapdown.mechanisation import enu_from_nav_of, geodetic_of, nav_state

NAME = "alignment"
_RESTING_SIGMA_M_S = 0.1
_BACKING_M_S, _CRAWL_M_S = 0.05, 1.0
_CONTRADICTION_RAD = math.radians(30.0)
_DOUBTS_TO_START_AGAIN = 3
_ANY_SPEED_M_S = 10.0
_ALIGNED_WITHIN_NS = 3 * NS_PER_S
# A gyro can be further off than its stated spread, and only a stop would show that at once.
_UNSEEN_YAW_BIAS_SPREADS = 4.0


class _Doubts(NamedTuple):
    confirmed: bool = False  # whether an alignment in motion has agreed with the heading
    in_a_row: int = 0  # alignments that contradict it
    turns: int = 0  # of the estimate then: a new heading is not in doubt


class _Begun(NamedTuple):
    unaligned_since_ns: int | None = None  # of a start on odometry, until an alignment has come


def start_on_odometry(epoch: Epoch, core: ErrorState) -> Estimate:
    """At once, level and on the yaw gyro, since a robot may be under way from its first sample."""
    level = Alignment(epoch.start_ns, np.eye(3), 0.0, UNKNOWN_HEADING_SIGMA_RAD, np.zeros(3), _ANY_SPEED_M_S)
    estimate = _start(level, core)
    estimate.planar = True
    estimate.remember(_Begun(epoch.start_ns))
    return estimate


def awaits_compass(estimate: Estimate) -> bool:
    """Output waits for the aligner where that is about to give a heading, so that the track does not turn later."""
    since_ns = estimate.recall(_Begun).unaligned_since_ns
    has_compass = Magnetometer.offset in estimate.states.places
    return since_ns is not None and has_compass and estimate.stamp_ns - since_ns < _ALIGNED_WITHIN_NS


def take_alignment(estimate: Estimate | None, alignment: Alignment, core: ErrorState) -> Estimate:
    if estimate is None:
        return _start(alignment, core)
    is_first = estimate.recall(_Begun).unaligned_since_ns is not None
    estimate.remember(_Begun())
    # With odometry the filter's own search is surer than the aligner's motion, and knows which way the vehicle drives.
    by_motion = bool(alignment.velocity_body_m_s.any())
    if not alignment.has_heading or estimate.left_out & {"imu", "nhc"} or (by_motion and estimate.has_odometry(2.0)):
        return estimate
    if estimate.body_from_imu is not None:
        enu_from_body = alignment.enu_from_body @ estimate.body_from_imu.T
        alignment = replace(
            alignment,
            enu_from_body=enu_from_body,
            velocity_body_m_s=estimate.body_from_imu @ alignment.velocity_body_m_s,
        )
    turn_rad = heading_between(alignment.enu_from_body, enu_from_nav_of(estimate.nav) @ estimate.nav_from_body)
    if not estimate.place_known and not is_first and _has_left_origin(estimate, core.settings):
        return estimate  # the map is the frame in which it set out, and turning now would put a kink in the track
    surer = alignment.heading_sigma_rad**2 < 0.5 * estimate.covariance[layout.HEADING, layout.HEADING]
    # A pose that was set by hand or by a localiser is on the user's map, which need not face east.
    on_own_map = estimate.status(PoseHintAid.name).fused or estimate.status(MapPoseAid.name).fused
    better = surer and alignment.at_rest and not on_own_map
    if not estimate.heading_known and _saw_it_reverse(estimate, alignment):
        turn_to_heading(estimate, turn_rad + math.pi, alignment.heading_sigma_rad)
    elif not estimate.heading_known or better:
        if not _worth_keeping(estimate, alignment):
            return _start_again(estimate, alignment, core)
        # A track that odometry carries stays tied to the vehicle, or stops would move it by the IMU's unknown mounting.
        of_track = not estimate.heading_known and estimate.has_odometry(2.0)
        turn_to_heading(estimate, turn_rad, alignment.heading_sigma_rad, of_track)
    elif by_motion:  # only motion can overrule a heading
        contradicts = abs(turn_rad) > max(_CONTRADICTION_RAD, 3.0 * alignment.heading_sigma_rad)
        confirmed, count, turns = estimate.recall(_Doubts)
        count = count * (turns == estimate.turns) + 1 if contradicts and _is_outvoted(estimate, alignment) else 0
        estimate.remember(_Doubts(confirmed or not contradicts, count, estimate.turns))
        if count >= _DOUBTS_TO_START_AGAIN:
            return _start_again(estimate, alignment, core)
    return estimate


def _has_left_origin(estimate: Estimate, settings: Settings) -> bool:
    away_m = estimate.plane.position_of(Geodetic(*geodetic_of(estimate.nav)))[:2]
    return math.hypot(*away_m) > 2.0 + math.hypot(*settings.imu.position_m)


def _saw_it_reverse(estimate: Estimate, alignment: Alignment) -> bool:
    """At a crawl the aligner can only guess that the vehicle drives forward."""
    forward_m_s = (estimate.velocity_nav @ estimate.nav_from_body)[0]
    backward = forward_m_s < -_BACKING_M_S and _has_seen_its_speed(estimate)
    return bool(backward and 0.0 < alignment.velocity_body_m_s[0] < _CRAWL_M_S)


def _is_outvoted(estimate: Estimate, alignment: Alignment) -> bool:
    """The aligner assumes forward motion where it cannot tell, so it does not overrule a filter that saw it reverse."""
    reversing = (estimate.velocity_nav @ estimate.nav_from_body)[0] < 0.0
    status = estimate.status("gnss_position")
    agrees = status.rejected_since_ns is None and status.noise_factor < 10.0
    # A heading that is half a turn wrong also ends in reversing, but only once the fixes have forced it to.
    agrees = agrees and (estimate.recall(_Doubts).confirmed or not status.resets)
    return not (reversing and agrees and estimate.speed_m_s < 4.0 and _has_seen_its_speed(estimate))


def _worth_keeping(estimate: Estimate, alignment: Alignment) -> bool:
    """An estimate that began at a guessed speed may have learnt wrong things since."""
    if not alignment.velocity_body_m_s.any():
        return True
    miss_m_s = np.linalg.norm(estimate.velocity_nav @ estimate.nav_from_body - alignment.velocity_body_m_s)
    consistent = miss_m_s < 1.0 + 3.0 * alignment.velocity_sigma_m_s + 0.3 * estimate.speed_m_s
    return _has_seen_its_speed(estimate) and bool(consistent)


def _has_seen_its_speed(estimate: Estimate) -> bool:
    """Odometry that has been excluded before there was a heading has led it astray."""
    return estimate.status("zvu").fused > 0 and (estimate.heading_known or not _excluded(estimate))


def _excluded(estimate: Estimate) -> frozenset[str]:
    return estimate.left_out & {Wheel.name, OdometrySpeed.name}


def _start(alignment: Alignment, core: ErrorState) -> Estimate:
    settings = core.settings
    origin = first_origin(settings)
    enu_from_body = alignment.enu_from_body
    if not alignment.has_heading and settings.datum:
        enu_from_body = about_z(settings.datum[2]) @ enu_from_body  # along the map's x
    nav = nav_state(origin, enu_from_body @ alignment.velocity_body_m_s, enu_from_body)
    # The map's origin is where base_link starts.
    origin = TangentPlane(origin).place_of(-enu_from_body @ settings.imu.position_m) if not settings.datum else origin
    estimate = Estimate(alignment.stamp_ns, nav, core, TangentPlane(origin), settings.filter.frame == "north")
    heading_sigma_rad = alignment.heading_sigma_rad if alignment.has_heading else 0.0  # it defines the relative frame
    sigmas = (
        [alignment.tilt_sigma_rad] * 2 + [heading_sigma_rad] + [alignment.velocity_sigma_m_s or _RESTING_SIGMA_M_S] * 3
    )
    estimate.covariance[:6, :6] = np.diag(np.square(sigmas))
    if not alignment.at_rest:
        yaw_bias = layout.GYRO_BIAS.stop - 1
        estimate.covariance[yaw_bias, yaw_bias] *= _UNSEEN_YAW_BIAS_SPREADS**2
    estimate.heading_known = alignment.has_heading
    return estimate


def _start_again(old: Estimate, alignment: Alignment, core: ErrorState) -> Estimate:
    """Keeps the map, the aids' counts, the faults and the exclusion of an odometry, and nothing else."""
    estimate = _start(alignment, core.with_states(old.states.places))
    estimate.body_from_imu = old.body_from_imu
    estimate.remember(old.recall(FaultLog))
    if old.place_known:
        sigma_m = 100.0 + 3.0 * max(old.recall(FixErrors).sigma_m)
        anchor_at(estimate, Geodetic(*geodetic_of(old.nav)), sigma_m, core.settings)
        estimate.plane = old.plane
    for name, status in old.aids.items():
        estimate.note(
            name, type(status)(status.fused, status.rejected, status.resets, noise_factor=status.noise_factor)
        )
    for name in _excluded(old):
        put_life(estimate, name, life_of(old, name))
        estimate.note(name, old.status(name))
    if old.heading_known:
        status = estimate.status(NAME)
        estimate.note(NAME, status._replace(resets=status.resets + 1, remark="GNSS motion contradicted the heading"))
    return estimate
