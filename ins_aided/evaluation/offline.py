"""Drives the navigator through a recording."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ins_aided.fusion.dynamics import coasted
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.solution import solution_of
from ins_aided.navigator import Navigator
from ins_aided.recordings.recording import Recording
from ins_aided.recordings.trajectory import Trajectory
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.settings import Settings

_SAMPLES_AT_A_TIME = 5000


@dataclass(frozen=True)
class Run:
    trajectory: Trajectory
    navigator: Navigator  # as it stood at the end


def steps(navigator: Navigator, recording: Recording) -> Iterator[tuple[Epoch, Estimate | None]]:
    """Each epoch with its estimate. The navigator is handed no reading before its time."""
    readings = recording.readings()
    stamps_ns = [reading.stamp_ns for reading in readings]
    handed = 0
    for first in range(0, len(recording.imu), _SAMPLES_AT_A_TIME):
        for epoch in navigator.epochs_of(recording.imu[first : first + _SAMPLES_AT_A_TIME]):
            due = bisect_right(stamps_ns, epoch.end_ns)
            if epoch.begins_stream:
                handed = bisect_right(stamps_ns, epoch.start_ns)
            for reading in readings[handed:due]:
                navigator.add(reading)
            handed = due
            yield epoch, navigator.step(epoch)


def navigate(
    recording: Recording,
    settings: Settings,
    rate_hz: float = 20.0,
    on_step: Callable[[Epoch, Estimate], None] | None = None,
) -> Run:
    """A row comes from the first sample in each period of `rate_hz`, or from every sample if that is zero."""
    navigator, trajectory = Navigator(settings), Trajectory()
    imu_position_m = np.array(settings.imu.position_m)
    period_ns = max(int(NS_PER_S // rate_hz), 1) if rate_hz else 1
    between_epochs = period_ns % (NS_PER_S // settings.filter.rate_hz) != 0
    before = None
    for epoch, estimate in steps(navigator, recording):
        if between_epochs and before and not epoch.begins_stream:
            reached = 1
            for row in (np.flatnonzero(np.diff(epoch.samples.stamps_ns[1:-1] // period_ns)) + 2).tolist():
                before, reached = coasted(before, epoch.samples[reached - 1 : row + 1]), row
                trajectory.append(solution_of(before, imu_position_m))
        last_but_one_ns = int(epoch.samples.stamps_ns[-2]) if between_epochs else epoch.start_ns
        if estimate and epoch.end_ns // period_ns != last_but_one_ns // period_ns:
            trajectory.append(solution_of(estimate, imu_position_m))
        if estimate and on_step:
            on_step(epoch, estimate)
        before = estimate
    return Run(trajectory, navigator)
