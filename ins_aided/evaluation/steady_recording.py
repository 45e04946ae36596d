"""A recording in steady time. Its files do not say in which order the streams came, so the steps are found first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ins_aided.recordings.inputs import INPUT_OF_KIND, INPUTS
from ins_aided.recordings.readings import StoredReadings, stamps_of
from ins_aided.recordings.recording import Recording
from ins_aided.sensors.clock_spans import LEAST_STEP_NS, Cadence
from ins_aided.sensors.conditioning import Conditioner
from ins_aided.sensors.samples import Stamps
from ins_aided.sensors.steady_clock import WITNESSES, SteadyClock
from ins_aided.settings import Settings

_SAMPLES_AT_A_TIME = 20_000


@dataclass(frozen=True)
class _Steadied(Recording):
    others: Sequence[Any] = ()  # the steps, and the readings that a subclass had added

    def _streams(self) -> list[Sequence[Any]]:
        return [*super()._streams(), self.others]


def in_steady_time(recording: Recording, settings: Settings) -> tuple[Recording, SteadyClock]:
    """The same recording if its clock never steps. The clock leads back to the recorded stamps."""
    steps_ns = np.diff(recording.imu.stamps_ns)
    if not ((steps_ns < 0) | (steps_ns > LEAST_STEP_NS)).any():
        return recording, SteadyClock()
    streams = {each: getattr(recording, each.field) for each in INPUTS}
    clock = SteadyClock(witnesses=[stamps_of(streams[INPUT_OF_KIND[kind]]) for kind in WITNESSES])
    conditioner = Conditioner(settings)
    for raw in recording.imu_parts(_SAMPLES_AT_A_TIME):
        list(clock.many(conditioner.imu(raw)))
    if not clock.steps:
        return recording, SteadyClock()
    clock.end_span()
    imu = replace(recording.imu, stamps_ns=placed(recording.imu.stamps_ns, clock))
    moved = {each.field: _moved(readings, clock) for each, readings in streams.items()}
    added = [] if type(recording) is Recording else [r for r in recording.readings() if type(r) not in INPUT_OF_KIND]
    return _Steadied(imu, **moved, others=[*clock.steps, *_moved(added, clock)]), clock


def placed(stamps_ns: Stamps, clock: SteadyClock) -> Stamps:
    """One stream's stamps, in the order of its file, in steady time."""
    if not clock.steps:
        return stamps_ns
    cadence = Cadence(clock.spans, 0)
    return np.array([cadence.place(raw, cadence.span_of(raw)) for raw in stamps_ns.tolist()], np.int64)


def _moved(readings: Sequence[Any], clock: SteadyClock) -> Sequence[Any]:
    stamps_ns = placed(stamps_of(readings), clock)
    if isinstance(readings, StoredReadings):
        return readings.restamped(stamps_ns)
    return [replace(reading, stamp_ns=at_ns) for reading, at_ns in zip(readings, stamps_ns.tolist(), strict=True)]
