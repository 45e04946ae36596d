"""The estimate gives way to a source: the covariance is inflated where the miss may lie, and the reading is fused."""

import math
from typing import Any, NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.ekf.doubt import doubt_jump
from ins_aided.fusion.ekf.estimate import NEVER_NS, Estimate
from ins_aided.fusion.ekf.provides import Provides
from ins_aided.fusion.ekf.update import Observation, update
from ins_aided.fusion.supervisor import isolation
from ins_aided.fusion.supervisor.disputes import open_dispute
from ins_aided.fusion.supervisor.heading_disputes import doubt_heading
from ins_aided.fusion.supervisor.isolation import LINEAR_RAD, Cause, Sources
from ins_aided.fusion.supervisor.legs import leg_since
from ins_aided.fusion.supervisor.life import RELAPSE_S, Failure, Life, life_of, put_life
from ins_aided.fusion.supervisor.process_noise import Unsettled
from ins_aided.fusion.supervisor.records import count_reset
from ins_aided.kernels import Array
from ins_aided.sensors.samples import NS_PER_S

_DRIFTED_TILT_RAD, _DRIFTED_HEADING_RAD = 0.005, 0.03
_BIAS_STEP = np.repeat((0.005, 0.05), 3)  # rad/s and m/s², that a knock or a spell of wrong readings may have left
_BIASES = slice(layout.GYRO_BIAS.start, layout.ACCEL_BIAS.stop)
_SHORTEST_LEG_NS = NS_PER_S // 2
_KEPT_SUMS, _UNDONE_S = 4, 2.0
_UNSETTLED_S = 1.0  # for which what has thrown the INS off may go on, before it counts as a lasting error
_KNOCKED_SHARE = 0.25  # of vehicle.mounting_sigma_deg


class _Corrections(NamedTuple):
    sums: tuple[tuple[int, Array], ...] = ()  # the estimate's `breaks` and `corrections`, the oldest first


class ImuAtFault(NamedTuple):
    onset_ns: int = 0
    relapse_ns: int = NEVER_NS  # when two sensors last contradicted the INS together, not for the first time


def doubt_biases(estimate: Estimate) -> None:
    estimate.inflate(_BIASES, _BIAS_STEP**2)


def reset_to(
    estimate: Estimate,
    aid: Aid[Any],
    life: Life,
    cause: Cause,
    observation: Observation,
    reading: Any,
    sources: Sources,
) -> Life:
    """Gives the source's life from here on."""
    miss, now_ns = math.hypot(*observation.residual.tolist()), estimate.stamp_ns
    if not (life.failure and miss < math.inf) or (cause is Cause.PATIENCE and aid.may_be_dead(reading)):
        return life
    corrected, breaks, proven = estimate.corrections, estimate.breaks, isolation.is_proven(aid, life)
    relapse = _UNSETTLED_S < (now_ns - life.reset_ns) / NS_PER_S < RELAPSE_S
    is_sudden = life.failed_for_s < _UNDONE_S
    if proven and is_sudden and cause is not Cause.PATIENCE:
        _undo_recent_corrections(estimate)

    _inflate_for(estimate, aid, life.failure, cause, observation, sources)
    if proven and aid.provides is Provides.POSITION:
        doubt_jump(estimate, miss)
    if cause is Cause.NO_WITNESS:
        open_dispute(estimate, aid, life, observation)
    elif cause is Cause.DRIFT or aid.provides is not Provides.POSITION:  # dead reckoning itself has been wrong
        if proven or now_ns - life.reset_ns < RELAPSE_S * NS_PER_S:
            isolation.await_proof(estimate)
        if cause is Cause.DRIFT and not estimate.carrier:
            _doubt_the_ins(estimate, life.failure, isolation.failing_with(estimate, aid, life, sources), relapse)
        lasts = relapse or not is_sudden or not life.failure.first_miss
        if lasts and not estimate.carrier and (cause is Cause.DRIFT or aid.provides is Provides.CONSTRAINT):
            _doubt_attitude(estimate, aid, miss, proven or relapse, relapse)

    residual = observation.residual - observation.jacobian @ (estimate.corrections - corrected)
    aid.loosen_for(estimate, miss)
    aid.move_onto(estimate, observation, reading)
    if estimate.breaks == breaks and (estimate.heading_known or aid.provides is not Provides.POSITION):
        considered = estimate.states.considered(Provides.CONSTRAINT if cause is Cause.NO_WITNESS else None, aid.spared)
        update(estimate, aid.name, observation._replace(residual=residual), considered=considered)
    count_reset(estimate, aid.name)
    return Life(life.proof_s, reset_ns=now_ns) if cause is Cause.NO_WITNESS else Life(failed_ns=now_ns, reset_ns=now_ns)


def keep_corrections(estimate: Estimate) -> None:
    """Call it twice a second. What a stop has taught is never undone."""
    earlier = () if estimate.stationary else estimate.recall(_Corrections).sums[1 - _KEPT_SUMS :]
    estimate.remember(_Corrections((*earlier, (estimate.breaks, estimate.corrections))))


def _inflate_for(
    estimate: Estimate, aid: Aid[Any], failure: Failure, cause: Cause, observation: Observation, sources: Sources
) -> None:
    """The states that the source measures."""
    variance = float(observation.residual @ observation.residual)
    if aid.provides is Provides.POSITION:
        if cause is Cause.DRIFT:
            _allow_for_drift(estimate, aid.name, failure, sources)
        estimate.inflate(layout.POSITION, np.full(3, variance))
    elif aid.provides is Provides.HEADING:
        estimate.covariance[layout.HEADING, layout.HEADING] += variance
    elif aid.provides is not Provides.OTHER:
        estimate.inflate(layout.VELOCITY, np.full(3, variance))


def _undo_recent_corrections(estimate: Estimate) -> None:
    """A miss begins before it shows. Meanwhile the attitude and the sensors' errors have taken some of it up."""
    sums = [each for breaks, each in estimate.recall(_Corrections).sums if breaks == estimate.breaks]
    if sums and len(sums[0]) == estimate.states.size:
        error = sums[0] - estimate.corrections
        error[layout.VELOCITY.start : layout.POSITION.stop] = 0.0
        estimate.correct(error)
        estimate.remember(_Corrections())


def _doubt_the_ins(estimate: Estimate, failure: Failure, others: Sources, relapse: bool) -> None:
    """The others that have failed with the source were right too."""
    now_ns = estimate.stamp_ns
    for other in others:
        life = life_of(estimate, other.name)
        miss_m_s = life.failure.largest_miss if life.failure and other.provides is not Provides.TURN else 0.0
        estimate.inflate(layout.VELOCITY, np.full(3, miss_m_s**2))
        estimate.inflate(layout.POSITION, np.full(3, (miss_m_s * (now_ns - failure.onset_ns) / NS_PER_S) ** 2))
        put_life(estimate, other.name, life.readmitted())
    if others:
        density = max(estimate.variances(layout.VELOCITY)) / _UNSETTLED_S
        estimate.remember(Unsettled(now_ns, now_ns + round(_UNSETTLED_S * NS_PER_S), density))
    if others and relapse:
        estimate.remember(ImuAtFault(onset_ns=failure.onset_ns, relapse_ns=now_ns))


def _doubt_attitude(estimate: Estimate, aid: Aid[Any], miss: float, with_biases: bool, with_mounting: bool) -> None:
    """For a miss that lasts or comes back, and so is no jolt."""
    crabs = aid.provides is Provides.CONSTRAINT
    heading_rad = min(max(crabs * miss / max(estimate.speed_m_s, 1.0), _DRIFTED_HEADING_RAD), LINEAR_RAD)
    estimate.inflate(
        layout.ATTITUDE, np.square((_DRIFTED_TILT_RAD, _DRIFTED_TILT_RAD, heading_rad * estimate.heading_known))
    )
    if with_biases:
        doubt_biases(estimate)
    if crabs and with_mounting:
        knock_rad = _KNOCKED_SHARE * math.radians(aid.settings.vehicle.mounting_sigma_deg)
        estimate.inflate(layout.MOUNTING, np.full(2, knock_rad**2))


def _allow_for_drift(estimate: Estimate, source: str, failure: Failure, sources: Sources) -> None:
    """Against odometry, a miss that only turns the track is the heading's, and any other the odometry's."""
    leg = leg_since(estimate, source, min(failure.first_ns, estimate.stamp_ns - _SHORTEST_LEG_NS))
    if leg is None:
        return
    grows = failure.grows or not failure.is_convicted  # else the filter has followed it, and only its mean shows
    if grows and leg.only_turns and leg.by_odometry:
        if isolation.heading_is_proven(estimate):
            doubt_heading(estimate, min(abs(leg.turn_rad), LINEAR_RAD))
            return
        doubt_heading(estimate, leg.turn_rad)
        for aid in sources:  # a heading that has agreed with the estimate is as wrong
            if (
                aid.provides is Provides.HEADING
                and abs(leg.turn_rad) > LINEAR_RAD
                and estimate.is_backed_by(aid.name, 2.0)
            ):
                _exclude(estimate, aid, failure, abs(leg.turn_rad))
        return
    drift_m_s = min(abs(leg.departed_m) / leg.duration_s, 1.0 + 2.0 * estimate.speed_m_s)
    climb_m_s = min(abs(leg.climbed_m) / leg.duration_s, 1.0)
    estimate.inflate(layout.VELOCITY, np.square((drift_m_s, drift_m_s, max(drift_m_s, climb_m_s))))
    if grows and estimate.carrier and not estimate.planar and isolation.is_precise(estimate):  # fixes now judge them
        for aid in sources:
            if aid.name == estimate.carrier.name or (aid.provides is Provides.CONSTRAINT and estimate.heading_known):
                _exclude(estimate, aid, failure, drift_m_s)


def _exclude(estimate: Estimate, aid: Aid[Any], evidence: Failure, miss: float) -> None:
    life = life_of(estimate, aid.name).on_suspicion(evidence.onset_ns, estimate.stamp_ns, miss, estimate.speed_m_s)
    put_life(estimate, aid.name, life.outvoted() if aid.provides is Provides.HEADING else life)
