"""Dead reckoning against a source of positions, over the last few seconds and free of what the filter made of them.

Level vectors are complex numbers: east, plus i times north.
"""

import cmath
from typing import NamedTuple

from ins_aided.fusion import layout
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.update import Observation
from ins_aided.fusion.supervisor.carriage import Carriage
from ins_aided.kernels import Array
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.strapdown.mechanisation import ecef_from_nav_of, enu_from_nav_of, position_ecef_of

_KEPT, _SPACING_NS = 16, NS_PER_S // 6
_SCALE_SHARE = 0.4  # by which a sound odometry and a few fixes may differ


class Leg(NamedTuple):
    duration_s: float
    driven_m: complex  # by dead reckoning
    departed_m: complex  # how much further the positions have moved
    climbed_m: float  # likewise
    by_odometry: bool  # throughout

    @property
    def turn_rad(self) -> float:
        return cmath.phase((self.driven_m + self.departed_m) * self.driven_m.conjugate())

    @property
    def only_turns(self) -> bool:
        """Whether the distance is right, and the direction is not."""
        longer_m = abs(self.driven_m + self.departed_m) - abs(self.driven_m)
        return abs(longer_m) < min(0.5 * abs(self.departed_m), _SCALE_SHARE * abs(self.driven_m))


class _Mark(NamedTuple):
    """The estimate as it met a position."""

    stamp_ns: int
    breaks: int
    nav: Array
    corrections: Array
    observation: Observation
    by_odometry: bool


def mark_position(estimate: Estimate, aid: str, observation: Observation) -> None:
    """Call it before the position is fused."""
    marks = estimate.memories.get((_Mark, aid), ())
    if marks and (marks[-1].breaks, len(marks[-1].corrections)) != (estimate.breaks, estimate.states.size):
        marks = ()
    crowded = len(marks) > 2 and marks[-2].stamp_ns - marks[-3].stamp_ns < _SPACING_NS
    by_odometry = bool(estimate.carrier) if estimate.recall(Carriage).prefers_odometry else estimate.has_odometry(2.0)
    mark = _Mark(
        estimate.stamp_ns, estimate.breaks, estimate.nav.copy(), estimate.corrections, observation, by_odometry
    )
    estimate.memories[_Mark, aid] = (*marks[:-2], marks[-1], mark) if crowded else (*marks[1 - _KEPT :], mark)


def forget_legs(estimate: Estimate, aid: str) -> None:
    estimate.memories[_Mark, aid] = estimate.memories.get((_Mark, aid), ())[-1:]


def leg_since(estimate: Estimate, aid: str, start_ns: int) -> Leg | None:
    """Up to the last position, from the last one at or before that time, else from the oldest that is kept."""
    *earlier, last = estimate.memories[_Mark, aid]
    if not earlier:
        return None
    first = next((mark for mark in reversed(earlier) if mark.stamp_ns <= start_ns), earlier[0])
    corrected, (residual, jacobian, *_) = last.corrections - first.corrections, last.observation
    moved_m = (position_ecef_of(last.nav) - position_ecef_of(first.nav)) @ ecef_from_nav_of(last.nav)
    driven_m = enu_from_nav_of(last.nav) @ (moved_m - corrected[layout.POSITION])
    rows = min(len(residual), len(first.observation.residual))
    departed_m = residual[:rows] - first.observation.residual[:rows] + jacobian[:rows] @ corrected
    climbed_m = departed_m[2] * jacobian[2, layout.HEIGHT.start] if rows > 2 else 0.0  # a pose has its yaw there
    by_odometry = all(mark.by_odometry for mark in (*earlier, last) if mark.stamp_ns >= first.stamp_ns)
    duration_s = (last.stamp_ns - first.stamp_ns) / NS_PER_S
    return Leg(duration_s, complex(*driven_m[:2]), complex(*departed_m[:2]), climbed_m, by_odometry)
