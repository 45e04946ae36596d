"""The filter with a short memory, so that its estimate depends on stamps and not on the order of arrival."""

import math
from bisect import bisect_left, insort
from collections.abc import Callable
from dataclasses import dataclass

from ins_aided.alignment.result import Alignment
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.filter import Filter, FilterInput
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, Standstill
from ins_aided.strapdown.mechanisation import HEIGHT

_UNDO_NS = 7 * NS_PER_S  # how far back a fork can reach
_HIGHEST_M = 3e6
_VERDICTS = Standstill, Alignment


@dataclass(slots=True)
class _Step:
    before: Estimate | None  # too old for late readings, only one a second is kept
    epoch: Epoch
    inputs: list[FilterInput]


def due_ns(reading: FilterInput) -> int:
    """Verdicts on an epoch come from other nodes just after it, so they belong to the next."""
    return reading.stamp_ns + isinstance(reading, _VERDICTS)


def _is_sound(estimate: Estimate) -> bool:
    """An INS without aids ends by leaving the Earth. It then starts again, rather than give NaN."""
    return abs(estimate.nav.item(HEIGHT)) < _HIGHEST_M and math.isfinite(estimate.covariance.item(0))


class History:
    def __init__(self) -> None:
        self.estimate: Estimate | None = None
        self.breakdowns = 0
        self.began_ns = 0  # of a fork
        self._steps: list[_Step] = []
        self._settled = 0  # how many of them no late reading can reach
        self._first_stale: int | None = None

    def add_late(self, reading: FilterInput) -> bool:
        """Puts it into the step of its stamp, unless that is out of reach."""
        steps = self._steps
        if self._settled == len(steps) or due_ns(reading) <= steps[self._settled].epoch.start_ns:
            return False
        index = bisect_left(steps, due_ns(reading), key=lambda step: step.epoch.end_ns)
        insort(steps[index].inputs, reading, key=due_ns)
        self._first_stale = index if self._first_stale is None else min(index, self._first_stale)
        return True

    def step(self, with_filter: Filter, epoch: Epoch, inputs: list[FilterInput], reach_ns: int) -> None:
        """Redoes the steps that late readings have outdated, then takes this one."""
        steps = self._steps
        if self._first_stale is not None:
            self._redo(with_filter, self._first_stale, steps[self._first_stale].before)
        steps.append(_Step(self.estimate, epoch, inputs))
        while (oldest := steps[self._settled]).epoch.end_ns < epoch.end_ns - reach_ns:
            self._settled += 1
            if oldest.epoch.end_ns // NS_PER_S == oldest.epoch.start_ns // NS_PER_S:
                oldest.before = None
            else:
                unneeded = bisect_left(
                    steps, epoch.end_ns - _UNDO_NS, hi=self._settled, key=lambda step: step.epoch.end_ns
                )
                del steps[:unneeded]
                self._settled -= unneeded
        self.estimate = with_filter.step(self.estimate, epoch, inputs)
        if self.estimate and not _is_sound(self.estimate):
            self.estimate, self._steps, self._settled = None, [_Step(None, epoch, inputs)], 0
            self.breakdowns += 1

    def fork(self, with_filter: Filter, from_ns: int, change: Callable[[Estimate], None]) -> "History":
        """Another history, in which the estimate was changed at about that time, or as near to it as is kept."""
        # At whole seconds, so that the result is the same however long late readings are waited for.
        starts = [
            (index, step.before)
            for index, step in enumerate(self._steps)
            if step.before and step.epoch.end_ns // NS_PER_S != step.epoch.start_ns // NS_PER_S
        ]
        assert self.estimate
        earlier = [start for start in starts if start[1].stamp_ns <= from_ns]
        first, before = (earlier[-1:] or starts or [(len(self._steps), self.estimate)])[0]
        if from_ns >= self.estimate.stamp_ns:
            first, before = len(self._steps), self.estimate
        other, before = History(), before.checkpoint()
        change(before)
        other._steps = [_Step(None, step.epoch, list(step.inputs)) for step in self._steps[first:]]
        other.breakdowns, other.began_ns = self.breakdowns, before.stamp_ns
        other._redo(with_filter, 0, before)
        return other

    def _redo(self, with_filter: Filter, first: int, before: Estimate | None) -> None:
        self.estimate, self._first_stale = before, None
        for step in self._steps[first:]:
            step.before = self.estimate
            self.estimate = with_filter.step(step.before, step.epoch, step.inputs)
