"""A yaw rate or a heading against the gyro, until a third sensor settles it.

The estimate stays on the gyro, and the angle by which the other would have turned it is remembered. Positions show
nothing of that while the vehicle turns on the spot. Once it drives, the two headings give two tracks, and the positions
follow one of them.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.aids.turn_rate import TurnRate
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.provides import Provides
from ins_aided.fusion.supervisor.faults import IMU, clear_of_dispute
from ins_aided.fusion.supervisor.isolation import (
    LINEAR_RAD,
    Sources,
    await_proof,
    is_precise,
    is_proven,
    position_sigma_m,
)
from ins_aided.fusion.supervisor.legs import forget_legs, leg_since
from ins_aided.fusion.supervisor.life import life_of, put_life
from ins_aided.geometry.rotations import wrap

STEERED_RAD_S = 0.3  # a yaw rate proves nothing on a straight path
_APART_M, _APART_SIGMAS = 0.2, 5.0  # a skid in a turn moves the vehicle by the first
_UNDER_WAY_SHARE = 0.1  # of that, before which the positions' departure is left over from the turn
_FASTEST_TURN_RAD_S = 12.0  # two turns a second: no base does that
_BEYOND_SLIP_SHARE, _BEYOND_SLIP_RAD = 0.3, 1.0  # of one miss, and of all
_UNLIKE_SHARE = 0.15  # of a turn: more than a sound gyro and wheels that do not skid differ by
_NEARER = 0.5  # than the other side, for the third sensor to have taken one


class HeadingDispute(NamedTuple):
    aid: str = ""  # empty while there is none
    angle_rad: float = 0.0  # its heading, less the estimate's
    # Of the estimate, at the last position:
    turns: int = 0
    corrected_rad: float = 0.0
    # How far dead reckoning on that heading has parted from the estimate's, and how far the positions have.
    parted_m: complex = 0j
    departed_m: complex = 0j
    slip_rad: float = 0.0  # of the misses: those in which wheels turned more than the gyro, less the others
    variance: float = 0.0  # of the angle, from the witness's noise since the last position

    @property
    def doubt_rad(self) -> float:
        return math.hypot(self.angle_rad, 2.0 * math.sqrt(self.variance))

    @property
    def is_beyond_slip(self) -> bool:
        return self.slip_rad < -_BEYOND_SLIP_RAD


class _Gyro(NamedTuple):
    is_borne_out: bool = False  # by a third sensor, in a dispute


class Muteness(NamedTuple):
    turned_rad: float = 0.0  # by a witness, while the gyro read exactly zero


class GyroOutvoted(NamedTuple):
    witness: str = ""  # the source of a yaw rate that stands in for the gyro while they disagree
    onset_ns: int = 0


def dispute_of(estimate: Estimate) -> HeadingDispute:
    """A new heading ends it."""
    dispute = estimate.recall(HeadingDispute)
    return dispute if dispute.turns == estimate.turns else HeadingDispute(turns=estimate.turns)


def hear_turn(estimate: Estimate, aid: TurnRate[Any], noise_rad_s: float, sources: Sources) -> None:
    """Adds what a yaw rate has turned beyond the gyro, if it is a witness."""
    life, is_mute = life_of(estimate, aid.name), aid.gyro_is_mute(estimate)
    # Its scale is learnt against the gyro, and would hide a wrong scale of that. So precise positions check a turn.
    checks_scale = estimate.is_placed(1.0) and not estimate.recall(_Gyro).is_borne_out and is_precise(estimate)
    misses = life.is_failing or is_mute
    if not (misses or checks_scale) or (life.failure and life.failure.is_outvoted):
        return
    by_gyro_rad_s, own_rad_s, duration_s = aid.rates(estimate, as_configured=checks_scale or is_mute)
    miss_rad_s, larger_rad_s = own_rad_s - by_gyro_rad_s, max(abs(own_rad_s), abs(by_gyro_rad_s))
    differs = checks_scale and STEERED_RAD_S < larger_rad_s < abs(miss_rad_s) / _UNLIKE_SHARE
    if not (misses or differs):
        return
    if abs(own_rad_s) > _FASTEST_TURN_RAD_S or (not is_mute and _is_discredited(estimate, aid, sources)):
        _outvote(estimate, aid)
        return

    # Turns of the gyro's size prove a witness, even if one of the two has the wrong sign.
    mirrors = abs(by_gyro_rad_s) > max(STEERED_RAD_S, abs(own_rad_s + by_gyro_rad_s) / _NEARER)
    if mirrors and not is_proven(aid, life):
        put_life(estimate, aid.name, life._replace(proof_s=life.proof_s + duration_s))
    if is_mute:
        estimate.remember(Muteness(estimate.recall(Muteness).turned_rad + own_rad_s * duration_s))
    dispute, turned_rad = _opened(estimate, aid.name), miss_rad_s * duration_s
    if dispute.aid == aid.name and (is_mute or mirrors or differs or is_proven(aid, life)):
        slips = aid.slips and _may_be_slip(by_gyro_rad_s, own_rad_s) and not aid.gyro_repeats(estimate)
        slip_rad = dispute.slip_rad + life.is_failing * math.copysign(turned_rad, 1.0 if slips else -1.0)
        angle_rad, variance = dispute.angle_rad + turned_rad, dispute.variance + (noise_rad_s * duration_s) ** 2
        estimate.remember(dispute._replace(angle_rad=angle_rad, slip_rad=slip_rad, variance=variance))


def hear_heading(estimate: Estimate, aid: Aid[Any], miss_rad: float, gate_rad: float, sources: Sources) -> None:
    """A heading is the third sensor in the dispute of a yaw rate, and else may open one of its own."""
    dispute, failure = dispute_of(estimate), life_of(estimate, aid.name).failure
    if failure and failure.is_outvoted:
        return
    if dispute.aid not in ("", aid.name):
        if abs(angle_rad := wrap(dispute.angle_rad)) > gate_rad:
            _settle(estimate, dispute, angle_rad, miss_rad, sources)
    elif failure:
        estimate.remember(_opened(estimate, aid.name)._replace(angle_rad=miss_rad))
    elif dispute.aid:
        estimate.remember(HeadingDispute())


def hear_position(estimate: Estimate, aid: str, sources: Sources) -> None:
    """Settles the dispute once the two tracks are far enough apart."""
    dispute = dispute_of(estimate)
    if not (dispute.aid and estimate.heading_known and (leg := leg_since(estimate, aid, estimate.stamp_ns))):
        return
    corrected_rad = estimate.corrections.item(layout.HEADING)
    angle_rad = dispute.angle_rad - (corrected_rad - dispute.corrected_rad)
    parted_m = dispute.parted_m + leg.driven_m * (cmath.rect(1.0, angle_rad) - 1.0)
    apart_m = _APART_M + _APART_SIGMAS * position_sigma_m(estimate)
    departed_m = dispute.departed_m + leg.departed_m
    if abs(parted_m) < _UNDER_WAY_SHARE * apart_m:
        departed_m = 0.5 * parted_m  # which favours neither side
    dispute = dispute._replace(angle_rad=angle_rad, corrected_rad=corrected_rad, variance=0.0)
    # Without the motion constraint, an INS follows the positions whichever way it faces.
    ties_heading = estimate.carrier or (estimate.is_backed(Provides.CONSTRAINT, 1.0) and "nhc" not in estimate.left_out)
    if abs(parted_m) < apart_m and ties_heading:
        estimate.remember(dispute._replace(parted_m=parted_m, departed_m=departed_m))
        return
    estimate.remember(dispute._replace(parted_m=0j, departed_m=0j))
    if ties_heading:
        _settle(estimate, dispute._replace(departed_m=departed_m), parted_m, departed_m, sources)


def doubt_heading(estimate: Estimate, angle_rad: float) -> None:
    if abs(angle_rad) > LINEAR_RAD:
        estimate.heading_known = False  # the next metres give it again, however far off it is
    else:
        estimate.covariance[layout.HEADING, layout.HEADING] += angle_rad**2


def _may_be_slip(by_gyro_rad_s: float, by_wheels_rad_s: float) -> bool:
    """On wheels that slip, a vehicle turns the same way by less."""
    least_rad_s, most_rad_s = sorted((0.0, by_wheels_rad_s))
    beyond_rad_s = max(least_rad_s - by_gyro_rad_s, by_gyro_rad_s - most_rad_s)
    return beyond_rad_s < _BEYOND_SLIP_SHARE * abs(by_wheels_rad_s - by_gyro_rad_s)


def _opened(estimate: Estimate, aid: str) -> HeadingDispute:
    fresh = HeadingDispute(aid, 0.0, estimate.turns, estimate.corrections.item(layout.HEADING))
    return dispute if (dispute := dispute_of(estimate)).aid else fresh


def _is_discredited(estimate: Estimate, witness: Aid[Any], sources: Sources) -> bool:
    """By positions that have excluded its sensor's speed."""
    siblings = (aid.name for aid in sources if aid.sensor == witness.sensor and aid is not witness)
    return estimate.carrier is None and is_precise(estimate) and not estimate.left_out.isdisjoint(siblings)


def _outvote(estimate: Estimate, witness: Aid[Any]) -> None:
    if dispute_of(estimate).aid == witness.name:
        estimate.remember(HeadingDispute())
        clear_of_dispute(estimate, IMU)
    put_life(estimate, witness.name, life_of(estimate, witness.name).outvoted())


def _settle(estimate: Estimate, dispute: HeadingDispute, claimed: complex, seen: complex, sources: Sources) -> None:
    """The gyro's side predicts that nothing is seen."""
    for_gyro, for_witness = abs(seen) < _NEARER * abs(seen - claimed), abs(seen - claimed) < _NEARER * abs(seen)
    if not (for_gyro or for_witness):
        return
    witness = next(aid for aid in sources if aid.name == dispute.aid)
    if for_gyro:
        estimate.remember(_Gyro(True))
        _outvote(estimate, witness)
        return
    estimate.remember(HeadingDispute())
    clear_of_dispute(estimate, witness.sensor)
    doubt_heading(estimate, wrap(dispute.angle_rad))
    await_proof(estimate)
    for aid in sources:  # the heading explains what the positions have missed by
        if aid.provides is Provides.POSITION and not life_of(estimate, aid.name).excluded:
            estimate.inflate(layout.POSITION, abs(dispute.departed_m) ** 2 * np.array((1.0, 1.0, 0.0)))
            put_life(estimate, aid.name, life_of(estimate, aid.name).readmitted())
            forget_legs(estimate, aid.name)
    if isinstance(witness, TurnRate):
        _stand_in(estimate, witness)
    else:
        put_life(estimate, witness.name, life_of(estimate, witness.name).readmitted())


def _stand_in(estimate: Estimate, witness: TurnRate[Any]) -> None:
    """Its own exclusion now stands for the gyro's, and ends when the two agree in a turn."""
    if not estimate.recall(_Gyro).is_borne_out:  # its scale was learnt against a wrong gyro
        place, (scale, sigma) = estimate.place_of(witness.scale), witness.scale.start(witness.settings)
        estimate.values[place] = scale
        estimate.reset_covariance(place, sigma[None] ** 2)
    life = life_of(estimate, witness.name)
    onset_ns, miss_rad_s = (
        (life.failure.onset_ns, life.failure.largest_miss) if life.failure else (estimate.stamp_ns, 0.0)
    )
    put_life(
        estimate, witness.name, life.readmitted().on_suspicion(onset_ns, estimate.stamp_ns, miss_rad_s, STEERED_RAD_S)
    )
    estimate.remember(GyroOutvoted(witness.name, onset_ns))
