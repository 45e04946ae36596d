"""What a GNSS receiver needs beyond the life of any source: its messages vetted, and its wandering error learnt."""

import math
from typing import NamedTuple

from ins_aided.fusion import layout
from ins_aided.fusion.aids.gnss_position import FixErrors, GnssPosition
from ins_aided.fusion.aids.gnss_velocity import GnssVelocityAid
from ins_aided.fusion.ekf.doubt import Doubt
from ins_aided.fusion.ekf.estimate import NEVER_NS, Estimate
from ins_aided.fusion.start.anchoring import note_fix
from ins_aided.fusion.start.heading_search import search_heading
from ins_aided.fusion.supervisor.fix_sigma import learn_fix_sigma, wants_sighting
from ins_aided.fusion.supervisor.isolation import TrackProof, is_proven
from ins_aided.fusion.supervisor.life import life_of
from ins_aided.fusion.supervisor.understated_fixes import learn_understatement, wants_jitter
from ins_aided.geometry.tuples import ZERO, Vector, plus, scaled
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, Fix, GnssVelocity

_TREND_TIME_S, _WANDER_ADAPTS_IN_S = 5.0, 20.0
_WANDER_FACTORS = 0.5, 30.0
_LOST_FOR_NS = _NEW_HEADING_NS = 5 * NS_PER_S
_FROZEN_NS, _FROZEN_SIGMAS = 3 * NS_PER_S // 2, 5.0
_REPEATS = "the receiver repeats its last position"


class Reception(NamedTuple):
    lost_ns: int = NEVER_NS  # of the last message, if it had no fix
    place: tuple[float, float] | None = None  # of the last fix
    since_ns: int = 0  # when that first came
    moved_m: float = 0.0  # by the vehicle since then, at least
    is_frozen: bool = False


class _NewHeading(NamedTuple):
    turns: int = 0  # of the estimate
    until_ns: int = NEVER_NS


def take_fix(aid: GnssPosition, estimate: Estimate, epoch: Epoch, fix: Fix) -> None:
    if not fix.usable:
        estimate.remember(Reception(fix.stamp_ns))
        aid.pass_over(estimate)
        return
    if _repeats_in_motion(aid, estimate, fix):
        aid.decline(estimate, _REPEATS)
        return
    if not estimate.place_known:
        aid.anchor(estimate, fix)
    if wants_jitter(estimate, fix):
        learn_understatement(estimate, aid.sighting(estimate, epoch, fix), fix, aid.settings.gnss)
    life = life_of(estimate, aid.name)
    # Once the fixes have agreed, a jump is a fault, and must not be learnt as their noise first.
    must_pass = estimate.heading_known and is_proven(aid, life)
    if not must_pass:
        _compare_with_reckoning(aid, estimate, epoch, fix)
    step_s = min(aid.interval_s(estimate), 2.0)
    if aid.fuse(estimate, epoch, fix):
        if must_pass:
            _compare_with_reckoning(aid, estimate, epoch, fix)
        note_fix(estimate, estimate.recall(FixErrors).sigma_m[0])
        # While something else is amiss, the innovations may be the estimate's, and would hide its fault.
        _learn_wander(estimate, step_s, may_rise=not (estimate.left_out or estimate.recall(TrackProof).is_awaited))


def take_velocity(aid: GnssVelocityAid, estimate: Estimate, epoch: Epoch, reading: GnssVelocity) -> None:
    reception = estimate.recall(Reception)  # drivers go on publishing a velocity without a fix
    if not math.isfinite(reading.velocity_enu_m_s[:2].sum()) or reading.stamp_ns - reception.lost_ns < _LOST_FOR_NS:
        aid.pass_over(estimate)
    elif reception.is_frozen:
        aid.decline(estimate, _REPEATS)
    elif estimate.georeferenced:
        # A new heading is loose enough to be turned to a velocity in any frame, so the fixes settle it first.
        if estimate.recall(_NewHeading).turns != estimate.turns:
            estimate.remember(_NewHeading(estimate.turns, estimate.stamp_ns + _NEW_HEADING_NS))
        if estimate.stamp_ns >= estimate.recall(_NewHeading).until_ns:
            aid.fuse(estimate, epoch, reading)


def _repeats_in_motion(aid: GnssPosition, estimate: Estimate, fix: Fix) -> bool:
    """Such a fix says nothing new. It is a fault only once the vehicle has plainly left that place."""
    _, place, since_ns, moved_m, _ = estimate.recall(Reception)
    if fix.place[:2] != place:
        estimate.remember(Reception(NEVER_NS, fix.place[:2], fix.stamp_ns))
        return False
    speed_m_s = estimate.speed_m_s - 3.0 * math.sqrt(max(*estimate.variances(layout.VELOCITY), 0.0))
    if estimate.carrier:
        speed_m_s = math.hypot(*estimate.carrier.twist_m_s)
    moved_m = max(moved_m, speed_m_s * min(fix.stamp_ns - since_ns, _LOST_FOR_NS) / NS_PER_S)
    sigma_m = estimate.recall(FixErrors).sigma_m[0]
    is_frozen = moved_m > _FROZEN_SIGMAS * sigma_m and fix.stamp_ns - since_ns > _FROZEN_NS
    estimate.remember(Reception(NEVER_NS, place, since_ns, moved_m, is_frozen))
    return moved_m > sigma_m


def _compare_with_reckoning(aid: GnssPosition, estimate: Estimate, epoch: Epoch, fix: Fix) -> None:
    learns = wants_sighting(estimate, fix)
    if learns or not estimate.heading_known:
        sighting, gnss = aid.sighting(estimate, epoch, fix), aid.settings.gnss
        if learns:
            learn_fix_sigma(estimate, sighting, gnss)
        if not estimate.heading_known:
            sigma_m, noisier = max(aid.sigmas_m(estimate, fix)[:2]), max(estimate.status(aid.name).noise_factor, 1.0)
            search_heading(estimate, sighting, sigma_m, noisier, gnss.correlation_time_s, not fix.states_sigma)


def _learn_wander(estimate: Estimate, step_s: float, may_rise: bool) -> None:
    """Innovations that keep their sign show that the error wanders more than assumed."""
    errors, kept = estimate.recall(FixErrors), math.exp(-step_s / _TREND_TIME_S)
    trend = plus(scaled(estimate.recall(_Trend).sigmas, kept), errors.normalised, math.sqrt(1.0 - kept**2))
    east, north, up = (min(part**2, 9.0 if may_rise else 1.0) for part in trend)
    level = _adapted(errors.wander[0], 0.5 * (east + north), step_s)
    estimate.remember(_Trend(trend))
    estimate.remember(errors._replace(wander=(level, level, _adapted(errors.wander[2], up, step_s))))
    if estimate.has_odometry(2.0) and not estimate.stationary:  # taken as quicker, it may be larger after all
        excess = 0.25 * max(level - 1.0, 0.0)
        estimate.remember(Doubt(errors.sigma_m[0] * math.sqrt(excess), 1.0 + excess, *estimate.recall(Doubt)[2:]))


class _Trend(NamedTuple):
    sigmas: Vector = ZERO  # of the innovations, low-passed


def _adapted(wander: float, trend_square: float, step_s: float) -> float:
    wander *= math.exp((trend_square - 1.0) * step_s / _WANDER_ADAPTS_IN_S)
    return min(max(wander, _WANDER_FACTORS[0]), _WANDER_FACTORS[1])
