"""What the stated sigmas get on top of the filter's own.

It stays out of the covariance, so a false alarm widens the output and costs the estimate nothing.
"""

import math
from typing import NamedTuple

from ins_aided.fusion.ekf.estimate import Estimate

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


def follow_disputes(estimate: Estimate, miss_m_s: float, turned_rad: float, crab_rad: float, step_s: float) -> None:
    """Sums how far the other sensor would have taken the estimate, until a position shows where it is."""
    doubt = estimate.recall(Doubt)
    if miss_m_s or turned_rad or crab_rad or any(doubt[4:]):
        moved_m = doubt.disputed_m + (miss_m_s + min(turned_rad, 2.0) * estimate.speed_m_s) * step_s
        moved_m *= bool(miss_m_s or estimate.stationary) or not estimate.is_placed(0.0)
        estimate.remember(doubt._replace(disputed_m=moved_m, disputed_rad=min(turned_rad, math.pi), crab_rad=crab_rad))
