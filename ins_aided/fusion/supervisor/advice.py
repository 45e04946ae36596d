"""The setting that would mend a fault. One is named only if the readings agree clearly better with it."""

import cmath
import math
from typing import Any, NamedTuple

from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.aids.heading import HeadingAid
from ins_aided.fusion.aids.nhc import NonHolonomic
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.geometry.rotations import euler_from_matrix, wrap
from ins_aided.sensors.samples import Heading
from ins_aided.strapdown.mechanisation import enu_from_nav_of

_LEAST_READINGS = 20
_STEADY = math.cos(math.radians(8.0))  # the length of the mean of unit vectors that scatter by that much
_CLEARLY = 4.0  # times the scatter's variance
_ROUNDED_DEG = 5
_SKID_M = 0.5  # sideways speed per turn rate, up to which the preset diff_drive allows for it
_SLIDING_M_S = 0.1


class _Offsets(NamedTuple):
    """Sums of unit vectors: the true yaw less the heading, and less its mirror image."""

    readings: int = 0
    anticlockwise: complex = 0j
    clockwise: complex = 0j


class _Slides(NamedTuple):
    """Squared speeds of the axle, summed while the motion constraint fails."""

    onset_ns: int = 0
    sideways: float = 0.0
    unexplained: float = 0.0  # of that, beyond a skid in a turn
    vertical: float = 0.0


def compare_heading(estimate: Estimate, reading: Heading) -> None:
    """Call it for the readings of an outvoted heading, while positions bear out the estimate's."""
    yaw_rad = euler_from_matrix(enu_from_nav_of(estimate.nav) @ estimate.nav_from_body @ estimate.vehicle_from_body.T)[
        2
    ]
    readings, *sums = estimate.recall(_Offsets)
    turns = cmath.rect(1.0, yaw_rad - reading.yaw_rad), cmath.rect(1.0, yaw_rad + reading.yaw_rad)
    estimate.remember(_Offsets(readings + 1, sums[0] + turns[0], sums[1] + turns[1]))


def compare_constraint(estimate: Estimate, onset_ns: int, miss_m_s: tuple[float, ...]) -> None:
    """Call it for each observation of a motion constraint that fails."""
    before = estimate.recall(_Slides)
    _, sideways, unexplained, vertical = before if before.onset_ns == onset_ns else _Slides()
    beyond_m_s = max(abs(miss_m_s[0]) - _SKID_M * abs(estimate.rate_body_rad_s[2]), 0.0)
    estimate.remember(
        _Slides(onset_ns, sideways + miss_m_s[0] ** 2, unexplained + beyond_m_s**2, vertical + miss_m_s[1] ** 2)
    )


def advice_on(estimate: Estimate, aid: Aid[Any]) -> str:
    """Empty where no setting is borne out."""
    if isinstance(aid, HeadingAid):
        return _on_heading(estimate)
    return _on_preset(estimate) if isinstance(aid, NonHolonomic) else ""


def _on_heading(estimate: Estimate) -> str:
    """On one course the two senses agree alike, and nothing is advised."""
    (readings, *sums), used = estimate.recall(_Offsets), estimate.states.settings.heading
    clockwise = abs(sums[1]) > abs(sums[0])
    best, other = sums[clockwise], sums[not clockwise]
    if readings < _LEAST_READINGS or abs(best) < _STEADY * readings:
        return ""
    if readings - abs(other) < _CLEARLY * max(readings - abs(best), (1.0 - _STEADY) * readings):
        return ""
    offset_deg = _ROUNDED_DEG * round(math.degrees(cmath.phase(best)) / _ROUNDED_DEG)
    mends = [f"heading.clockwise to {str(clockwise).lower()}"] * (clockwise != used.clockwise)
    if abs(wrap(math.radians(offset_deg - used.offset_deg))) > math.radians(_ROUNDED_DEG):
        mends.append(f"heading.offset_deg to {180 - (180 - offset_deg) % 360}")
    return f"set {' and '.join(mends)}" if mends else ""


def _on_preset(estimate: Estimate) -> str:
    (_, sideways, unexplained, vertical), vehicle = estimate.recall(_Slides), estimate.states.settings.vehicle
    if vehicle.sideways or sideways < _CLEARLY * vertical + _SLIDING_M_S**2:
        return ""
    if _CLEARLY * unexplained > sideways:
        return "it moves sideways; if it drives so, use the preset omni"
    return "" if vehicle.skid_m else "it slides in its turns; if it steers so, use the preset diff_drive"
