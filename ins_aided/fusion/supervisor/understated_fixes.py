"""Fixes that are far worse than they state, known by how they jitter against dead reckoning.

The statistic is the median size of their second differences, a second apart. A wrong speed or heading is smooth, and a
jump is rare, so neither moves it: a fault cannot pass for noise. Sizes are compared, so no heading is needed.
"""

import math
import statistics
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.gnss_position import FixErrors
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.start.heading_search import WHITE_SHARE, Sighting
from ins_aided.sensors.samples import NS_PER_S, Fix
from ins_aided.settings.navigation import GnssSettings

_SPACING_NS, _LONGEST_NS = 9 * NS_PER_S // 10, 5 * NS_PER_S // 2
_FEWEST, _RECENT, _KEPT = 3, 7, 30  # comparisons
_RECENT_SHARE = 0.6  # the median of so few is often half as large again
_RAYLEIGH_MEDIAN = math.sqrt(2.0 * math.log(2.0))
# Honest fixes whose whole error is white seem 4.4 times as bad as they state.
_HONEST, _UNSURE_SHARE = 5.0, 0.3
_RECKONING_M, _RECKONING_S = 0.01, 0.01  # its own jitter: at rest, and per speed


class _Jitter(NamedTuple):
    sightings: tuple[Sighting, ...] = ()
    ratios: tuple[float, ...] = ()  # of the sigma that each comparison implies, to the stated one


def wants_jitter(estimate: Estimate, fix: Fix) -> bool:
    sightings = estimate.recall(_Jitter).sightings
    return fix.states_sigma and (not sightings or fix.stamp_ns - sightings[-1].stamp_ns >= _SPACING_NS)


def learn_understatement(estimate: Estimate, sighting: Sighting, fix: Fix, settings: GnssSettings) -> None:
    sightings, ratios = estimate.recall(_Jitter)
    last, stated_m = sightings[-1] if sightings else sighting, max(fix.sigma_tuple_or(0.0)[:2])
    is_unbroken = last.breaks == sighting.breaks and sighting.stamp_ns - last.stamp_ns < _LONGEST_NS
    sightings = (*sightings[-2:], sighting) if is_unbroken else (sighting,)
    if len(sightings) == 3:
        least_m = max(stated_m, _RECKONING_M + _RECKONING_S * estimate.speed_m_s)
        ratios = (*ratios[1 - _KEPT :], _implied_sigma_m(sightings, settings.correlation_time_s) / least_m)
        if len(ratios) >= _FEWEST:
            ratio = max(statistics.median(ratios), _RECENT_SHARE * statistics.median(ratios[-_RECENT:]))
            # While the comparisons are few, a sigma that is too wide is the lesser harm.
            honest = _HONEST * len(ratios) / (len(ratios) + _FEWEST)
            share = min(max((ratio / honest - 1.0) / _UNSURE_SHARE, 0.0), 1.0)
            errors, factor = estimate.recall(FixErrors), (ratio * least_m / stated_m) ** share
            estimate.remember(errors._replace(understated=factor))
            if len(ratios) <= _RECENT and factor > errors.understated:  # those that placed it were as bad
                estimate.inflate(layout.POSITION, (factor**2 - errors.understated**2) * np.square(fix.sigma_or(0.0)))
    estimate.remember(_Jitter(sightings, ratios))


def _implied_sigma_m(sightings: tuple[Sighting, ...], correlation_time_s: float) -> float:
    """By the filter's model of a fix's error, for which this is the median."""
    first_s, second_s = (np.diff([each.stamp_ns for each in sightings]) / NS_PER_S).tolist()
    weights = np.array((second_s, -first_s - second_s, first_s)) / (0.5 * (first_s + second_s))
    by_fixes_m = math.hypot(*weights @ [each.fix_m for each in sightings])
    by_reckoning_m = math.hypot(*weights @ [each.reckoned_m for each in sightings])
    per_sigma = math.sqrt(6.0 * WHITE_SHARE**2 + 2.0 * (first_s + second_s) / correlation_time_s)
    return abs(by_fixes_m - by_reckoning_m) / (_RAYLEIGH_MEDIAN * per_sigma)
