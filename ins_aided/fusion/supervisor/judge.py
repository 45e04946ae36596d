"""Decides which sensor is at fault, leaves it out, and takes it back.

When an aid raises the alarm, the last seconds are navigated again once for each suspect, without it. Where the rest
then agree, they have outvoted it, and that history is taken, in which what it did is undone. Where several suspects
would explain the contradiction, the likeliest is left out, the others' histories run on beside it, and the pose is
not trusted. A sensor comes back by the same test: a history with it must hold for some seconds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.journal import Break
from ins_aided.fusion.filter import Filter, FilterInput
from ins_aided.fusion.history import History
from ins_aided.fusion.supervisor.faults import DISPUTED, FROZEN, OUTVOTED, Fault, FaultLog, message_of, refusals
from ins_aided.fusion.supervisor.frozen import FrozenImu
from ins_aided.fusion.supervisor.stand_in import wheel_turn_rate
from ins_aided.fusion.supervisor.suspects import (
    IMU,
    Suspect,
    doubt_biases,
    give_way,
    has_come_back,
    has_dragged,
    leave_out,
    patience_s,
    suspects,
    take_back,
    unlikeliness,
)
from ins_aided.geometry.rotations import heading_between
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.strapdown.mechanisation import position_ecef_of

_BEFORE_ONSET_NS = 2 * NS_PER_S  # a fault begins before it shows
_NAMED_AFTER_NS = 3 * NS_PER_S  # by when the wrong suspects have mostly failed
_PROBATION_NS, _PAUSE_NS = 3 * NS_PER_S, NS_PER_S // 2
_PAUSE_WITHOUT_CULPRIT_NS = 5 * NS_PER_S
_RELAPSE_NS = 20 * NS_PER_S
_NEVER_NS = -(2**63)


@dataclass
class _Branch:
    suspect: Suspect
    history: History
    since_ns: int  # any alarm after this refutes it

    @property
    def holds(self) -> bool:
        estimate = self.history.estimate
        return estimate is not None and estimate.alarm.stamp_ns <= self.since_ns

    @property
    def is_doubted(self) -> bool:
        """Also by an aid that has no say yet."""
        estimate = self.history.estimate
        return estimate is None or estimate.doubted_until_ns >= estimate.stamp_ns


@dataclass
class _Case:
    """A sensor that is left out."""

    suspect: Suspect
    onset_ns: int
    opened_ns: int
    rivals: list[_Branch] = field(default_factory=list)  # without other suspects, and not refuted yet
    fallback: History | None = None  # with everything, for as long as the case has no name
    probation: _Branch | None = None
    tried_ns: int = _NEVER_NS  # when the last probation failed
    failures: int = 0
    fault: Fault | None = None
    frozen: bool = False
    probation_ns: int = _PROBATION_NS

    @property
    def disputed(self) -> bool:
        return any(
            not rival.suspect.aids > self.suspect.aids and rival.suspect.sensor != self.suspect.sensor
            for rival in self.rivals
        )


class Judge:
    def __init__(self, with_filter: Filter) -> None:
        self.filter, self.log, self.main = with_filter, FaultLog(), History()
        self._cases: list[_Case] = []
        self._now_ns = _NEVER_NS
        self.start_over()

    def start_over(self) -> None:
        for case in self._cases:
            self._close(case, self._now_ns)
        breakdowns, self.main, self._imu = self.main.breakdowns, History(), FrozenImu()
        self.main.breakdowns, self._cases = breakdowns, []
        self._heard_ns = _NEVER_NS  # alarms up to then have been dealt with
        self._acquittals: dict[str, tuple[int, int]] = {}  # of each sensor: the last one's time, and its probation
        self._unproven: tuple[int, float] | None = None  # since when a speed has been believed unchecked, and its miss

    def add_late(self, reading: FilterInput) -> bool:
        for history in self._side_histories():
            history.add_late(reading)
        return self.main.add_late(reading)

    def step(self, epoch: Epoch, inputs: list[FilterInput], reach_ns: int) -> Estimate | None:
        self._now_ns, shown = epoch.end_ns, self.main
        self._imu.watch(epoch)
        for history in self._side_histories() if self._cases else ():
            history.step(self.filter, epoch, list(inputs), reach_ns)
        shown.step(self.filter, epoch, inputs, reach_ns)
        estimate = shown.estimate
        if estimate is None:
            self._dismiss_all()
            return None
        if epoch.end_ns // NS_PER_S != epoch.start_ns // NS_PER_S:
            self.log.follow(refusals(estimate), epoch.end_ns)
        if self._cases or self._unproven or self._imu.since_ns is not None or estimate.alarm.stamp_ns > self._heard_ns:
            estimate = self._deliberate(estimate)
            if self.main is not shown and self.filter.journaling:
                estimate.journal = [Break()]
            estimate.trusted = self._is_trusted(estimate)
        else:
            estimate.trusted = estimate.doubted_until_ns < epoch.end_ns
        return estimate

    def _deliberate(self, estimate: Estimate) -> Estimate:
        calm = estimate.doubted_until_ns < self._now_ns
        for case in list(self._cases):
            case.rivals = [rival for rival in case.rivals if rival.holds and not (calm and rival.is_doubted)]
            if not case.suspect.aids <= estimate.left_out:  # the filter has started again
                self._close(case, self._now_ns)
                self._cases.remove(case)
        if self._imu.is_harmful(estimate) and IMU not in estimate.left_out:
            self._convict_frozen_imu()
        elif estimate.alarm.stamp_ns > self._heard_ns:
            self._hear_alarm(estimate)
        elif self._cases:
            self._name(self._cases[-1])
            self._try_again(estimate)
        assert self.main.estimate
        if self._unproven:
            self._await_proof(self.main.estimate, *self._unproven)
        return self.main.estimate

    def _hear_alarm(self, estimate: Estimate) -> None:
        case = self._cases[-1] if self._cases else None
        if case and (case.rivals or case.fallback):  # the wrong suspect was left out
            if case.fault:
                self.log.withdraw(case.fault, case.onset_ns)
            self._cases.pop()
            self._choose(case.rivals, case.fallback or self.main, case.onset_ns, case.opened_ns)
        else:
            onset_ns = estimate.alarm.onset_ns
            branches = [self._without(suspect, onset_ns) for suspect in suspects(self.filter.aids, estimate)]
            self._choose([branch for branch in branches if branch.holds], self.main, onset_ns, self._now_ns)

    def _without(self, suspect: Suspect, onset_ns: int) -> _Branch:
        history = self.main.fork(self.filter, onset_ns - _BEFORE_ONSET_NS, partial(leave_out, suspect=suspect))
        return _Branch(suspect, history, history.began_ns)

    def _choose(self, branches: list[_Branch], fallback: History, onset_ns: int, opened_ns: int) -> None:
        for case in self._cases:
            case.probation = None
        branches = sorted(branches, key=partial(self._rank, onset_ns=onset_ns))
        if branches and branches[0].history.estimate:
            self.main, self._heard_ns = branches[0].history, self._now_ns
            self._cases.append(case := _Case(branches[0].suspect, onset_ns, opened_ns, branches[1:], fallback))
            # Some faults show only in some manoeuvres, so one who relapses is tried for longer.
            if probation_ns := self._last_probation_ns(case.suspect, onset_ns):
                case.probation_ns = min(3 * probation_ns, _RELAPSE_NS)
        else:  # no one suspect explains it, so each aid finds its own way back
            self.main = fallback if fallback.estimate else self.main
            self._heard_ns = self._now_ns + _PAUSE_WITHOUT_CULPRIT_NS
            self._dismiss_all()

    def _rank(self, branch: _Branch, onset_ns: int) -> tuple[bool, float]:
        assert branch.history.estimate
        relapses = bool(self._last_probation_ns(branch.suspect, onset_ns))
        return branch.is_doubted, unlikeliness(branch.suspect, branch.history.estimate, relapses)

    def _last_probation_ns(self, suspect: Suspect, onset_ns: int) -> int:
        """Zero unless the sensor was taken back only lately."""
        acquitted_ns, probation_ns = self._acquittals.get(suspect.sensor, (_NEVER_NS, 0))
        return probation_ns if onset_ns < acquitted_ns + _RELAPSE_NS else 0

    def _convict_frozen_imu(self) -> None:
        assert self._imu.since_ns is not None
        if self._cases and (fallback := self._cases[-1].fallback) and fallback.estimate:  # it was this all along
            self.main = fallback
            self._cases.pop()
        branch = self._without(Suspect(IMU, frozenset((IMU,))), self._imu.since_ns)
        self.main, self._heard_ns = branch.history, self._now_ns
        self._cases.append(_Case(branch.suspect, self._imu.since_ns, self._now_ns - _NAMED_AFTER_NS, frozen=True))

    def _name(self, case: _Case) -> None:
        if self._now_ns - case.opened_ns < (_NAMED_AFTER_NS if case.disputed else _PAUSE_NS):
            return
        frozen = case.frozen or (case.suspect.sensor == IMU and self._imu.since_ns is not None)
        kind = FROZEN if frozen else DISPUTED if case.disputed else OUTVOTED
        if case.fault is None:
            case.fault = self.log.open(case.suspect.sensor, kind, case.onset_ns, message_of(case.suspect, kind))
        elif case.fault.kind != kind:
            case.fault.kind, case.fault.message = kind, message_of(case.suspect, kind)
        if self._now_ns - case.opened_ns >= _NAMED_AFTER_NS:
            case.fallback = None
            case.rivals = case.rivals if case.disputed or self._now_ns - case.opened_ns < 3 * _NAMED_AFTER_NS else []

    def _try_again(self, estimate: Estimate) -> None:
        for case in self._cases:
            if case.probation and not case.probation.holds:
                case.probation, case.tried_ns, case.failures = None, self._now_ns, case.failures + 1
            elif case.probation and self._now_ns - case.probation.since_ns >= case.probation_ns:
                self._acquit(case, case.probation, estimate)
                return
            elif not case.probation and (way_back := self._way_back(case, estimate)):
                change = partial(way_back, suspect=case.suspect, aids=self.filter.aids)
                case.probation = _Branch(case.suspect, self.main.fork(self.filter, self._now_ns, change), self._now_ns)

    def _way_back(self, case: _Case, estimate: Estimate) -> Callable[..., None] | None:
        frozen = case.suspect.sensor == IMU and self._imu.since_ns is not None
        if frozen or self._now_ns < max(case.tried_ns, case.opened_ns) + _PAUSE_NS:
            return None
        waited = self._now_ns - case.opened_ns > patience_s(estimate, case.suspect) * NS_PER_S
        # It is better taken back as it was, so the two ways take turns.
        if has_come_back(estimate, case.suspect) and not (waited and case.failures % 2):
            return take_back
        return give_way if waited else None

    def _acquit(self, case: _Case, probation: _Branch, without: Estimate) -> None:
        self.main, self._heard_ns, estimate = probation.history, self._now_ns, probation.history.estimate
        assert estimate
        for rival in case.rivals if case.disputed else ():  # it may have been right all along
            assert rival.history.estimate
            _allow_for(estimate, rival.history.estimate)
        if case.suspect.sensor == IMU:  # the fault may have lasted into the probation
            _allow_for(estimate, without)
            doubt_biases(estimate)
        speeds = [without.misfit(name).largest_miss for name in case.suspect.aids & {"wheel", "odometry"}]
        if speeds and self._now_ns - case.opened_ns > 3 * _PROBATION_NS:  # by now the IMU alone would accept anything
            self._unproven = probation.since_ns, max(speeds)
        self._close(case, probation.since_ns)
        self._acquittals[case.suspect.sensor] = self._now_ns, case.probation_ns
        self._cases.remove(case)
        for other in self._cases:
            other.probation, other.rivals, other.fallback = None, [], None

    def _await_proof(self, estimate: Estimate, since_ns: int, miss_m_s: float) -> None:
        if estimate.is_placed(2.0):
            self._unproven = None
        elif estimate.stationary:
            estimate.loosen(
                layout.POSITION, (miss_m_s * (self._now_ns - since_ns) / NS_PER_S) ** 2 * np.array((1, 1, 0))
            )
            self._unproven = None

    def _is_trusted(self, estimate: Estimate) -> bool:
        blind = IMU in estimate.left_out and math.isnan(wheel_turn_rate(estimate))
        disputed = self._unproven or any(case.disputed or has_dragged(estimate, case.suspect) for case in self._cases)
        return not (blind or disputed) and estimate.doubted_until_ns < self._now_ns

    def _dismiss_all(self) -> None:
        estimate = self.main.estimate
        for case in self._cases:
            self._close(case, self._now_ns)
            if estimate:
                take_back(estimate, case.suspect, self.filter.aids)
        self._cases = []

    def _close(self, case: _Case, end_ns: int) -> None:
        if case.fault:
            case.fault.end_ns = max(end_ns, case.fault.start_ns)

    def _side_histories(self) -> list[History]:
        histories = []
        for case in self._cases:
            histories += [branch.history for branch in (*case.rivals, case.probation) if branch]
            histories += [case.fallback] if case.fallback else []
        return histories


def _allow_for(estimate: Estimate, rival: Estimate) -> None:
    """Widens the sigmas to cover the rival too."""
    apart = np.zeros(layout.NAVIGATION.stop)
    apart[layout.HEADING] = heading_between(estimate.nav_from_body, rival.nav_from_body) * (
        estimate.turns == rival.turns
    )
    apart[layout.POSITION] = 0.7 * np.linalg.norm(position_ecef_of(estimate.nav) - position_ecef_of(rival.nav))
    unsure = np.maximum(np.subtract(rival.variances(layout.NAVIGATION), estimate.variances(layout.NAVIGATION)), 0.0)
    estimate.loosen(layout.NAVIGATION, apart**2 + unsure * (apart != 0.0))
