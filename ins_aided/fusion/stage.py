"""The stage of ekf_fusion: readings in any order in, and one judged estimate out for each epoch."""

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Sequence
from typing import Any

from ins_aided.alignment.result import Alignment
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.filter import Filter, FilterInput
from ins_aided.fusion.history import due_ns
from ins_aided.fusion.supervisor.faults import Fault
from ins_aided.fusion.supervisor.judge import Judge
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.settings import Settings

_MOST_WAITING = 20_000


class Fusion:
    def __init__(self, settings: Settings, more_aids: Sequence[type[Aid[Any]]] = ()) -> None:
        self.estimate: Estimate | None = None
        self.journaling = False  # whether each estimate carries the journal of its step
        self.history_ns = round(settings.filter.history_s * NS_PER_S)  # 0 saves time where nothing comes late
        self.too_late: Counter[str] = Counter()  # by the type of input
        self.lateness_s: dict[str, float] = {}  # of the last one that was
        self._more_aids = more_aids
        self._judge = Judge(Filter(settings, more_aids))
        self.takes = self._judge.filter.takes
        self._now_ns: int | None = None
        self._waiting: list[FilterInput] = []  # stamped after the newest epoch

    @property
    def trusted(self) -> bool:
        return self.estimate is not None and self.estimate.trusted

    @property
    def faults(self) -> list[Fault]:
        return self._judge.log.faults

    @property
    def breakdowns(self) -> int:
        return self._judge.main.breakdowns

    def reconfigure(self, settings: Settings) -> None:
        """Goes on from the present estimate with other lever arms."""
        self._judge.filter = Filter(settings, self._more_aids)

    def add(self, reading: FilterInput) -> None:
        if self._now_ns is None or due_ns(reading) > self._now_ns:
            insort(self._waiting, reading, key=due_ns)
            del self._waiting[_MOST_WAITING:]
            return
        taken, late_ns = self._judge.add_late(reading), self._now_ns - due_ns(reading)
        # An old alignment, like anything while there is no estimate, is from before this filter started.
        if not taken and late_ns >= self.history_ns and self.estimate and not isinstance(reading, Alignment):
            self.too_late[type(reading).__name__] += 1
            self.lateness_s[type(reading).__name__] = late_ns / NS_PER_S

    def step(self, epoch: Epoch) -> Estimate | None:
        if epoch.begins_stream:
            self._judge.start_over()
            self.too_late.clear()  # they came between the jump in time and its confirmation
        self._now_ns, self._judge.filter.journaling = epoch.end_ns, self.journaling
        self.estimate = self._judge.step(epoch, self._take_due(epoch) if self._waiting else [], self.history_ns)
        return self.estimate

    def _take_due(self, epoch: Epoch) -> list[FilterInput]:
        due = bisect_left(self._waiting, epoch.end_ns + 1, key=due_ns)
        inputs = [reading for reading in self._waiting[:due] if due_ns(reading) > epoch.start_ns]
        del self._waiting[:due]
        return inputs
