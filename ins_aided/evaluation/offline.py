"""Drives the navigator through a recording."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import Any

import numpy as np

from ins_aided.evaluation.hindsight import Hindsight
from ins_aided.evaluation.steady_recording import in_steady_time
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.smoother import Smoother
from ins_aided.fusion.output import between_epochs
from ins_aided.geometry.tuples import vector_at
from ins_aided.kernels import expect_work
from ins_aided.navigator import Navigator
from ins_aided.recordings.recording import Recording
from ins_aided.recordings.trajectory import Trajectory
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.sensors.steady_clock import SteadyClock
from ins_aided.settings import Settings

_SAMPLES_AT_A_TIME = 5000
_SAMPLES_BETWEEN_REPORTS = 100
# What compiling saves, on the machine of docs/speed.md.
_SAVED_PER_STEP_S, _SAVED_PER_SAMPLE_S = 5e-4, 3e-5


@dataclass(frozen=True)
class Run:
    trajectory: Trajectory
    navigator: Navigator  # as it stood at the end
    forward: Trajectory | None = None  # the filter's own, where `trajectory` is smoothed
    withdrawn_fixes: int = 0  # that the filter believed and the smoother does without
    clock: SteadyClock = field(default_factory=SteadyClock)  # from the navigator's steady time to the recording's


def uncompiled_s(recording: Recording, settings: Settings) -> float:
    """Roughly how much longer a run takes without the compiler."""
    stamps_ns = recording.imu.stamps_ns[:_SAMPLES_AT_A_TIME] // (NS_PER_S // settings.filter.rate_hz)
    steps_per_sample = np.count_nonzero(np.diff(stamps_ns)) / max(len(stamps_ns), 1)
    return float(len(recording.imu) * (_SAVED_PER_SAMPLE_S + steps_per_sample * _SAVED_PER_STEP_S))


def steps(navigator: Navigator, recording: Recording) -> Iterator[tuple[Epoch, Estimate | None]]:
    """Each epoch of a recording in steady time, with its estimate. Readings come on time, so no history is kept."""
    history_ns, navigator.fusion.history_ns = navigator.fusion.history_ns, 0
    timeline = recording.timeline()
    readings = timeline.after(None)
    reading = next(readings, None)
    try:
        for epoch in chain.from_iterable(map(navigator.epochs_of, recording.imu_parts(_SAMPLES_AT_A_TIME))):
            if epoch.begins_stream:
                readings = timeline.after(epoch.start_ns)
                reading = next(readings, None)
            while reading and reading.stamp_ns <= epoch.end_ns:
                navigator.add_steady(reading)
                reading = next(readings, None)
            yield epoch, navigator.step(epoch)
    finally:
        navigator.fusion.history_ns = history_ns


def navigate(
    recording: Recording,
    settings: Settings,
    rate_hz: float = 20.0,
    on_step: Callable[[Epoch, Estimate], None] | None = None,
    *,
    smooth: bool = False,
    journaling: bool = False,
    on_progress: Callable[[float], None] = lambda _: None,
    more_aids: Sequence[type[Aid[Any]]] = (),
) -> Run:
    """A row comes from the first sample in each period of `rate_hz`, or from every sample if that is zero.

    `on_step` sees the filter's own estimates in steady time, with their journals if `journaling`. `on_progress` gets
    the share done.
    """
    recording, clock = in_steady_time(recording, settings)
    expect_work(uncompiled_s(recording, settings))
    navigator, forward, rows = Navigator(settings, more_aids), Trajectory(), _Rows(settings, rate_hz)
    navigator.fusion.journaling = journaling or smooth
    hindsight, tally = Hindsight(), _Tally(len(recording.imu) * (2 if smooth else 1), on_progress)
    with closing(Smoother()) as smoother:
        before = None
        for epoch, estimate in steps(navigator, recording):
            for shown in rows.of(epoch, before, estimate):
                forward.append_estimate(shown, rows.imu_position_m)
            if estimate and on_step:
                on_step(epoch, estimate)
            if estimate and smooth:
                smoother.add(epoch, estimate)
                hindsight.watch(estimate)
            before = estimate
            tally.count(epoch)
        forward.restamp(clock.stamp_of)
        if not smooth:
            return Run(forward, navigator, clock=clock)
        mended = hindsight.without_doubted(recording)
        if len(mended.fixes) == len(recording.fixes):
            return Run(_smoothed(smoother, rows, tally, clock), navigator, forward, clock=clock)

    navigator = Navigator(settings, more_aids)
    navigator.fusion.journaling = True
    tally.total += len(recording.imu)
    with closing(Smoother()) as smoother:
        for epoch, estimate in steps(navigator, mended):
            if estimate:
                smoother.add(epoch, estimate)
            tally.count(epoch)
        withdrawn_fixes = len(recording.fixes) - len(mended.fixes)
        return Run(_smoothed(smoother, rows, tally, clock), navigator, forward, withdrawn_fixes, clock)


def _smoothed(smoother: Smoother, rows: "_Rows", tally: "_Tally", clock: SteadyClock) -> Trajectory:
    backward = Trajectory()
    for step, earlier in pairwise(chain(smoother.backward(), [None])):
        assert step is not None
        epoch, estimate = step
        before = earlier[1] if earlier and earlier[0].end_ns == epoch.start_ns else None
        for shown in reversed(rows.of(epoch, before, estimate)):
            backward.append_estimate(shown, rows.imu_position_m)
        tally.count(epoch)
    backward.restamp(clock.stamp_of)
    return backward.rows(np.arange(len(backward))[::-1])


@dataclass
class _Tally:
    """Of the IMU samples that all passes have been through."""

    total: int
    on_progress: Callable[[float], None]
    done: int = 0
    _told: int = 0

    def count(self, epoch: Epoch) -> None:
        self.done += epoch.stop_row - epoch.first_row - 2
        if self.done - self._told >= _SAMPLES_BETWEEN_REPORTS:
            self._told = self.done
            self.on_progress(self.done / self.total)


class _Rows:
    def __init__(self, settings: Settings, rate_hz: float) -> None:
        self.imu_position_m = vector_at(np.array(settings.imu.position_m), 0)
        self._period_ns = max(int(NS_PER_S // rate_hz), 1) if rate_hz else 1
        self._between_epochs = self._period_ns % (NS_PER_S // settings.filter.rate_hz) != 0

    def of(self, epoch: Epoch, before: Estimate | None, estimate: Estimate | None) -> list[Estimate]:
        """The estimates for the rows that fall in an epoch, from those at its two ends."""
        period_ns, shown = self._period_ns, []
        if self._between_epochs and before and not epoch.begins_stream:
            reached = 1
            for row in (np.flatnonzero(np.diff(epoch.samples.stamps_ns[1:-1] // period_ns)) + 2).tolist():
                before, reached = between_epochs(before, epoch, reached, row), row
                shown.append(before)
        last_but_one_ns = epoch.all_stamps_ns.item(epoch.stop_row - 2) if self._between_epochs else epoch.start_ns
        if estimate and epoch.end_ns // period_ns != last_but_one_ns // period_ns:
            shown.append(estimate)
        return shown
