"""Which sensors a failure is laid to: one where the others have settled it, and both sides where they cannot."""

from typing import Any

from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.aids.turn_rate import TurnRate
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.provides import Provides
from ins_aided.fusion.supervisor import isolation
from ins_aided.fusion.supervisor.advice import advice_on
from ins_aided.fusion.supervisor.carriage import Carriage
from ins_aided.fusion.supervisor.faults import DISPUTED, DISTURBED, FROZEN, IMU, OUTVOTED, Finding
from ins_aided.fusion.supervisor.heading_disputes import GyroOutvoted, dispute_of
from ins_aided.fusion.supervisor.imu import ImuHealth
from ins_aided.fusion.supervisor.life import NAMED_AFTER_S, Life, rules_for
from ins_aided.fusion.supervisor.receiver import Reception
from ins_aided.fusion.supervisor.resets import ImuAtFault
from ins_aided.fusion.supervisor.stuck_wheels import stuck_since_ns
from ins_aided.sensors.samples import NS_PER_S

_DISTURBED_NS, _VOUCHED_S = 10 * NS_PER_S, 5.0


def kind_of_fault(estimate: Estimate, aid: Aid[Any], life: Life, sources: isolation.Sources) -> str:
    """Of an excluded source; empty where that says nothing against it or the estimate."""
    stands_in = isinstance(aid, TurnRate) and (IMU in estimate.left_out or estimate.recall(GyroOutvoted).witness)
    if stands_in or not (life.failure and isolation.is_present(estimate, aid)):
        return ""
    if aid.provides is Provides.POSITION:
        has_jumped = not life.failure.grows and not isolation.has_dragged(estimate, aid, life)
        return OUTVOTED if has_jumped and isolation.is_proven(aid, life) else DISPUTED
    if life.failure.is_outvoted:
        return OUTVOTED
    if isinstance(aid, TurnRate):  # one that has never agreed is no witness against a gyro that is alive
        return DISPUTED if isolation.is_proven(aid, life) or aid.gyro_is_mute(estimate) else ""
    is_settled = aid.name != dispute_of(estimate).aid and isolation.is_backed(estimate, aid, life, sources)
    return OUTVOTED if is_settled else DISPUTED


def findings(estimate: Estimate, aid: Aid[Any], life: Life, kind: str) -> list[Finding]:
    """For an excluded source. One that is tested against the INS must keep failing, for fixes to have cleared that."""
    if life.failure is None or not aid.has_a_say(estimate):
        return []
    is_plain = kind == OUTVOTED and aid.provides is Provides.POSITION and life.failure.is_convicted
    if life.failed_for_s < max(0.0 if is_plain else NAMED_AFTER_S, rules_for(aid.provides).named_after_s):
        return []
    dispute = dispute_of(estimate)  # wheels that turn too much slip far more often than a gyro fails
    against_gyro = dispute.aid == aid.name and dispute.slip_rad <= 0.0
    against_accelerometers = aid.provides is Provides.SPEED and not estimate.recall(Carriage).prefers_odometry
    # Positions that run off a carried track may show a wrong gyro, unless a second yaw rate vouches for that.
    runs_off = aid.provides is Provides.POSITION and estimate.carrier and not estimate.stationary
    against_gyro = against_gyro or bool(runs_off and not estimate.is_backed(Provides.TURN, _VOUCHED_S))
    if crabs(estimate, aid) or (kind == DISPUTED and (against_gyro or against_accelerometers)):
        return disputed(aid, life.failure.onset_ns, against_imu=True)
    return [Finding(aid.sensor, aid.name, kind, life.failure.onset_ns, advice_on(estimate, aid))]


def crabs(estimate: Estimate, aid: Aid[Any]) -> bool:
    """Whether it is the motion constraint, at a speed at which no vehicle is carried or drives sideways.

    Fixes do not show which way a vehicle faces, so they cannot tell a skid from an IMU that has turned the estimate.
    """
    return aid.provides is Provides.CONSTRAINT and estimate.speed_m_s > isolation.CRAB_M_S


def disputed(aid: Aid[Any], onset_ns: int, against_imu: bool) -> list[Finding]:
    sensors = (aid.sensor, IMU) if against_imu else (aid.sensor,)
    return [Finding(sensor, aid.name, DISPUTED, onset_ns, against_imu=against_imu) for sensor in sensors]


def without_witness(estimate: Estimate) -> list[Finding]:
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
