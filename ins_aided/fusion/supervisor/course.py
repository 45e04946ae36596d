"""A heading that is wrong by many sigmas is corrected only slowly. The stated sigma covers it meanwhile."""

from typing import NamedTuple

from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.supervisor.isolation import is_precise, position_sigma_m
from ins_aided.fusion.supervisor.legs import leg_since
from ins_aided.sensors.samples import NS_PER_S

_LEG_NS = 2 * NS_PER_S
_NOISE_SIGMAS, _TELLING_SIGMAS = 3.0, 10.0  # of the position: a departure, and a leg that could show one


class _Course(NamedTuple):
    miss_rad: float = 0.0


def compare_course(estimate: Estimate, aid: str) -> None:
    """Call it for each position. Where the vehicle hardly moves, the last verdict stands."""
    if not (estimate.carrier and estimate.heading_known and is_precise(estimate)):
        estimate.remember(_Course())
    elif not estimate.stationary and (leg := leg_since(estimate, aid, estimate.stamp_ns - _LEG_NS)):
        sigma_m = position_sigma_m(estimate)
        if abs(leg.driven_m) > _TELLING_SIGMAS * sigma_m:
            is_off = leg.only_turns and abs(leg.departed_m) > _NOISE_SIGMAS * sigma_m
            estimate.remember(_Course(abs(leg.turn_rad) if is_off else 0.0))


def course_miss_rad(estimate: Estimate) -> float:
    """By how much precise positions have lately run off the heading, if that is beyond their noise."""
    return estimate.recall(_Course).miss_rad if estimate.is_placed(2.0) else 0.0
