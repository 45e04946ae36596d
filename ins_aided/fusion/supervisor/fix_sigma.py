"""The error of fixes that state none, or only a guess, learnt from how they move against dead reckoning.

Distances are compared, so no heading is needed. A steady offset cannot show in them. So fixes are believed to be good
only as far as they are as quiet as RTK; any that wander more are soon taken at gnss.sigma_m.
"""

import math
from typing import NamedTuple

from ins_aided.fusion import layout
from ins_aided.fusion.aids.gnss_position import FixErrors
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.start.heading_search import Sighting
from ins_aided.sensors.samples import NS_PER_S, Fix
from ins_aided.settings.navigation import GnssSettings

_SPACING_NS = 9 * NS_PER_S // 10
_SPAN, _KEPT = 5, 20  # sightings that one comparison reaches back, and comparisons that are remembered
_LEAST_M, _RTK_M = 0.02, 0.1


class _Comparisons(NamedTuple):
    sightings: tuple[Sighting, ...] = ()
    variances: tuple[float, ...] = ()  # that they have shown


def wants_sighting(estimate: Estimate, fix: Fix) -> bool:
    if fix.states_sigma:
        return False
    sightings = estimate.recall(_Comparisons).sightings
    return not sightings or fix.stamp_ns - sightings[-1].stamp_ns >= _SPACING_NS


def learn_fix_sigma(estimate: Estimate, sighting: Sighting, settings: GnssSettings) -> None:
    (sightings, variances), sigma_m = estimate.recall(_Comparisons), estimate.recall(FixErrors).unstated_m
    sightings = tuple(each for each in sightings[-_SPAN:] if each.breaks == sighting.breaks)
    # A receiver that holds its position while parked shows nothing of its error.
    if sightings and (moved_m := math.dist(sighting.fix_m, sightings[0].fix_m)):
        span_s = (sighting.stamp_ns - sightings[0].stamp_ns) / NS_PER_S
        miss_m = moved_m - math.dist(sighting.reckoned_m, sightings[0].reckoned_m)
        variance = miss_m**2 / (2.0 * -math.expm1(-span_s / settings.correlation_time_s))
        # An INS that leans on the fixes alone follows their errors, and so flatters them.
        independent = estimate.stationary or estimate.has_odometry(2.0) or not estimate.heading_known
        # Nor must fixes that have proved good be blamed for wheels whose scale is still to be learnt from them.
        doubt_m = 3.0 * span_s * math.sqrt(max(estimate.variances(layout.VELOCITY)))
        excused = sigma_m < _RTK_M and variance > sigma_m**2 and abs(miss_m) < doubt_m
        if not excused and (independent or math.sqrt(variance) > 3.0 * sigma_m):
            variances = (*variances, variance)[-_KEPT:]
            # A few comparisons can be small by chance.
            sigma_m = math.sqrt(sum(variances) / len(variances)) * (1.0 + 10.0 / len(variances) ** 2)
            sigma_m = max(sigma_m * max(sigma_m / _RTK_M, 1.0), _LEAST_M)
    estimate.remember(_Comparisons((*sightings, sighting), variances))
    estimate.remember(estimate.recall(FixErrors)._replace(unstated_m=sigma_m))
