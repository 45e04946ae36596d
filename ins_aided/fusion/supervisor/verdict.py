"""What the lives of the sources come to after a step: the faults that are named, the doubt, and `trusted`."""

from ins_aided.fusion.ekf.doubt import follow_disputes
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.provides import Provides
from ins_aided.fusion.supervisor import isolation
from ins_aided.fusion.supervisor.disputes import review_dispute
from ins_aided.fusion.supervisor.faults import DISPUTED, DISTURBED, FROZEN, OUTVOTED, Finding, log_faults
from ins_aided.fusion.supervisor.imu import IMU, ImuHealth
from ins_aided.fusion.supervisor.life import NAMED_AFTER_S, UNTRUSTED_AFTER_RESET_S, life_of
from ins_aided.fusion.supervisor.receiver import Reception
from ins_aided.fusion.supervisor.resets import ImuAtFault, keep_corrections
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S

_DISTURBED_NS = 10 * NS_PER_S


def conclude(estimate: Estimate, epoch: Epoch, sources: isolation.Sources) -> None:
    step_s = epoch.duration_s
    if 2 * epoch.end_ns // NS_PER_S != 2 * epoch.start_ns // NS_PER_S:
        keep_corrections(estimate)
    isolation.prove_heading(estimate, step_s)
    found, reception, mag = [], estimate.recall(Reception), estimate.status("mag")
    if reception.is_frozen:
        found.append(Finding("gnss", "", FROZEN, reception.since_ns))
    if mag.remark and mag.last_fused_ns and (mag.last_seen_ns or 0) - mag.last_fused_ns > _DISTURBED_NS:
        found.append(Finding("mag", "", DISTURBED, mag.last_fused_ns))
    now_ns, imu, at_fault = estimate.stamp_ns, estimate.recall(ImuHealth), estimate.recall(ImuAtFault)
    trusted, misses = not imu.is_blind, {Provides.SPEED: 0.0, Provides.TURN: 0.0}
    if imu.frozen_ns is not None:
        found.append(Finding(IMU, IMU, FROZEN, imu.frozen_ns))
    elif IMU in estimate.left_out or now_ns - at_fault.relapse_ns < NAMED_AFTER_S * NS_PER_S:
        found.append(Finding(IMU, IMU, OUTVOTED, at_fault.onset_ns))

    dispute = review_dispute(estimate)
    for aid in sources:
        life = life_of(estimate, aid.name)
        was_reset = life.failed_ns == life.reset_ns and now_ns - life.reset_ns < UNTRUSTED_AFTER_RESET_S * NS_PER_S
        present = (life.excluded or aid.provides is Provides.POSITION) and isolation.is_present(estimate, aid)
        trusted &= not was_reset and not (present and life.is_biased)
        if aid.name == dispute.aid:
            trusted, misses[Provides.SPEED] = False, abs(dispute.miss_m_s)
            if now_ns - dispute.onset_ns >= NAMED_AFTER_S * NS_PER_S:
                found.append(Finding(aid.sensor, aid.name, DISPUTED, dispute.onset_ns))
        if not (life.excluded and life.failure and present) or (
            IMU in estimate.left_out and aid.provides is Provides.TURN
        ):
            continue
        proven, lasts = isolation.is_proven(aid, life), life.failed_for_s >= NAMED_AFTER_S
        if aid.provides is Provides.POSITION:
            settled = proven and not life.failure.grows
        else:
            settled = isolation.is_backed(estimate, aid, life, sources)
        if not settled and aid.provides is Provides.TURN and not proven:
            continue  # it has never agreed, so it is no witness against the gyro
        trusted &= settled or life.failure.agrees or (aid.provides is Provides.TURN and not lasts)
        if not settled and aid.provides in misses:
            misses[aid.provides] = max(misses[aid.provides], life.failure.miss)
        if (lasts or (settled and proven and life.failure.is_convicted)) and aid.has_a_say(estimate):
            found.append(Finding(aid.sensor, aid.name, OUTVOTED if settled else DISPUTED, life.failure.onset_ns))
    follow_disputes(estimate, misses[Provides.SPEED], misses[Provides.TURN], step_s)
    log_faults(estimate, found)
    estimate.trusted = trusted
