"""Who is at fault when a source keeps contradicting the estimate: the source, or what has carried the estimate.

A source that fails alone is excluded for as long as something better is left. The estimate is at fault where two
sensors fail together, and where a position's miss grows, since a faulty fix jumps while dead reckoning drifts.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.ekf.doubt import Doubt
from ins_aided.fusion.ekf.estimate import NEVER_NS, Estimate
from ins_aided.fusion.ekf.provides import Provides
from ins_aided.fusion.supervisor.carriage import Carriage
from ins_aided.fusion.supervisor.life import RELAPSE_S, UNPROVEN_PATIENCE_S, Life, life_of, rules_for
from ins_aided.sensors.samples import NS_PER_S

Sources = Sequence[Aid[Any]]
LINEAR_RAD = 0.3  # a larger error of the heading is beyond the filter's linearisation
_PRESENT_NS = 5 * NS_PER_S // 2
_JUDGED_WITHIN_S = 1.0  # a position can judge a speed whose miss exceeds its sigma in this time
_PROOF_M, _PROOF_SIGMAS, _MOST_PROOF_M, _PROOF_S = 2.0, 5.0, 12.0, 10.0
_DRAGGING_FACTOR, _DRAGGED_NS = 2.0, 60 * NS_PER_S
_PRECISE_M = 0.3  # half a small robot
_ON_THE_GROUND = "wheel", "vehicle"  # a robot that is carried or skids fails both, so they count as one witness
_PLACES = Provides.POSITION, Provides.VELOCITY
CRAB_M_S, _SKID_S = 2.0, 5.0  # no vehicle is carried faster, or skids for longer
_MOTIONS = Provides.SPEED, Provides.CONSTRAINT, Provides.VELOCITY


class Cause(Enum):
    """Of a reset."""

    PATIENCE = auto()  # the miss is steady, and has outlasted any fault of that sensor
    DRIFT = auto()  # the estimate has gone wrong
    NO_WITNESS = auto()  # either may be right, and the source fails more gently than the accelerometers


class TrackProof(NamedTuple):
    distance_m: float = 0.0  # over which positions have borne out the heading and the speed
    since: tuple[int, int] = (0, NEVER_NS)  # the estimate's `turns` and `gap_ns`
    is_awaited: bool = False  # dead reckoning has been found wrong, by more than the sigmas may cover


class Dragged(NamedTuple):
    stamp_ns: int = NEVER_NS  # when a position's innovations were last biased


def await_proof(estimate: Estimate) -> None:
    if Provides.POSITION in estimate.backed_ns:
        estimate.remember(TrackProof(0.0, (estimate.turns, estimate.gap_ns), True))


def prove_track(estimate: Estimate, step_s: float, sources: Sources) -> None:
    """Call it for each epoch."""
    (distance_m, since, is_awaited), now = estimate.recall(TrackProof), (estimate.turns, estimate.gap_ns)
    if (since != now or distance_m < _MOST_PROOF_M) and estimate.heading_known and estimate.is_placed(1.0):
        present = (aid for aid in sources if aid.provides in _PLACES and is_present(estimate, aid))
        if not is_awaited or all(_bears_out(life_of(estimate, aid.name)) for aid in present):
            # A car drives those metres in a second, and a fault of its IMU takes longer to show again.
            speed_m_s = min(estimate.speed_m_s, _MOST_PROOF_M / _PROOF_S) if is_awaited else estimate.speed_m_s
            distance_m = distance_m * (since == now) + speed_m_s * step_s
            needed_m = _needed_m(estimate) if estimate.speed_m_s < CRAB_M_S else _MOST_PROOF_M
            estimate.remember(TrackProof(distance_m, now, is_awaited and distance_m < needed_m))


def _bears_out(life: Life) -> bool:
    """One that has long been excluded has no say."""
    return life.failed_for_s > RELAPSE_S if life.excluded else life.is_centred


def heading_is_proven(estimate: Estimate) -> bool:
    distance_m, since, _ = estimate.recall(TrackProof)
    return since == (estimate.turns, estimate.gap_ns) and distance_m >= _needed_m(estimate)


def _needed_m(estimate: Estimate) -> float:
    return min(_PROOF_M + _PROOF_SIGMAS * position_sigma_m(estimate), _MOST_PROOF_M)


def is_precise(estimate: Estimate) -> bool:
    return position_sigma_m(estimate) < _PRECISE_M


def has_drifted(estimate: Estimate, sources: Sources) -> bool:
    """Whether a position's biased innovations are the fault of dead reckoning, and not of its own wander."""
    if estimate.carrier:
        return not estimate.stationary and is_precise(estimate)
    others = (
        life_of(estimate, each.name) for each in sources if each.provides in _MOTIONS and is_present(estimate, each)
    )
    return any(other.excluded or other.is_biased for other in others) and not _vouched(estimate, sources)


def has_dragged(estimate: Estimate, aid: Aid[Any], life: Life) -> bool:
    """Whether the estimate has lately followed this position further than it should, so that a jump may be back."""
    wanders = estimate.recall(Doubt).heading_factor > _DRAGGING_FACTOR
    followed_ns = max(life.reset_ns, estimate.recall(Dragged).stamp_ns)
    return aid.provides is Provides.POSITION and (wanders or estimate.stamp_ns - followed_ns < _DRAGGED_NS)


def is_proven(aid: Aid[Any], life: Life) -> bool:
    return life.proof_s >= rules_for(aid.provides).proof_s


def is_present(estimate: Estimate, aid: Aid[Any]) -> bool:
    status = estimate.status(aid.name)
    return status.last_seen_ns is not None and estimate.stamp_ns - status.last_seen_ns < _PRESENT_NS


def is_backed(estimate: Estimate, aid: Aid[Any], life: Life, sources: Sources) -> bool:
    """Whether a source that is able to judge this one agrees with the estimate."""
    backers = rules_for(aid.provides).backers
    agreeing = (
        each.provides for each in sources if each is not aid and each.provides in backers and _agrees(estimate, each)
    )
    return any(kind is not Provides.POSITION or _position_can_judge(estimate, aid, life) for kind in agreeing)


def _position_can_judge(estimate: Estimate, aid: Aid[Any], life: Life) -> bool:
    """The INS of a small robot is no better than its wheels, until fixes prove it so."""
    if not (estimate.recall(Carriage).prefers_odometry and aid.provides in _MOTIONS[:2] and life.failure):
        return estimate.heading_known
    miss_m_s = life.failure.largest_miss
    # Rough fixes take seconds to tell. Meanwhile the one whose speed has leapt is the likelier to be wrong.
    ins_has_leapt = math.dist(estimate.velocity_nav, life.agreed_velocity) > 0.5 * miss_m_s and not is_precise(estimate)
    can_tell = estimate.heading_known or _is_out_by_distance(aid, life)
    return can_tell and position_sigma_m(estimate) < miss_m_s * _JUDGED_WITHIN_S and not ins_has_leapt


def can_vouch_for(estimate: Estimate, aid: Aid[Any], life: Life) -> bool:
    """Without a heading, the INS has not yet learnt the speed from the positions that have excluded an odometry."""
    return estimate.heading_known or not (_is_out_by_distance(aid, life) and estimate.is_placed(2.0))


def _is_out_by_distance(aid: Aid[Any], life: Life) -> bool:
    """On the evidence of positions, which needs no heading."""
    return aid.provides is Provides.SPEED and life.failure is not None and not life.failure.first_miss


def _turn_is_disputed(estimate: Estimate, sources: Sources) -> bool:
    lives = (life_of(estimate, aid.name) for aid in sources if aid.provides is Provides.TURN)
    return any(life.failure and not life.failure.is_outvoted for life in lives)


def failing_with(estimate: Estimate, aid: Aid[Any], own: Life, sources: Sources) -> list[Aid[Any]]:
    """The independent sensors that began to contradict the estimate's motion at the same time."""
    found = []
    for other in sources if own.failure and not own.failure.agrees else ():
        independent = other.sensor != aid.sensor and not {aid.sensor, other.sensor} <= {*_ON_THE_GROUND}
        if independent and other.provides in _MOTIONS and (theirs := life_of(estimate, other.name).failure):
            together = own.failure and abs(theirs.onset_ns - own.failure.onset_ns) < _PRESENT_NS
            if together and theirs.first_miss and not theirs.agrees and is_present(estimate, other):
                found.append(other)
    return found


def has_no_witness(estimate: Estimate, aid: Aid[Any], life: Life, sources: Sources) -> bool:
    """Whether excluding it would leave a small robot's accelerometers to coast."""
    bounds_velocity = aid.provides in _MOTIONS[:2] and estimate.recall(Carriage).prefers_odometry
    return bounds_velocity and not is_backed(estimate, aid, life, sources)


def cause_for_reset(estimate: Estimate, aid: Aid[Any], life: Life, sources: Sources) -> Cause | None:
    """For a source that is suspect or excluded. None leaves it so."""
    rules, provides, failed_s = rules_for(aid.provides), aid.provides, life.failed_for_s
    if provides is Provides.TURN or not life.failure or life.failure.is_outvoted:
        return None
    if life.excluded and has_no_witness(estimate, aid, life, sources):
        return Cause.NO_WITNESS
    # A carried position does not rest on the INS, so it cannot bear witness against that.
    shows_motion = provides in _MOTIONS or (provides is Provides.POSITION and life.failure.grows)
    if shows_motion and not estimate.carrier and failing_with(estimate, aid, life, sources):
        return Cause.DRIFT
    if not life.excluded or life.failure.agrees:
        return None
    if provides is Provides.POSITION and life.failure.grows:
        return Cause.DRIFT if failed_s >= rules.patience_s or not _vouched(estimate, sources) else None
    if provides is Provides.POSITION and not is_proven(aid, life):
        return Cause.DRIFT if failed_s >= UNPROVEN_PATIENCE_S else None
    backed = is_backed(estimate, aid, life, sources) and not has_dragged(estimate, aid, life)
    patience_s = rules.backed_patience_s if backed else rules.patience_s
    if provides is Provides.CONSTRAINT and estimate.speed_m_s > CRAB_M_S:
        patience_s = min(patience_s, _SKID_S)
    return Cause.PATIENCE if failed_s >= min(patience_s, aid.longest_fault_s) else None


def _vouched(estimate: Estimate, sources: Sources) -> bool:
    """Whether the estimate's motion is borne out by a sensor that does not itself carry it."""
    if estimate.is_backed(Provides.NO_MOTION, 0.5):
        return True
    moving = any(aid.provides in (Provides.SPEED, Provides.VELOCITY) and _agrees(estimate, aid) for aid in sources)
    return moving and not estimate.carrier and heading_is_proven(estimate) and not _turn_is_disputed(estimate, sources)


def _agrees(estimate: Estimate, aid: Aid[Any]) -> bool:
    return (
        estimate.is_backed_by(aid.name, _PRESENT_NS / NS_PER_S)
        and life_of(estimate, aid.name).cusum < 0.5
        and aid.name not in estimate.left_out
    )


def position_sigma_m(estimate: Estimate) -> float:
    return math.sqrt(max(*estimate.variances(layout.POSITION)[:2], 0.0))
