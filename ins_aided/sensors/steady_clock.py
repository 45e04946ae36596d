"""Steady time: the stamps with the clock's steps taken out. The stages work in it, and so never meet a step.

It follows the IMU's stamps. Where those go back, the clock has stepped, unless they return to the start. Where they
leave a hole, it has stepped if another sensor's have the same hole and no sensor's lie within it; else that is a gap.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ins_aided.sensors.clock_spans import LEAST_STEP_NS, Cadence, Span
from ins_aided.sensors.samples import (
    NS_PER_S,
    ClockStep,
    Fix,
    GnssVelocity,
    ImuSamples,
    MapPose,
    OdometryPose,
    Stamps,
    WheelSpeed,
)
from ins_aided.sensors.stamp_repair import Sample, as_arrays, sample_at

# Not a field or a heading: those may come from the IMU itself, and share its gaps.
WITNESSES = WheelSpeed, Fix, GnssVelocity, OdometryPose, MapPose
_BEFORE_START_NS, _AFTER_START_NS = NS_PER_S, NS_PER_S // 2  # the first samples of a pass are often lost
_LATENCY_NS, _LONGEST_WAIT_NS = 3 * NS_PER_S // 10, 3 * NS_PER_S // 2  # for a witness
_LONGEST_DROPOUT_NS = 60 * NS_PER_S  # of all sensors at once; a longer hole is taken for nothing but a step
_STAMPS_KEPT, _MOST_HELD = 2000, 20_000
_RECENT = 10  # stamps that show a rate


class Source:
    """One stream of stamped things on its way into steady time.

    One that is out of step with those before it waits until the IMU has shown whether the clock stepped there.
    """

    def __init__(self, clock: "SteadyClock") -> None:
        self.stamps_ns: deque[int] = deque(maxlen=_STAMPS_KEPT)  # as they came
        self._clock, self._cadence = clock, Cadence(clock.spans, len(clock.spans) - 1)
        self._held: deque[tuple[int, Callable[[int], None]]] = deque()
        self._waits_until_ns: int | None = None
        self._leapt_to_ns = 0  # without the IMU: by a wild stamp, or on a clock of its own

    def take(self, stamp_ns: int, deliver: Callable[[int], None]) -> None:
        """`deliver` gets the stamp in steady time, now or later."""
        self.stamps_ns.append(stamp_ns)
        self._held.append((stamp_ns, deliver))
        self.release()

    def take_reading(self, reading: Any, deliver: Callable[[Any], None]) -> None:
        raw_ns = reading.stamp_ns
        self.take(raw_ns, lambda at_ns: deliver(reading if at_ns == raw_ns else replace(reading, stamp_ns=at_ns)))

    def release(self) -> None:
        held, cadence, now_ns = self._held, self._cadence, self._clock.now_ns
        while held:
            span = cadence.span_of(held[0][0], now_ns)
            steady_ns = held[0][0] + self._clock.spans[span].offset_ns
            if cadence.last_ns is None:
                self._leapt_to_ns = steady_ns
            elif now_ns is not None and span == cadence.span and not self._is_in_step(steady_ns, now_ns):
                step_ns = (
                    cadence.due_ns if steady_ns < cadence.last_ns else max(cadence.due_ns, now_ns)
                )  # at the latest
                self._waits_until_ns = self._waits_until_ns or step_ns + LEAST_STEP_NS
                if now_ns < self._waits_until_ns and len(held) < _MOST_HELD:
                    return
                self._leapt_to_ns = steady_ns
            (stamp_ns, deliver), self._waits_until_ns = held.popleft(), None
            deliver(cadence.place(stamp_ns, span))

    def _is_in_step(self, steady_ns: int, now_ns: int) -> bool:
        """Anything is after a leap ahead, until the IMU has caught up: it could not show a step there."""
        last_ns = self._cadence.last_ns or 0
        if now_ns < self._leapt_to_ns <= last_ns:
            return True
        return last_ns - LEAST_STEP_NS // 2 <= steady_ns <= max(self._cadence.due_ns + LEAST_STEP_NS, now_ns)


class _Hole(NamedTuple):
    """In the IMU's stamps."""

    before_ns: int
    after_ns: int
    period_ns: int
    took_ns: int | None

    @property
    def surplus_ns(self) -> int:
        return self.after_ns - self.before_ns - self.period_ns

    @property
    def took_no_time(self) -> bool:
        return self.took_ns is not None and self.took_ns < self.surplus_ns / 2

    def is_a_step(self, streams: Sequence[Stamps], waited_ns: int) -> bool | None:
        """None while a witness has yet to be heard. Only the middle half counts, as no two sensors stamp alike."""
        length_ns = self.after_ns - self.before_ns
        if self.took_ns is not None and self.took_ns > 0.75 * length_ns:
            return False
        first_ns, last_ns = self.before_ns + length_ns // 4, self.after_ns - length_ns // 4
        is_shared = is_awaited = False
        for stamps_ns in streams:
            is_before = stamps_ns <= first_ns
            crossings = np.flatnonzero(is_before[:-1] & ~is_before[1:])
            # A stream may also cross with a wild stamp, or before a step back.
            for row in (*crossings.tolist(), len(stamps_ns) - 1):
                if row < 1 or not is_before[row]:
                    continue
                spacing_ns = float(np.median(np.diff(stamps_ns[max(row - _RECENT, 0) : row + 1])))
                is_witness, stamp_ns = 0 < spacing_ns <= length_ns, int(stamps_ns[row])
                if row == len(stamps_ns) - 1:
                    patience_ns = 2 * spacing_ns + _LATENCY_NS - (self.before_ns - stamp_ns)
                    is_awaited |= is_witness and waited_ns < min(patience_ns, _LONGEST_WAIT_NS)
                elif (next_ns := int(stamps_ns[row + 1])) < last_ns:
                    if not self.took_no_time:  # else that stream is on a clock of its own, such as GPS time
                        return False
                elif is_witness:
                    misfit_ns = abs(next_ns - stamp_ns - spacing_ns - self.surplus_ns)
                    is_shared |= misfit_ns < min(self.surplus_ns / 2, 2 * spacing_ns + LEAST_STEP_NS)
        return None if is_awaited and not is_shared else is_shared


class SteadyClock:
    def __init__(self, is_simulated: bool = False, witnesses: Sequence[Stamps] = ()) -> None:
        """A simulated clock is never set, so it cannot step to before its start. `witnesses` are whole streams."""
        self.spans = [Span()]
        self.steps: list[ClockStep] = []
        self.on_step: list[Callable[[ClockStep], None]] = []
        self.now_ns: int | None = None  # of the last IMU sample that has passed, in steady time
        self._is_simulated, self._recorded = is_simulated, witnesses
        self._sources: list[Source] = []
        self._witnesses: list[Source] = []
        self._recent_ns: deque[int] = deque(maxlen=_RECENT)  # in steady time
        self._first: Sample = (0, [])
        self._last: Sample = (0, [])
        self._starts_ns = [0]  # where a recording or a simulation begins
        self._hole: _Hole | None = None
        self._held: list[Sample] = []

    @property
    def offset_ns(self) -> int:
        return self.spans[-1].offset_ns

    @property
    def is_undecided(self) -> bool:
        return self._hole is not None

    def source(self, kind: type | None = None) -> Source:
        self._sources.append(source := Source(self))
        if kind and issubclass(kind, WITNESSES):
            self._witnesses.append(source)
        return source

    def stamp_of(self, steady_ns: int) -> int:
        """What the clock read then."""
        for span in reversed(self.spans):
            if steady_ns - span.offset_ns >= span.first_ns:
                break
        return steady_ns - span.offset_ns

    def one(self, sample: Sample, took_ns: int | None = None) -> list[Sample]:
        """The samples that this one releases. `took_ns` is the true time since the last, if the caller knows it."""
        if self.now_ns is None:
            self._first, self.spans[0].first_ns = sample, sample[0]
            self._starts_ns.append(sample[0])
        elif self._hole is None:
            step_ns = sample[0] - self._last[0]
            if step_ns <= 0:
                self._go_back(sample[0])
            elif sample[0] == self._first[0] and sample[1] == self._first[1] != self._last[1]:
                # The very same noise: the last step back was to the start of a loop that was joined midway.
                self._starts_ns.append(int(self.spans[-1].first_ns))
                self._begin_span(sample[0], 0)
            elif step_ns > LEAST_STEP_NS and 0 < (usual_ns := self._period_ns()) < step_ns - LEAST_STEP_NS:
                self._hole = _Hole(self._last[0], sample[0], usual_ns, took_ns) if step_ns > 2.5 * usual_ns else None
        if self._hole is None:
            return [self._passed(sample)]
        self._held.append(sample)
        if not self._decide(self._hole):
            return []
        (first, *rest), self._held, self._hole = self._held, [], None
        return [self._passed(first), *(each for later in rest for each in self.one(later))]

    def many(self, samples: ImuSamples) -> Iterator[ImuSamples]:
        """The same as `one` for each, but ordinary stretches pass as arrays. `offset_ns` is that of the latest."""
        stamps_ns, row, count = samples.stamps_ns, 0, len(samples)
        if count and self.now_ns is None:
            yield as_arrays(self.one(sample_at(samples, 0)))
            row = 1
        steps_ns = np.diff(stamps_ns)
        is_odd = (steps_ns <= 0) | (steps_ns > LEAST_STEP_NS) | (stamps_ns[1:] == self._first[0])
        odd = np.append(np.flatnonzero(is_odd) + 1, count)
        while row < count:
            passed, row = as_arrays(self.one(sample_at(samples, row))), row + 1
            if self._hole is None and (end := int(odd[odd.searchsorted(row)])) > row:
                steady_ns = stamps_ns[row:end] + self.offset_ns
                passed += replace(samples[row:end], stamps_ns=steady_ns)
                self._recent_ns.extend(steady_ns[-_RECENT:-1].tolist())
                self._passed(sample_at(samples, end - 1))
                row = end
            if len(passed):
                yield passed

    def end_span(self) -> None:
        self.spans[-1].last_ns = self._last[0]

    def _passed(self, sample: Sample) -> Sample:
        self._last, self.now_ns = sample, sample[0] + self.offset_ns
        self._recent_ns.append(self.now_ns)
        for source in self._sources:
            source.release()
        return self.now_ns, sample[1]

    def _period_ns(self) -> int:
        """0 if it is not known."""
        return max(int(np.median(np.diff(self._recent_ns))), 0) if len(self._recent_ns) > 1 else 0

    def _go_back(self, stamp_ns: int) -> None:
        earliest_ns = -np.inf if self._is_simulated else -_BEFORE_START_NS
        if any(earliest_ns <= stamp_ns - start_ns <= _AFTER_START_NS for start_ns in self._starts_ns):
            self._begin_span(stamp_ns, 0)
        else:
            self._step(stamp_ns, stamp_ns - self._last[0] - max(self._period_ns(), 1), 0)

    def _decide(self, hole: _Hole) -> bool:
        streams = [*self._recorded, *(np.array(source.stamps_ns, np.int64) for source in self._witnesses)]
        is_a_step = hole.is_a_step(streams, abs(self._held[-1][0] - hole.after_ns))
        if is_a_step:
            may_be_dropout = not hole.took_no_time and hole.surplus_ns <= _LONGEST_DROPOUT_NS
            self._step(hole.after_ns, hole.surplus_ns, hole.surplus_ns * may_be_dropout)
        return is_a_step is not None

    def _step(self, stamp_ns: int, by_ns: int, unseen_ns: int) -> None:
        self._begin_span(stamp_ns, self.offset_ns - by_ns)
        self.steps.append(ClockStep(stamp_ns + self.offset_ns, by_ns / NS_PER_S, unseen_ns / NS_PER_S))
        for tell in self.on_step:
            tell(self.steps[-1])

    def _begin_span(self, stamp_ns: int, offset_ns: int) -> None:
        self.end_span()
        self.spans.append(Span(stamp_ns, offset_ns=offset_ns))


def steps_in_words(steps: Sequence[ClockStep]) -> str:
    count = f" {len(steps)} times, last" if len(steps) > 1 else ""
    said = f"the clock stepped{count} by {steps[-1].by_s:+.1f} s; navigation went on through it"
    doubt = ", with grown uncertainty in case all sensors dropped out instead"
    return said + doubt * any(step.unseen_s for step in steps)
