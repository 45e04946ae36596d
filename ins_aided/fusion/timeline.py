"""The stage of ekf_fusion: readings in any order in, and one estimate out for each epoch.

The filter runs behind the present by as much as the readings usually come late, and a predictor carries its result
forward. A reading that comes later still goes into the step of its stamp, and the steps since are done again.
"""

import math
from bisect import bisect_left, insort
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ins_aided.alignment.result import Alignment
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.clock_steps import allow_for_dropout
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.filter import Filter, FilterInput
from ins_aided.fusion.output import carried_forward
from ins_aided.fusion.start.alignments import awaits_compass
from ins_aided.fusion.supervisor.faults import Fault, FaultLog
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, ClockStep, Standstill
from ins_aided.settings import Settings
from ins_aided.strapdown.mechanisation import HEIGHT

_MOST_WAITING = 20_000
_HIGHEST_M = 3e6
_VERDICTS = Standstill, Alignment
_FURTHEST_HORIZON_NS = NS_PER_S // 2  # the predictor's covariance and verdicts are this old
_ARRIVALS, _HABIT_LASTS_NS = 8, 3 * NS_PER_S


@dataclass(slots=True)
class _Step:
    epoch: Epoch
    inputs: list[FilterInput]
    before: Estimate | None = None


def _due_ns(reading: FilterInput) -> int:
    """Verdicts on an epoch come from other nodes just after it, so they belong to the next."""
    return reading.stamp_ns + isinstance(reading, _VERDICTS)


def _is_sound(estimate: Estimate) -> bool:
    """An INS without aids ends by leaving the Earth. It then starts again, rather than give NaN."""
    return abs(estimate.nav.item(HEIGHT)) < _HIGHEST_M and math.isfinite(estimate.covariance.item(0))


class _Horizon:
    """How far behind the present the filter should run. One reading that is late by chance does not move it."""

    def __init__(self) -> None:
        self._lateness_ns: dict[type, deque[int]] = {}
        self._habits: dict[type, tuple[int, int]] = {}  # how late each kind usually is, and when it last came

    def note(self, kind: type, late_ns: int, now_ns: int) -> None:
        if late_ns >= 0 or kind in self._habits:
            recent = self._lateness_ns.setdefault(kind, deque([-1] * _ARRIVALS, _ARRIVALS))
            recent.append(late_ns)
            self._habits[kind] = sorted(recent)[-3], now_ns

    def lag_ns(self, now_ns: int) -> int:
        """Negative while nothing is late."""
        recent = (late_ns for late_ns, seen_ns in self._habits.values() if now_ns - seen_ns < _HABIT_LASTS_NS)
        return max((late_ns for late_ns in recent if late_ns < _FURTHEST_HORIZON_NS), default=-1)


class Fusion:
    def __init__(self, settings: Settings, more_aids: Sequence[type[Aid[Any]]] = ()) -> None:
        self.estimate: Estimate | None = None  # at the end of the newest epoch
        self.journaling = False  # whether each estimate carries the journal of its step
        self.history_ns = round(settings.filter.history_s * NS_PER_S)  # 0 saves time where nothing comes late
        self.too_late: Counter[str] = Counter()  # by the type of input
        self.lateness_s: dict[str, float] = {}  # of the last one that was
        self.breakdowns = 0
        self._more_aids, self._filter = more_aids, Filter(settings, more_aids)
        self.takes = (*self._filter.takes, ClockStep)
        self._waiting: list[FilterInput] = []  # stamped after the newest epoch
        self._earlier_faults: list[Fault] = []  # of estimates that are gone
        self._filtered: Estimate | None = None  # after the last step that has been taken
        self._steps: list[_Step] = []
        self._taken = 0  # how many of them the filter has been through
        self._next = 0  # the first that is not taken, or that a late reading has outdated
        self._horizon = _Horizon()

    @property
    def trusted(self) -> bool:
        return self.estimate is not None and self.estimate.trusted

    @property
    def faults(self) -> list[Fault]:
        return [*self._earlier_faults, *(self._filtered.recall(FaultLog).faults if self._filtered else ())]

    def reconfigure(self, settings: Settings) -> None:
        """Goes on from the present estimate with other lever arms."""
        self._filter = Filter(settings, self._more_aids)

    def add(self, reading: FilterInput) -> None:
        steps, due_ns = self._steps, _due_ns(reading)
        if not steps or due_ns > steps[-1].epoch.end_ns:
            insort(self._waiting, reading, key=_due_ns)
            del self._waiting[_MOST_WAITING:]
            self._horizon.note(type(reading), -1, due_ns)
            return
        now_ns = steps[-1].epoch.end_ns
        if due_ns > steps[0].epoch.start_ns:
            index = bisect_left(steps, due_ns, key=lambda step: step.epoch.end_ns)
            insort(steps[index].inputs, reading, key=_due_ns)
            if not isinstance(reading, Alignment):  # those are too rare to be worth waiting for
                self._horizon.note(type(reading), now_ns - steps[index].epoch.end_ns, now_ns)
            self._next = min(index, self._next)
        # What comes while there is no estimate is from before this filter started. A late verdict is no sensor's fault.
        elif now_ns - due_ns >= self.history_ns and self.estimate and not isinstance(reading, _VERDICTS):
            self.too_late[type(reading).__name__] += 1
            self.lateness_s[type(reading).__name__] = (now_ns - due_ns) / NS_PER_S

    def step(self, epoch: Epoch) -> Estimate | None:
        if epoch.begins_stream:
            self._start_over()
            self.too_late.clear()  # they came between the jump in time and its confirmation
        steps, self._filter.journaling = self._steps, self.journaling
        steps.append(_Step(epoch, self._take_due(epoch) if self._waiting else []))
        # A quarter of an epoch more, since their ends jitter with the IMU's samples.
        lag_ns = -1 if self.journaling or self._filtered is None else self._horizon.lag_ns(epoch.end_ns)
        horizon_ns = epoch.end_ns - (lag_ns + (epoch.end_ns - epoch.start_ns) // 4 if lag_ns >= 0 else 0)
        self._filter_up_to(horizon_ns)

        estimate = self._filtered
        if estimate and self._next < len(steps):
            ahead = steps[self._next :]
            readings = self._filter.by_aid([reading for step in ahead for reading in step.inputs])
            estimate = carried_forward(estimate, [step.epoch for step in ahead], self._filter.odometries, readings)
        while self._next > 1 and steps[0].epoch.end_ns < epoch.end_ns - self.history_ns:
            del steps[0]
            self._next, self._taken = self._next - 1, self._taken - 1
        self.estimate = None if estimate is None or awaits_compass(estimate) else estimate
        return self.estimate

    def _filter_up_to(self, horizon_ns: int) -> None:
        steps = self._steps
        if self._next < self._taken:
            self._filtered = steps[self._next].before
        while self._next < len(steps) and (self._next < self._taken or steps[self._next].epoch.end_ns <= horizon_ns):
            step = steps[self._next]
            step.before = self._filtered
            later = self._filter.step(allow_for_dropout(step.before, step.inputs), step.epoch, step.inputs)
            self._next += 1
            if later and not _is_sound(later):
                self._keep_faults()
                del steps[: self._next - 1]
                step.before, step.inputs, later, self._next, self._taken = None, [], None, 1, 1
                self.breakdowns += 1
            self._filtered = later
        self._taken = self._next

    def _take_due(self, epoch: Epoch) -> list[FilterInput]:
        due = bisect_left(self._waiting, epoch.end_ns + 1, key=_due_ns)
        inputs = [reading for reading in self._waiting[:due] if _due_ns(reading) > epoch.start_ns]
        del self._waiting[:due]
        return inputs

    def _start_over(self) -> None:
        self._keep_faults()
        self._filtered, self._horizon, self._steps, self._taken, self._next = None, _Horizon(), [], 0, 0

    def _keep_faults(self) -> None:
        if last := self._filtered:
            self._earlier_faults = [replace(fault, end_ns=fault.end_ns or last.stamp_ns) for fault in self.faults]
