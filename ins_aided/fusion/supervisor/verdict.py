"""What the lives of the sources come to after a step: the faults that are named, the doubt, and `trusted`."""

import math
from typing import Any

from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.aids.nhc import NonHolonomic
from ins_aided.fusion.aids.turn_rate import TurnRate
from ins_aided.fusion.ekf.doubt import doubt_jump, follow_disputes
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.provides import Provides
from ins_aided.fusion.start.anchoring import is_off_the_map
from ins_aided.fusion.supervisor import isolation
from ins_aided.fusion.supervisor.advice import advice_on
from ins_aided.fusion.supervisor.disputes import review_dispute
from ins_aided.fusion.supervisor.faults import DISPUTED, DISTURBED, FROZEN, IMU, OUTVOTED, Finding, log_faults
from ins_aided.fusion.supervisor.heading_disputes import Course, GyroOutvoted, dispute_of
from ins_aided.fusion.supervisor.imu import ImuHealth
from ins_aided.fusion.supervisor.life import NAMED_AFTER_S, UNTRUSTED_AFTER_RESET_S, Life, life_of, rules_for
from ins_aided.fusion.supervisor.receiver import Reception
from ins_aided.fusion.supervisor.resets import ImuAtFault, keep_corrections
from ins_aided.fusion.supervisor.stuck_wheels import stuck_since_ns
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S

_DISTURBED_NS = 10 * NS_PER_S


def conclude(estimate: Estimate, epoch: Epoch, sources: isolation.Sources) -> None:
    if 2 * epoch.end_ns // NS_PER_S != 2 * epoch.start_ns // NS_PER_S:
        keep_corrections(estimate)
    isolation.prove_track(estimate, epoch.duration_s, sources)
    dispute, found = review_dispute(estimate, epoch), _without_witness(estimate)
    trusted = not (estimate.recall(ImuHealth).is_blind or dispute.aid)
    miss_m_s, crab_rad = abs(dispute.miss_m_s), 0.0
    for aid in sources:
        life = life_of(estimate, aid.name)
        trusted = trusted and not _was_just_reset(estimate, life)
        if life.is_biased and not life.excluded and _bears_on_the_track(estimate, aid):
            isolation.await_proof(estimate)
            if aid.provides is Provides.POSITION:
                estimate.remember(isolation.Dragged(estimate.stamp_ns))
        if aid.name == dispute.aid and estimate.stamp_ns - dispute.onset_ns >= NAMED_AFTER_S * NS_PER_S:
            found += _disputed(aid, dispute.onset_ns, dispute.may_be_imu)
        if life.failure and aid.name == dispute_of(estimate).aid and dispute_of(estimate).is_beyond_slip:
            found, trusted = found + _disputed(aid, life.failure.onset_ns, True), False
        if not (life.excluded and life.failure and (kind := _kind_of_fault(estimate, aid, life, sources))):
            continue
        lasts = life.failed_for_s >= NAMED_AFTER_S
        if aid.provides is Provides.CONSTRAINT:  # fixes do not show which way the vehicle faces
            crab_rad = math.atan2(life.failure.miss, max(estimate.speed_m_s, 0.1))
        if kind == DISPUTED:  # wheels slip in turns so often that only a lasting slip casts doubt on the gyro
            trusted = trusted and (life.failure.agrees or (aid.provides is Provides.TURN and not lasts))
            miss_m_s = max(miss_m_s, life.failure.miss * (aid.provides is Provides.SPEED))
            if aid.provides is Provides.POSITION and not life.failure.agrees:  # it may fall silent before it is settled
                doubt_jump(estimate, life.failure.miss)
        # What is tested against the INS must last, for the fixes to have cleared that.
        is_plain = kind == OUTVOTED and aid.provides is Provides.POSITION and life.failure.is_convicted
        if (
            (lasts or is_plain)
            and life.failed_for_s >= rules_for(aid.provides).named_after_s
            and aid.has_a_say(estimate)
        ):
            found += _findings(estimate, aid, kind, life.failure.onset_ns)
    if any(finding.against_imu and finding.aid == NonHolonomic.name for finding in found):
        isolation.await_proof(estimate)
    crab_rad = max(crab_rad, estimate.recall(Course).miss_rad * estimate.is_placed(2.0))
    follow_disputes(estimate, miss_m_s, abs(dispute_of(estimate).angle_rad), crab_rad, epoch.duration_s)
    log_faults(estimate, found)
    estimate.trusted = trusted and not (estimate.recall(isolation.TrackProof).is_awaited or is_off_the_map(estimate))


def _findings(estimate: Estimate, aid: Aid[Any], kind: str, onset_ns: int) -> list[Finding]:
    """Where the IMU is as likely at fault, it is named too.

    Positions show the track and not which way the vehicle faces. At a speed at which none is carried or drives
    sideways, they cannot tell a skid from an IMU that has turned the estimate.
    """
    dispute = dispute_of(estimate)  # wheels that turn too much slip far more often than a gyro fails
    against_gyro = dispute.aid == aid.name and dispute.slip_rad <= 0.0
    crabs = aid.provides is Provides.CONSTRAINT and estimate.speed_m_s > isolation.CRAB_M_S
    if crabs or (kind == DISPUTED and (against_gyro or aid.provides is Provides.SPEED)):
        return _disputed(aid, onset_ns, True)
    return [Finding(aid.sensor, aid.name, kind, onset_ns, advice_on(estimate, aid))]


def _disputed(aid: Aid[Any], onset_ns: int, against_imu: bool) -> list[Finding]:
    sensors = (aid.sensor, IMU) if against_imu else (aid.sensor,)
    return [Finding(sensor, aid.name, DISPUTED, onset_ns, against_imu=against_imu) for sensor in sensors]


def _without_witness(estimate: Estimate) -> list[Finding]:
    """The faults that no excluded source stands for."""
    found, reception, mag = [], estimate.recall(Reception), estimate.status("mag")
    frozen_ns, at_fault = estimate.recall(ImuHealth).frozen_ns, estimate.recall(ImuAtFault)
    if reception.is_frozen:
        found.append(Finding("gnss", "", FROZEN, reception.since_ns))
    if (stuck_ns := stuck_since_ns(estimate)) is not None:
        found.append(Finding("wheel", "", FROZEN, stuck_ns))
    if mag.remark and mag.last_fused_ns and (mag.last_seen_ns or 0) - mag.last_fused_ns > _DISTURBED_NS:
        found.append(Finding("mag", "", DISTURBED, mag.last_fused_ns))
    if frozen_ns is not None:
        found.append(Finding(IMU, IMU, FROZEN, frozen_ns))
    elif IMU in estimate.left_out:
        found.append(Finding(IMU, IMU, OUTVOTED, estimate.recall(GyroOutvoted).onset_ns))
    elif estimate.stamp_ns - at_fault.relapse_ns < NAMED_AFTER_S * NS_PER_S:
        found.append(Finding(IMU, IMU, OUTVOTED, at_fault.onset_ns))
    return found


def _was_just_reset(estimate: Estimate, life: Life) -> bool:
    return life.failed_ns == life.reset_ns and estimate.stamp_ns - life.reset_ns < UNTRUSTED_AFTER_RESET_S * NS_PER_S


def _bears_on_the_track(estimate: Estimate, aid: Aid[Any]) -> bool:
    """What is only set against the accelerometers says nothing about a position that odometry carries."""
    only_levels = estimate.carrier is not None and aid.provides in (Provides.SPEED, Provides.CONSTRAINT)
    return not only_levels and aid.provides is not Provides.TURN and estimate.is_backed_by(aid.name, 0.01)


def _kind_of_fault(estimate: Estimate, aid: Aid[Any], life: Life, sources: isolation.Sources) -> str:
    """Of an excluded source; empty where that says nothing against it or the estimate."""
    turns, proven = aid.provides is Provides.TURN, isolation.is_proven(aid, life)
    if not isolation.is_present(estimate, aid) or (
        turns and (IMU in estimate.left_out or estimate.recall(GyroOutvoted).witness)
    ):
        return ""
    if aid.provides is Provides.POSITION:
        has_jumped = life.failure and not life.failure.grows and not isolation.has_dragged(estimate, aid, life)
        return OUTVOTED if proven and has_jumped else DISPUTED
    if life.failure and life.failure.is_outvoted:
        return OUTVOTED
    if isinstance(aid, TurnRate):  # one that has never agreed is no witness against a gyro that is alive
        return DISPUTED if proven or aid.gyro_is_mute(estimate) else ""
    if aid.name == dispute_of(estimate).aid:
        return DISPUTED
    return OUTVOTED if isolation.is_backed(estimate, aid, life, sources) else DISPUTED
