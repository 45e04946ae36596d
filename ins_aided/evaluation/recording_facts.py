"""What a recording holds, sensor by sensor, in words."""

import math

import numpy as np

from ins_aided.recordings.inputs import FIX, IMU_FILE, INPUTS, MAG, VELOCITY
from ins_aided.recordings.readings import stamps_of
from ins_aided.recordings.recording import Recording
from ins_aided.sensors.conditioning import Conditioner
from ins_aided.sensors.samples import NS_PER_S, Stamps
from ins_aided.settings import Settings

_GAP_PERIODS = 5.0


def stream_lines(recording: Recording) -> list[str]:
    streams = {"IMU": recording.imu.stamps_ns}
    for each in sorted(INPUTS, key=lambda each: each.file != IMU_FILE):
        streams[each.stream] = stamps_of(getattr(recording, each.field))
    return [f"{name + ':':<15} {_timing(stamps_ns)}" for name, stamps_ns in streams.items()]


def _timing(stamps_ns: Stamps) -> str:
    seconds = np.unique(stamps_ns[stamps_ns != 0] if (stamps_ns == 0).sum() > 1 else stamps_ns) / NS_PER_S
    if len(seconds) < 2:
        return f"{len(stamps_ns)} samples, all at one time" if len(stamps_ns) else "none"
    steps_s = np.diff(seconds)
    gaps_s = steps_s[steps_s > max(_GAP_PERIODS * float(np.median(steps_s)), 0.25)]
    rate_hz = (len(stamps_ns) - 1 - len(gaps_s)) / max(steps_s.sum() - gaps_s.sum(), 1e-9)
    gaps = f"; gaps: {len(gaps_s)}, the longest {gaps_s.max():.1f} s" if len(gaps_s) else ""
    return f"{len(stamps_ns)} samples at {rate_hz:.4g} Hz, from {seconds[0]:.2f} s for {np.ptp(seconds):.1f} s{gaps}"


def magnetometer_faults(recording: Recording, settings: Settings) -> list[str]:
    """The magnetometer's samples that a run would drop."""
    conditioner = Conditioner(settings)
    for field in recording.magnetic_fields:
        conditioner.magnetic_field(field)
    return conditioner.warnings()


def unusable_readings(recording: Recording) -> dict[str, int]:
    """How many of each sensor's readings hold nothing to fuse, where some do."""
    counts = {
        "GNSS positions: no fix, or not finite": sum(not fix.usable for fix in recording.fixes),
        "GNSS velocities: not finite": sum(
            not math.isfinite(sum(each.velocity_enu_m_s.tolist()[:2])) for each in recording.gnss_velocities
        ),
    }
    for each in INPUTS:
        if each.stream not in (FIX, VELOCITY, MAG):
            needed = (each.row_of(reading)[: len(each.column_groups[0])] for reading in getattr(recording, each.field))
            counts[f"{each.plural}: not finite"] = sum(not math.isfinite(sum(values)) for values in needed)
    return {cause: count for cause, count in counts.items() if count}
