"""Gives IMU samples increasing stamps that are close to when they were measured.

A sample that comes about as long after the last as that did after its own passes at once and untouched. Any other is
held until those after it show what it was: the end of a gap, part of a burst, out of order, or wrongly stamped.
"""

from collections import Counter, deque
from itertools import pairwise

import numpy as np

from ins_aided.sensors.clock_spans import LEAST_STEP_NS
from ins_aided.sensors.epochs import LONGEST_GAP_NS
from ins_aided.sensors.samples import NO_SAMPLES, NS_PER_S, ImuSamples

Sample = tuple[int, list[float]]  # the stamp; the rate and the force

_ORDINARY = 1.8  # the largest ratio of one step to the next; a swap or a lost sample makes it 2
_CROWDED = 0.18  # of the period: samples this close were stamped on arrival, together
# A stamp this far from the last one is a glitch, unless two that follow it show that the clock has jumped.
_JUMP_NS = NS_PER_S
_PAST_IN_STEP = 3  # as many samples in step with each other show that it went back by less
_LONGEST_HOLD_NS = 3 * NS_PER_S // 2
_MOST_HELD = 2500
_STEPS_REMEMBERED = 256
_UNUSABLE = "IMU stamps zero, repeated or out of order"
_BURSTS = "IMU samples stamped in bursts"


def as_arrays(samples: list[Sample]) -> ImuSamples:
    if not samples:
        return NO_SAMPLES
    return ImuSamples(
        np.array([stamp_ns for stamp_ns, _ in samples], np.int64),
        np.array([row[:3] for _, row in samples]),
        np.array([row[3:] for _, row in samples]),
    )


class StampRepair:
    def __init__(self, dropped: Counter[str], retimed: Counter[str]) -> None:
        self._dropped, self._retimed = dropped, retimed
        self._started = False
        self._last: Sample = (0, [])
        self._step_ns = 0  # that led to the last sample; 0 if it tells nothing
        self._steps_ns: deque[int] = deque(maxlen=_STEPS_REMEMBERED)
        self._held: list[Sample] = []
        self._held_all_stale = True
        self._past: list[Sample] = []  # the latest that were dropped for it, if in step with each other
        self._period_ns = 0.0  # as it was when the holding began
        self._out: list[Sample] = []

    @property
    def held(self) -> int:
        return len(self._held)

    def period_ns(self) -> float:
        """The recent mean, which bursts do not change, without the step most likely to be a gap. 0 if not known."""
        steps_ns = self._steps_ns
        return (sum(steps_ns) - max(steps_ns)) / (len(steps_ns) - 1) if len(steps_ns) > 1 else 0.0

    def one(self, sample: Sample) -> list[Sample]:
        """The samples that this one releases."""
        self._out = []
        self._take(sample)
        return self._out

    def many(self, samples: ImuSamples) -> ImuSamples:
        """The same as `one` for each, but ordinary stretches pass as arrays."""
        stamps_ns, count = samples.stamps_ns, len(samples)
        steps_ns = stamps_ns[1:] - stamps_ns[:-1]
        before, after = steps_ns[:-1], steps_ns[1:]
        odd = np.append(np.flatnonzero((after >= _ORDINARY * before) | (before >= _ORDINARY * after)) + 2, count)
        parts, row, self._out = [], 0, []
        while row < count:
            self._take(sample := sample_at(samples, row))
            row += 1
            if row > 1 and not self._held and self._last[0] == sample[0] and 0 < self._step_ns == steps_ns[row - 2]:
                end = int(odd[odd.searchsorted(row)])
                if end > row + 8:
                    parts += [as_arrays(self._out), samples[row:end]]
                    self._steps_ns.extend(steps_ns[row - 1 : end - 1][-_STEPS_REMEMBERED:].tolist())
                    self._last, self._step_ns = sample_at(samples, end - 1), self._steps_ns[-1]
                    row, self._out = end, []
        parts.append(as_arrays(self._out))
        columns = zip(*((part.stamps_ns, part.gyro, part.accel) for part in parts), strict=True)
        return ImuSamples(*map(np.concatenate, columns))

    def _take(self, sample: Sample) -> None:
        step_ns, usual_ns = sample[0] - self._last[0], self._step_ns
        past, self._past = self._past, []
        if not self._started:
            self._started, self._last = True, sample
            self._out.append(sample)
        elif -_JUMP_NS <= step_ns < 0 and sample[0]:  # its place is past
            self._take_past(past, sample)
        elif self._held:
            self._decide(sample)
        elif step_ns < _ORDINARY * usual_ns and usual_ns < _ORDINARY * step_ns:
            self._steps_ns.append(step_ns)
            self._last, self._step_ns = sample, step_ns
            self._out.append(sample)
        elif not self._steps_ns and 0 < step_ns <= _JUMP_NS:
            self._release(sample)
        else:
            self._held, self._held_all_stale, self._period_ns = [sample], step_ns <= 0, self.period_ns()

    def _take_past(self, past: list[Sample], sample: Sample) -> None:
        period_ns = self.period_ns()
        if past and not _CROWDED * period_ns < sample[0] - past[-1][0] < 3.0 * period_ns:
            past = []
        if len(past) + 1 < _PAST_IN_STEP:
            self._past = [*past, sample] if past or self._last[0] - sample[0] > LEAST_STEP_NS - period_ns else []
            self._drop(1, _UNUSABLE)
            return
        self._dropped -= Counter({_UNUSABLE: len(past)})
        held, self._held, self._period_ns = self._held, [], period_ns
        self._sort_out(held, self._last[0] + _JUMP_NS)
        self._resume(past, sample)

    def _decide(self, sample: Sample) -> None:
        held, period_ns, last_ns = self._held, self._period_ns, self._last[0]
        stamp_ns, previous_ns, places = sample[0], held[-1][0], len(held) + 1
        moved_on = stamp_ns - previous_ns > _CROWDED * period_ns
        if self._held_all_stale and abs(stamp_ns - last_ns - places * period_ns) < max(0.5, 0.2 * places) * period_ns:
            self._held = []
            self._spread(held, sample, _UNUSABLE)
        elif moved_on and 0 < previous_ns - last_ns <= _JUMP_NS + places * period_ns:
            self._held = []
            self._sort_out(held, min(stamp_ns, previous_ns + _JUMP_NS))
            self._take(sample)
        elif moved_on and abs(stamp_ns - last_ns) > _JUMP_NS and (first := self._start_of_new_clock(sample)) >= 0:
            self._held = []
            self._drop(first, "IMU stamps far from the last")
            self._resume(held[first:], sample)
        elif places >= _MOST_HELD or places * period_ns > _LONGEST_HOLD_NS * (1 if stamp_ns <= last_ns else 4):
            self._held = []
            self._go_on_without_clock([*held, sample])
        else:
            held.append(sample)
            self._held_all_stale &= stamp_ns <= last_ns

    def _start_of_new_clock(self, sample: Sample) -> int:
        """Where the held samples begin to lead up to this one in two steps or more; else -1."""
        first, moves, later_ns = len(self._held), 0, sample[0]
        while first and 0 <= (step_ns := later_ns - self._held[first - 1][0]) <= LONGEST_GAP_NS:
            if step_ns > _JUMP_NS and self._period_ns and step_ns > 3.0 * self._period_ns:
                break
            moves += step_ns > _CROWDED * self._period_ns
            first, later_ns = first - 1, later_ns - step_ns
        return first if moves >= 2 else -1

    def _resume(self, held: list[Sample], sample: Sample) -> None:
        self._period_ns = self._period_ns or (sample[0] - held[0][0]) / len(held)
        if held[0][0] <= self._last[0]:
            self._last = (held[0][0] - LONGEST_GAP_NS, [])
        self._sort_out(held, sample[0])
        self._take(sample)

    def _sort_out(self, held: list[Sample], before_ns: int) -> None:
        """Releases the held samples, trusting the stamps between the last released and `before_ns`."""
        first_ns, period_ns = self._last[0], self._period_ns
        trusted = [sample for sample in held if first_ns < sample[0] < before_ns]
        if swaps := sum(earlier[0] > later[0] for earlier, later in pairwise(trusted)):
            self._retimed["IMU samples out of order"] += swaps
            self._drop(len(held) - len(trusted), _UNUSABLE)
            held = trusted = sorted(trusted, key=lambda sample: sample[0])
        next_stamps_ns = iter([stamp_ns for stamp_ns, _ in trusted[1:]] + [before_ns + LONGEST_GAP_NS])
        loose: list[Sample] = []
        burst: list[Sample] = []
        for sample in held:
            if not first_ns < sample[0] < before_ns:
                loose.append(sample)
            elif next(next_stamps_ns) - sample[0] <= _CROWDED * period_ns:
                loose.append(sample)
                burst.append(sample)
            else:
                if loose and sample[0] - self._last[0] < (len(loose) + 0.5) * period_ns + (not period_ns) * _JUMP_NS:
                    # No place is free for a sample that was sent twice, or that belongs to the past.
                    kept = [early for early, late in pairwise([*burst, sample]) if early != late]
                    settled = len(self._steps_ns) == _STEPS_REMEMBERED
                    if settled and len(kept) > 3 + 3 * (sample[0] - self._last[0]) / period_ns:  # a frozen stamp
                        kept = []
                    self._drop(len(loose) - len(kept), _UNUSABLE)
                    loose = kept
                self._spread(loose, sample, _BURSTS if len(burst) > 1 else _UNUSABLE)
                loose, burst = [], []
        self._drop(len(loose), _UNUSABLE)

    def _spread(self, loose: list[Sample], anchor: Sample, cause: str) -> None:
        """Evenly up to the anchor, whose stamp holds: the last of a burst has waited least."""
        step_ns = (anchor[0] - self._last[0]) // (len(loose) + 1)
        if step_ns > 2.0 * self._period_ns > 0.0:  # a gap came first
            step_ns = max(round(self._period_ns), 1)
        if not step_ns:
            self._drop(len(loose), cause)
        elif loose:
            self._retimed[cause] += len(loose)
            for place, (_, row) in enumerate(loose, -len(loose)):
                self._release((anchor[0] + place * step_ns, row))
        self._release(anchor)

    def _go_on_without_clock(self, held: list[Sample]) -> None:
        cause = "IMU stamps do not advance"
        if not self._period_ns:
            self._drop(len(held), cause)
            return
        # The stamps may have stopped just after a burst.
        before_ns = self._last[0] + _JUMP_NS
        stamps_ns = [stamp_ns if stamp_ns < before_ns else self._last[0] for stamp_ns, _ in held]
        if (newest_ns := max(stamps_ns)) > self._last[0]:
            count = min(
                len(held) - stamps_ns[::-1].index(newest_ns), round((newest_ns - self._last[0]) / self._period_ns)
            )
            self._sort_out(held[:count], before_ns)
            held = held[count:]
        self._retimed[cause] += len(held)
        for _, row in held:
            self._release((self._last[0] + max(round(self._period_ns), 1), row))

    def _release(self, sample: Sample) -> None:
        step_ns = sample[0] - self._last[0]
        is_gap = step_ns > _JUMP_NS and step_ns > 3.0 * self._period_ns
        if not is_gap:
            self._steps_ns.append(step_ns)
        self._last, self._step_ns = sample, 0 if is_gap else step_ns
        self._out.append(sample)

    def _drop(self, count: int, cause: str) -> None:
        if count:
            self._dropped[cause] += count


def sample_at(samples: ImuSamples, row: int) -> Sample:
    return int(samples.stamps_ns[row]), samples.gyro[row].tolist() + samples.accel[row].tolist()
