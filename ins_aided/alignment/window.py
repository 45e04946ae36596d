"""The last seconds of epochs, stops and fixes, in the form that alignment works on."""

from bisect import bisect_left, bisect_right, insort
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ins_aided.geometry.earth import Geodetic, ecef_at, enu_from_ecef
from ins_aided.geometry.tuples import dot, plus
from ins_aided.kernels import Array, kernel
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, Fix

# Other inputs count only once they are this old, by when they have arrived: the result then depends on stamps alone.
LATENCY_NS = 3 * NS_PER_S // 10
_FIX_SPACING_NS = 45 * NS_PER_S // 100
_MOST_FIXES = 2000
_STAMP = attrgetter("stamp_ns")
FURTHEST_AHEAD_NS = 60 * NS_PER_S


class Window(NamedTuple):
    """Times are in seconds before the end, so none is positive."""

    end_ns: int
    edges_s: Array  # of the epochs
    means: Array  # rate and specific force in each epoch
    still: NDArray[np.bool_]  # whether each epoch was
    fix_times_s: Array
    fix_positions_m: Array  # east and north of the last
    fix_sigmas_m: Array


class RecentInputs:
    def __init__(self, default_sigma_m: float) -> None:
        self.fixes: list[Fix] = []
        self._still_ns: list[int] = []
        self._default_sigma_m = default_sigma_m
        self._edges_ns, self._means = np.empty(0, np.int64), np.empty((0, 6))
        self._new: list[Epoch] = []  # not in those arrays yet

    def add_fix(self, fix: Fix) -> None:
        insort(self.fixes, fix, key=_STAMP)
        del self.fixes[:-_MOST_FIXES]

    def add_standstill(self, stamp_ns: int) -> None:
        insort(self._still_ns, stamp_ns)

    def was_still_after(self, stamp_ns: int) -> bool:
        return bool(self._still_ns) and self._still_ns[-1] > stamp_ns

    def add_epoch(self, epoch: Epoch) -> None:
        if epoch.begins_stream or not len(self._edges_ns):
            self._edges_ns, self._means, self._new = np.array([epoch.start_ns]), np.empty((0, 6)), []
        self._new.append(epoch)

    @property
    def start_ns(self) -> int:
        return self._edges_ns.item(0)

    def keep_last(self, length_s: float) -> None:
        """Call it before taking windows."""
        edges_ns = np.concatenate((self._edges_ns, [epoch.end_ns for epoch in self._new]))
        means = np.concatenate([self._means.ravel()] + [epoch.mean for epoch in self._new]).reshape(-1, 6)
        first_ns, last_ns = edges_ns.item(-1) - round(length_s * NS_PER_S), edges_ns.item(-1) + FURTHEST_AHEAD_NS
        first = edges_ns[1:].searchsorted(first_ns)
        self._edges_ns, self._means, self._new = edges_ns[first:], means[first:], []
        fixes, still_ns = self.fixes, self._still_ns
        self.fixes = fixes[bisect_left(fixes, first_ns, key=_STAMP) : bisect_right(fixes, last_ns, key=_STAMP)]
        self._still_ns = still_ns[bisect_left(still_ns, first_ns) : bisect_right(still_ns, last_ns)]

    def last_place(self) -> Geodetic | None:
        due_ns = self._edges_ns.item(-1) - LATENCY_NS
        return next((fix.place for fix in reversed(self.fixes) if fix.stamp_ns <= due_ns), None)

    def window(self, length_s: float, biases: Array) -> Window:
        """`biases` are taken off the means."""
        end_ns = self._edges_ns.item(-1)
        first = self._edges_ns[1:].searchsorted(end_ns - round(length_s * NS_PER_S), "right")
        edges_ns, due_ns = self._edges_ns[first:], end_ns - LATENCY_NS
        still = np.zeros(len(edges_ns) - 1, bool)
        if due := self._still_ns[bisect_right(self._still_ns, edges_ns.item(0)) : bisect_right(self._still_ns, due_ns)]:
            still[:] = list(map(set(due).__contains__, edges_ns[1:].tolist()))
        fixes = np.array(self._spaced_fixes(edges_ns.item(0), due_ns, end_ns)).reshape(-1, 4)
        edges_s, means = (edges_ns - end_ns) * np.float64(1e-9), self._means[first:] - biases
        return Window(end_ns, edges_s, means, still, fixes[:, 0].copy(), _from_last(fixes), fixes[:, 3].copy())

    def _spaced_fixes(self, first_ns: int, latest_ns: int, end_ns: int) -> list[tuple[float, float, float, float]]:
        """Time, latitude, longitude and horizontal sigma."""
        rows = []
        for fix in reversed(self.fixes):
            if fix.stamp_ns < first_ns:
                break
            if fix.stamp_ns <= latest_ns:
                sigma_m = max(fix.sigma_tuple_or(self._default_sigma_m)[:2])
                rows.append(((fix.stamp_ns - end_ns) * 1e-9, fix.place.latitude_rad, fix.place.longitude_rad, sigma_m))
                latest_ns = fix.stamp_ns - _FIX_SPACING_NS
        return rows[::-1]


@kernel
def _from_last(fixes: Array) -> Array:
    positions_m = np.empty((len(fixes), 2))
    for row in range(len(fixes)):
        east, north, _ = enu_from_ecef(fixes[-1, 1], fixes[-1, 2])
        step = plus(ecef_at(fixes[row, 1], fixes[row, 2], 0.0), ecef_at(fixes[-1, 1], fixes[-1, 2], 0.0), -1.0)
        positions_m[row, 0], positions_m[row, 1] = dot(east, step), dot(north, step)
    return positions_m
