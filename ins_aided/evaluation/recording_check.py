"""The sensor checks over a whole recording, which also shows clocks that are any distance apart."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from ins_aided.evaluation.recording_facts import unusable_readings
from ins_aided.evaluation.steady_recording import in_steady_time
from ins_aided.recordings.recording import Recording
from ins_aided.sensors.clipping import ClippingFinder
from ins_aided.sensors.conditioning import Conditioner
from ins_aided.sensors.epochs import GAP_S, LONGEST_GAP_NS
from ins_aided.sensors.health.checks import judge
from ins_aided.sensors.health.monitor import ClippingCount
from ins_aided.sensors.health.traces import READING_SPACING_NS, STEP_S, Finding, Trace, Verdicts, traces_of
from ins_aided.sensors.samples import NO_SAMPLES, NS_PER_S, Fix, GnssVelocity, MagneticField, Reading, WheelSpeed
from ins_aided.sensors.steady_clock import steps_in_words
from ins_aided.settings import Settings

_SAMPLES_AT_A_TIME = 20_000
_FIELDS_LOOKED_AT = 500


def check_recording(recording: Recording, settings: Settings) -> tuple[Verdicts, Conditioner]:
    """The conditioner has counted what it dropped and re-timed. It has seen only the IMU."""
    recording, clock = in_steady_time(recording, settings)
    conditioner, clipping, clipped = Conditioner(settings), ClippingFinder(settings.imu), ClippingCount(settings)
    stretches: list[list[Trace]] = [[]]
    steps, tail = _Steps(), NO_SAMPLES
    for raw in recording.imu_parts(_SAMPLES_AT_A_TIME):
        samples = tail + conditioner.imu(raw)
        if len(samples) < 2:
            tail = samples
            continue
        signals, tail = np.hstack((samples.gyro, samples.accel)), samples[-1:]
        clipped.add(clipping.find(samples, signals, 1))
        steps_ns = np.diff(samples.stamps_ns)
        breaks = (steps_ns <= 0) | (steps_ns > LONGEST_GAP_NS)
        steps.add(steps_ns, breaks)
        whole = Trace(samples.stamps_ns[1:] / NS_PER_S, signals[1:])
        edges = [0, *np.flatnonzero(breaks).tolist(), len(breaks)]
        for place, (start, end) in enumerate(pairwise(edges)):
            if place:
                stretches.append([])
            if end > start:
                stretches[-1].append(Trace(whole.seconds[start:end], whole.values[start:end]).binned())
    longest = max(stretches, key=lambda parts: sum(len(part.seconds) for part in parts))
    imu = Trace(*map(np.concatenate, zip(*longest, strict=True))) if longest else Trace(np.empty(0), np.empty((0, 6)))

    raw_fields = recording.magnetic_fields[:: max(len(recording.magnetic_fields) // _FIELDS_LOOKED_AT, 1)]
    readings: dict[type, Iterable[Reading]] = {
        Fix: _thinned(recording.fixes),
        GnssVelocity: _thinned(recording.gnss_velocities),
        WheelSpeed: _thinned(recording.wheel_speeds),
        MagneticField: list(filter(None, map(Conditioner(settings).magnetic_field, raw_fields))),
    }
    verdicts = judge(traces_of(imu, steps.period_s(), readings), settings, math.inf)
    if "force" not in verdicts.findings:
        verdicts.findings["length"] = Finding("too few usable IMU samples: it needs 3 s with increasing stamps")
    verdicts.findings.update(clipped.findings())
    verdicts.findings.update(steps.findings())
    if clock.steps:
        verdicts.findings["clock steps"] = Finding(steps_in_words(clock.steps))
    for cause, count in unusable_readings(recording).items():
        verdicts.findings[cause] = Finding(f"dropped {count} {cause}")
    verdicts.measured["clipping"] = "some" if clipped.findings() else "none"
    return verdicts, conditioner


def _thinned(readings: Sequence[Reading]) -> Iterator[Reading]:
    last_ns = None
    for reading in readings:
        if last_ns is None or abs(reading.stamp_ns - last_ns) >= READING_SPACING_NS:
            last_ns = reading.stamp_ns
            yield reading


class _Steps:
    """The IMU's period, its gaps, and the jumps of its clock."""

    def __init__(self) -> None:
        self._periods_s: list[float] = []
        self._gaps_s: list[float] = []
        self._jumps_s: list[float] = []

    def add(self, steps_ns: np.ndarray, breaks: np.ndarray) -> None:
        self._jumps_s += (steps_ns[breaks] / NS_PER_S).tolist()
        steps_s = steps_ns[~breaks] / NS_PER_S
        if len(steps_s):
            self._periods_s.append(float(np.median(steps_s)))
            self._gaps_s += steps_s[steps_s > max(GAP_S, 3.0 * self._periods_s[-1])].tolist()

    def period_s(self) -> float:
        return float(np.median(self._periods_s)) if self._periods_s else STEP_S

    def findings(self) -> dict[str, Finding]:
        findings = {}
        if self._gaps_s:
            findings["gaps"] = Finding(
                f"gaps in the IMU's samples: {len(self._gaps_s)}, the longest {max(self._gaps_s):.2f} s; "
                "they are bridged with grown uncertainty"
            )
        if self._jumps_s:
            findings["jumps"] = Finding(
                f"jumps of the IMU's clock: {len(self._jumps_s)}, the first by {self._jumps_s[0]:+.1f} s; "
                "each is a long gap or a return to the start, and navigation starts over"
            )
        return findings
