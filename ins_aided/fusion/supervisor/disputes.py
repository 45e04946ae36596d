"""Odometry against the accelerometers, with no third sensor to decide.

The estimate stays on the odometry, which fails more gently. The accelerometers cannot tell for long that the miss is
still there, so it is remembered until an opposite one cancels it or the odometry stops or sets off.
"""

from typing import Any, NamedTuple

from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.provides import Provides
from ins_aided.fusion.ekf.update import Observation
from ins_aided.fusion.supervisor.carriage import Carriage, count_of, odometry_stands
from ins_aided.fusion.supervisor.life import NAMED_AFTER_S, Life
from ins_aided.fusion.supervisor.stuck_wheels import has_calmed
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S

_LONGEST_NS = 30 * NS_PER_S
_MISSES_OF_WHEELS = 2
_CANCELLED_SHARE, _LASTING_SHARE = 0.5, 0.6
_RESTED_NS = 3 * NS_PER_S // 2  # by when the opposite miss has shown, if the wheels stopped and the robot did not


class Dispute(NamedTuple):
    aid: str = ""  # empty while there is none
    onset_ns: int = 0
    miss_m_s: float = 0.0  # forward
    began_at_rest: bool = False
    awaits_position: bool = False
    misses: int = 1  # that have not cancelled

    @property
    def may_be_imu(self) -> bool:
        """Wheels that slip or die miss once. An IMU that has gone wrong drifts away again after each reset."""
        return self.misses > _MISSES_OF_WHEELS


def open_dispute(estimate: Estimate, aid: Aid[Any], life: Life, observation: Observation) -> None:
    """The accelerometers have a say only once they have been seen to agree."""
    if aid.provides is not Provides.SPEED or not life.failure:
        return
    before, miss_m_s, onset_ns = estimate.recall(Dispute), observation.residual.item(0), life.failure.onset_ns
    if life.failed_for_s > NAMED_AFTER_S:  # fixes had outvoted it, and have gone
        estimate.remember(Dispute(aid.name, onset_ns, life.failure.largest_miss, awaits_position=True))
    elif not estimate.faces_forward or before.awaits_position or not life.failure.is_convicted:
        return
    elif not before.aid:
        # Wheels that slip read too much, and dead ones nothing. A miss that is closing comes of wheels that are late.
        stands, speed_m_s = odometry_stands(estimate), count_of(estimate, aid.name).twist[0]
        if (stands or miss_m_s * speed_m_s > 0.0) and abs(miss_m_s) > _LASTING_SHARE * life.failure.largest_miss:
            estimate.remember(Dispute(aid.name, onset_ns, miss_m_s, stands))
    elif abs(before.miss_m_s + miss_m_s) < _CANCELLED_SHARE * abs(before.miss_m_s):
        estimate.remember(Dispute())
    else:
        miss_m_s = before.miss_m_s + miss_m_s * (not before.may_be_imu)
        estimate.remember(before._replace(miss_m_s=miss_m_s, misses=before.misses + 1))


def review_dispute(estimate: Estimate, epoch: Epoch) -> Dispute:
    """Call it for each epoch."""
    if not (dispute := estimate.recall(Dispute)).aid:
        return dispute
    still_ns = estimate.recall(Carriage).still_since_ns
    has_rested = still_ns is not None and estimate.stamp_ns - still_ns > _RESTED_NS
    has_changed = not odometry_stands(estimate) if dispute.began_at_rest else has_rested
    # On a smooth floor, rolling on dead wheels looks like a stop.
    stands = estimate.is_backed(Provides.NO_MOTION, 0.0) and (has_calmed(estimate, epoch) or not dispute.began_at_rest)
    over = has_changed or stands or estimate.stamp_ns - dispute.onset_ns > _LONGEST_NS
    if estimate.is_placed(0.0) if dispute.awaits_position else over:
        estimate.remember(dispute := Dispute())
    return dispute
