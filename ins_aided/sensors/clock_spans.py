"""The spans of a clock between its steps, and to which of them a stamp belongs."""

import math
from collections import deque
from dataclasses import dataclass

from ins_aided.sensors.samples import NS_PER_S

LEAST_STEP_NS = NS_PER_S // 10  # NTP slews away what is less than 0.128 s
_SLACK_NS = NS_PER_S // 2  # by which another sensor's stamps may differ from the IMU's
_SPACINGS = 5


@dataclass(slots=True)
class Span:
    """From the first to the last of the IMU's stamps on one setting of the clock."""

    first_ns: float = -math.inf
    last_ns: float = math.inf
    offset_ns: int = 0  # to add for steady time


class Cadence:
    """Follows one stream of stamps from span to span. After a step back, only their order tells the spans apart."""

    def __init__(self, spans: list[Span], span: int) -> None:
        self.span = span
        self.last_ns: int | None = None  # in steady time
        self._spans = spans
        self._spacings_ns: deque[int] = deque([0], _SPACINGS)

    @property
    def due_ns(self) -> int:
        """When the next is expected."""
        return (self.last_ns or 0) + sorted(self._spacings_ns)[len(self._spacings_ns) // 2]

    def span_of(self, stamp_ns: int, now_ns: int | None = None) -> int:
        """That which puts it nearest to when it was due, or to the present if that is long past."""
        spans, last_ns = self._spans, self.last_ns
        if self.span == len(spans) - 1:
            return self.span
        is_overdue = last_ns is None or (now_ns is not None and self.due_ns < now_ns - NS_PER_S)
        due_ns = now_ns if is_overdue else self.due_ns

        def misfit(index: int) -> tuple[bool, bool, int, bool]:
            span = spans[index]
            steady_ns = stamp_ns + span.offset_ns
            if not span.first_ns - _SLACK_NS <= stamp_ns <= span.last_ns + _SLACK_NS:
                return True, False, 0, False
            goes_back = last_ns is not None and steady_ns < last_ns - LEAST_STEP_NS
            return False, goes_back, 0 if due_ns is None else abs(steady_ns - due_ns), goes_back and index == self.span

        return min(range(self.span, len(spans)), key=misfit)

    def place(self, stamp_ns: int, span: int) -> int:
        """Takes the next stamp as one of that span, and gives it in steady time."""
        steady_ns = stamp_ns + self._spans[span].offset_ns
        if self.last_ns is not None and steady_ns > self.last_ns:
            self._spacings_ns.append(steady_ns - self.last_ns)
        self.span, self.last_ns = span, steady_ns
        return steady_ns
