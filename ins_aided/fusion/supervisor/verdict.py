"""What the lives of the sources come to after a step: the faults that are named, the doubt, and `trusted`."""

import math
from typing import Any

from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.ekf.doubt import doubt_jump, follow_disputes
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.provides import Provides
from ins_aided.fusion.start.anchoring import is_off_the_map
from ins_aided.fusion.supervisor import isolation, naming
from ins_aided.fusion.supervisor.course import course_miss_rad
from ins_aided.fusion.supervisor.disputes import review_dispute
from ins_aided.fusion.supervisor.faults import DISPUTED, log_faults
from ins_aided.fusion.supervisor.heading_disputes import dispute_of
from ins_aided.fusion.supervisor.imu import ImuHealth
from ins_aided.fusion.supervisor.life import NAMED_AFTER_S, UNTRUSTED_AFTER_RESET_S, Life, life_of
from ins_aided.fusion.supervisor.resets import keep_corrections
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S


def conclude(estimate: Estimate, epoch: Epoch, sources: isolation.Sources) -> None:
    if 2 * epoch.end_ns // NS_PER_S != 2 * epoch.start_ns // NS_PER_S:
        keep_corrections(estimate)
    isolation.prove_track(estimate, epoch.duration_s, sources)
    speed, heading, found = review_dispute(estimate, epoch), dispute_of(estimate), naming.without_witness(estimate)
    trusted = not (estimate.recall(ImuHealth).is_blind or speed.aid or is_off_the_map(estimate))
    miss_m_s, crab_rad = abs(speed.miss_m_s), course_miss_rad(estimate)
    for aid in sources:
        life = life_of(estimate, aid.name)
        trusted = trusted and not _was_just_reset(estimate, life)
        if life.is_biased and not life.excluded and _bears_on_the_track(estimate, aid):
            isolation.await_proof(estimate)
            if aid.provides is Provides.POSITION:
                estimate.remember(isolation.Dragged(estimate.stamp_ns))
        if aid.name == speed.aid and estimate.stamp_ns - speed.onset_ns >= NAMED_AFTER_S * NS_PER_S:
            found += naming.disputed(aid, speed.onset_ns, speed.may_be_imu)
        if (failure := life.failure) is None:
            continue
        if aid.name == heading.aid and heading.is_beyond_slip:
            found, trusted = found + naming.disputed(aid, failure.onset_ns, against_imu=True), False
        if not (life.excluded and (kind := naming.kind_of_fault(estimate, aid, life, sources))):
            continue
        found += (named := naming.findings(estimate, aid, life, kind))
        if aid.provides is Provides.CONSTRAINT:  # fixes do not show which way the vehicle faces
            crab_rad = max(math.atan2(failure.miss, max(estimate.speed_m_s, 0.1)), crab_rad)
        if named and naming.crabs(estimate, aid):
            isolation.await_proof(estimate)
        if kind == DISPUTED:  # wheels slip in turns so often that only a lasting slip casts doubt on the gyro
            trusted = trusted and (failure.agrees or (aid.provides is Provides.TURN and not named))
            miss_m_s = max(miss_m_s, failure.miss * (aid.provides is Provides.SPEED))
            if aid.provides is Provides.POSITION and not failure.agrees:  # it may fall silent before it is settled
                doubt_jump(estimate, failure.miss)
    follow_disputes(estimate, miss_m_s, heading.doubt_rad, crab_rad, epoch.duration_s)
    log_faults(estimate, found)
    estimate.trusted = trusted and not estimate.recall(isolation.TrackProof).is_awaited


def _was_just_reset(estimate: Estimate, life: Life) -> bool:
    return life.failed_ns == life.reset_ns and estimate.stamp_ns - life.reset_ns < UNTRUSTED_AFTER_RESET_S * NS_PER_S


def _bears_on_the_track(estimate: Estimate, aid: Aid[Any]) -> bool:
    """What is only set against the accelerometers says nothing about a position that odometry carries."""
    only_levels = estimate.carrier is not None and aid.provides in (Provides.SPEED, Provides.CONSTRAINT)
    return not only_levels and aid.provides is not Provides.TURN and estimate.is_backed_by(aid.name, 0.01)
