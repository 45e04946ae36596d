"""The filter with a short memory, so that its estimate depends on stamps and not on the order of arrival."""

import math
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ins_aided.alignment.result import Alignment
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.filter import Filter, FilterInput
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, Standstill
from ins_aided.settings import Settings
from ins_aided.strapdown.mechanisation import HEIGHT

_MOST_WAITING = 20_000
_HIGHEST_M = 3e6
_VERDICTS = Standstill, Alignment


@dataclass(slots=True)
class _Step:
    before: Estimate | None
    epoch: Epoch
    inputs: list[FilterInput]


def _due_ns(reading: FilterInput) -> int:
    """Verdicts on an epoch come from other nodes just after it, so they belong to the next."""
    return reading.stamp_ns + isinstance(reading, _VERDICTS)


def _is_sound(estimate: Estimate) -> bool:
    """An INS without aids ends by leaving the Earth. It then starts again, rather than give NaN."""
    return abs(estimate.nav.item(HEIGHT)) < _HIGHEST_M and math.isfinite(estimate.covariance.item(0))


class Fusion:
    def __init__(self, settings: Settings, more_aids: Sequence[type[Aid[Any]]] = ()) -> None:
        self.estimate: Estimate | None = None
        self.journaling = False  # whether each estimate carries the journal of its step
        self.history_ns = round(settings.filter.history_s * NS_PER_S)  # 0 saves time where nothing comes late
        self.too_late: Counter[str] = Counter()  # by the type of input
        self.breakdowns = 0
        self.lateness_s: dict[str, float] = {}  # of the last one that was
        self._more_aids = more_aids
        self._filter = Filter(settings, more_aids)
        self.takes = self._filter.takes
        self._steps: list[_Step] = []
        self._waiting: list[FilterInput] = []  # stamped after the newest epoch
        self._first_stale: int | None = None

    def reconfigure(self, settings: Settings) -> None:
        """Goes on from the present estimate with other lever arms."""
        self._filter = Filter(settings, self._more_aids)

    def add(self, reading: FilterInput) -> None:
        due_ns, steps = _due_ns(reading), self._steps
        if not steps or due_ns > steps[-1].epoch.end_ns:
            insort(self._waiting, reading, key=_due_ns)
            del self._waiting[_MOST_WAITING:]
        elif due_ns <= steps[0].epoch.start_ns:
            if isinstance(reading, Alignment) or self.estimate is None:  # from before this filter started
                return
            self.too_late[type(reading).__name__] += 1
            self.lateness_s[type(reading).__name__] = (steps[-1].epoch.end_ns - due_ns) / NS_PER_S
        else:
            index = bisect_left(steps, due_ns, key=lambda step: step.epoch.end_ns)
            insort(steps[index].inputs, reading, key=_due_ns)
            self._first_stale = index if self._first_stale is None else min(index, self._first_stale)

    def step(self, epoch: Epoch) -> Estimate | None:
        """Redoes the steps that late inputs have outdated, then takes this one."""
        if epoch.begins_stream:
            self.estimate, self._steps, self._first_stale = None, [], None
            self.too_late.clear()  # they came between the jump in time and its confirmation
        if self._first_stale is not None:
            self.estimate = self._steps[self._first_stale].before
            for step in self._steps[self._first_stale :]:
                step.before = self.estimate
                self.estimate = self._filter.step(step.before, step.epoch, step.inputs, self.journaling)
            self._first_stale = None

        inputs = self._take_due(epoch) if self._waiting else []
        steps, oldest_ns = self._steps, epoch.end_ns - self.history_ns
        steps.append(_Step(self.estimate, epoch, inputs))
        while steps[0].epoch.end_ns < oldest_ns:
            del steps[0]
        self.estimate = self._filter.step(self.estimate, epoch, inputs, self.journaling)
        if self.estimate and not _is_sound(self.estimate):
            self.estimate, self._steps = None, self._steps[-1:]
            self._steps[0].before = None
            self.breakdowns += 1
        return self.estimate

    def _take_due(self, epoch: Epoch) -> list[FilterInput]:
        due = bisect_left(self._waiting, epoch.end_ns + 1, key=_due_ns)
        inputs = [reading for reading in self._waiting[:due] if _due_ns(reading) > epoch.start_ns]
        del self._waiting[:due]
        return inputs
