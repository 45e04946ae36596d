"""An antenna whose place was never given.

The fixes then stand for base_link, and in turns the filter finds the axle somewhere else than configured. It cannot
tell which of the two settings is wrong, so the output stays at the antenna, with a sigma that reaches the axle.
"""

import math

from ins_aided.fusion import layout
from ins_aided.fusion.aids.gnss_position import GnssPosition
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.start.anchoring import antenna_spread_m

_SURE_SIGMAS, _LEAST_M = 3.0, 0.1


def antenna_shown_m(estimate: Estimate) -> tuple[float, float] | None:
    """Forward and left of base_link, if that is surely not where the settings have it."""
    settings, ahead = estimate.states.settings, layout.AXLE_OFFSET.start
    if not antenna_spread_m(settings) or GnssPosition.error not in estimate.states.places:
        return None
    forward_m, left_m = (
        settings.vehicle.axle_m[axis] - settings.imu.position_m[axis] - estimate.values.item(ahead + axis)
        for axis in range(2)
    )
    sigma_m = math.sqrt(max(estimate.covariance.item(ahead, ahead), estimate.covariance.item(ahead + 1, ahead + 1)))
    # A base that skids turns about a point that wanders along it.
    least_m = max(_SURE_SIGMAS * sigma_m, _LEAST_M, settings.vehicle.skid_m)
    return (forward_m, left_m) if math.hypot(forward_m, left_m) > least_m else None


def antenna_doubt_m(estimate: Estimate) -> float:
    return 0.5 * math.hypot(*antenna_shown_m(estimate) or ())
