"""What the stated sigmas get on top of the filter's own.

It stays out of the covariance, so a false alarm widens the output and costs the estimate nothing.
"""

import math
from typing import NamedTuple

from ins_aided.fusion import layout
from ins_aided.fusion.ekf.estimate import Estimate

_NO_SLIP_RAD = 0.5  # wheels do not slip by more in one turn
_JUMP_DOUBTED_NS = 60e9  # about as long as a reflection or a wrong RTK fix lasts


class Doubt(NamedTuple):
    wander_m: float = 0.0  # for fixes that wander more than they state
    heading_factor: float = 1.0  # on the variance of the heading that they have given
    # The estimate has been reset to a fix or a pose, and may have been right.
    jump_m: float = 0.0
    jump_ns: int = 0
    # Two sensors have disagreed, and the estimate has stayed on one.
    disputed_m: float = 0.0
    disputed_rad: float = 0.0
    crab_rad: float = 0.0  # between the heading and the track, while the motion constraint is excluded

    def at(self, now_ns: int) -> float:
        left = 1.0 - (now_ns - self.jump_ns) / _JUMP_DOUBTED_NS if self.jump_m else 0.0
        return self.wander_m + 0.5 * (self.disputed_m + self.jump_m * math.sqrt(max(left, 0.0)))


def doubt_jump(estimate: Estimate, jump_m: float) -> None:
    estimate.remember(estimate.recall(Doubt)._replace(jump_m=jump_m, jump_ns=estimate.stamp_ns))


def follow_disputes(estimate: Estimate, miss_m_s: float, miss_rad_s: float, crab_rad: float, step_s: float) -> None:
    """Sums how far the other sensor would have taken the estimate, until a position can settle it."""
    doubt = estimate.recall(Doubt)
    if not (miss_m_s or miss_rad_s or crab_rad or any(doubt[4:])):
        return
    turned_rad = min(doubt.disputed_rad + miss_rad_s * step_s, math.pi)
    moved_m = doubt.disputed_m + (miss_m_s + min(turned_rad, 2.0) * estimate.speed_m_s) * step_s
    if estimate.is_placed(0.0) and not (miss_m_s or miss_rad_s or estimate.stationary):
        if turned_rad > _NO_SLIP_RAD:  # the positions can now find the heading
            estimate.covariance[layout.HEADING, layout.HEADING] += min(turned_rad, 1.0) ** 2
        moved_m = turned_rad = 0.0
    estimate.remember(doubt._replace(disputed_m=moved_m, disputed_rad=turned_rad, crab_rad=crab_rad))
