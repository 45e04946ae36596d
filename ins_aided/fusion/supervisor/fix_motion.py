"""What the fixes alone say about whether the vehicle moves."""

import math
from typing import NamedTuple

from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.geometry.earth import SEMI_MAJOR_AXIS_M, Geodetic
from ins_aided.sensors.samples import NS_PER_S, Fix

_LEAST_M, _SIGMAS = 0.03, 4.0
_LONGEST_NS = 3 * NS_PER_S  # over which a displacement is not the fixes' wander
_MOVING_M_S = 0.1


class FixMotion(NamedTuple):
    since: Fix | None = None
    last: Geodetic | None = None
    moving_until_ns: int = -(2**63)  # a smooth crawl looks like a stop to the IMU, but not to RTK


def watch_fixes(estimate: Estimate, fix: Fix, sigma_m: float, step_s: float) -> None:
    since, last, moving_until_ns = estimate.recall(FixMotion)
    if fix.place == last and estimate.speed_m_s > _MOVING_M_S:  # too slow to be sure, but it counts in a vote
        estimate.strain_s += min(step_s, 1.0)
    if since is None or fix.stamp_ns - since.stamp_ns > _LONGEST_NS:
        since = fix
    north_rad, east_rad = fix.place[0] - since.place[0], (fix.place[1] - since.place[1]) * math.cos(fix.place[0])
    if SEMI_MAJOR_AXIS_M * math.hypot(north_rad, east_rad) > _LEAST_M + _SIGMAS * sigma_m:
        since, moving_until_ns = fix, fix.stamp_ns + 2 * (fix.stamp_ns - since.stamp_ns)
    estimate.remember(FixMotion(since, fix.place, moving_until_ns))
