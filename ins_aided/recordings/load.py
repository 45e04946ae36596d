"""Any recording, recognised by its content."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ins_aided.errors import InputError
from ins_aided.recordings.contents import Contents, Series, recording_of
from ins_aided.recordings.discovery import read_paths
from ins_aided.recordings.inputs import ACCEL, GYRO, INPUTS, MAG
from ins_aided.recordings.merging import allow_gyros_alone, joined, on_gyro_stamps
from ins_aided.recordings.recording import Recording, Reference
from ins_aided.sensors.samples import NS_PER_S, Stamps
from ins_aided.settings import Settings
from ins_aided.settings.files import changed

_SI_UNITS = {GYRO: ("gyro_unit", "rad/s"), ACCEL: ("accel_unit", "m/s^2"), MAG: ("mag_unit", "T")}
_CLOCKS = {GYRO: "imu", ACCEL: "imu"} | {each.stream: each.clock for each in INPUTS}
_SLOWEST_HZ, _FASTEST_HZ = 0.9, 50_000.0
_SAMPLES_THAT_SHOW_A_RATE = 50


@dataclass(frozen=True)
class Loaded:
    recording: Recording  # in the IMU's own axes, with faulty samples and stamps as they are in the files
    settings: Settings  # the given ones, adjusted to what the files told and to what has been applied
    reference: Reference | None
    notes: list[str]  # what was assumed or left out, for the user
    above_sea_level: bool = False  # the heights of the fixes, which are otherwise above the ellipsoid


def load_recording(
    paths: Sequence[Path], settings: Settings, *, with_reference: bool = False, needs_imu: bool = True
) -> Loaded:
    """Several paths are merged. No reference is opened unless it is asked for."""
    where = ", ".join(map(str, paths))
    sources = read_paths(paths, settings, with_reference)
    notes = [note for source in sources for note in source.notes]
    streams, above_sea_level = {}, False
    for name in _CLOCKS:
        if holders := [source for source in sources if name in source.streams]:
            streams[name], is_above_sea = joined(name, holders, notes)
            above_sea_level |= is_above_sea
            settings = _with_unit(settings, name, holders, notes)
    allow_gyros_alone(streams)
    if GYRO in streams and ACCEL in streams:
        on_gyro_stamps(streams, where, notes)
        _require_possible_rate(streams[GYRO].stamps_ns, where)
    elif needs_imu or not streams.keys() - {GYRO, ACCEL}:
        raise InputError(_lacks_imu(where, list(streams), notes))
    else:
        for name in streams.keys() & {GYRO, ACCEL}:
            del streams[name]
            notes.append(f"{where}: the {name} is not used, since an IMU needs both gyro and accelerometer")
    for source in sources:
        settings = _with_mounting(settings, source, notes)
    reference = next((source.reference for source in reversed(sources) if source.reference is not None), None)
    recording = recording_of(_shifted(streams, settings))
    if above_sea_level and reference is not None and np.isfinite(reference.geodetic[:, 2]).any():
        notes.append(
            f"{where}: the reference's heights count as above the ellipsoid, unlike the fixes', and are left out"
        )
        reference = replace(reference, geodetic=reference.geodetic * (1.0, 1.0, np.nan))
    settings = changed(settings, {f"{clock}.time_offset_s": 0.0 for clock in _CLOCKS.values()})
    return Loaded(recording, settings, reference, notes, above_sea_level)


def _with_unit(settings: Settings, name: str, holders: list[Contents], notes: list[str]) -> Settings:
    """Values that a reader has converted must not be converted again."""
    stating = [source for source in holders if name in source.in_si]
    if not stating or getattr(settings.imu, _SI_UNITS[name][0]) == _SI_UNITS[name][1]:
        return settings
    parameter, unit = _SI_UNITS[name]
    for other in (source for source in holders if name not in source.in_si):
        raise InputError(
            f"{other.path}: states no unit for the {name}, but {stating[0].path} does; put the unit in both headers"
        )
    notes.append(f"{stating[0].path}: has its own unit for the {name}, so imu.{parameter} is not applied")
    return changed(settings, {f"imu.{parameter}": unit})


def _with_mounting(settings: Settings, source: Contents, notes: list[str]) -> Settings:
    if not source.parameters or settings.imu.mounting_source == "parameters":
        return settings
    settings = changed(settings, source.parameters, str(source.path))
    told = (f"{name} {(np.round(value, 3) + 0.0).tolist()}" for name, value in source.parameters.items())
    notes.append(f"{source.path}: gives {', '.join(told)}; imu.mounting_source=parameters would keep the settings' own")
    return settings


def _shifted(streams: dict[str, Series], settings: Settings) -> dict[str, Series]:
    """In place, to spare memory. The sensors of one file share their stamps, which must move only once."""
    shifted, applied_ns = {}, {}
    for name, series in streams.items():
        stamps_ns, offset_ns = series.stamps_ns, round(getattr(settings, _CLOCKS[name]).time_offset_s * NS_PER_S)
        if id(stamps_ns) not in applied_ns:
            applied_ns[id(stamps_ns)] = offset_ns
            stamps_ns += offset_ns
        remaining_ns = offset_ns - applied_ns[id(stamps_ns)]
        shifted[name] = Series(stamps_ns + remaining_ns if remaining_ns else stamps_ns, series.values)
    return shifted


def _require_possible_rate(stamps_ns: Stamps, where: str) -> None:
    if len(stamps_ns) < _SAMPLES_THAT_SHOW_A_RATE:
        return
    # Over stretches of many samples, so that neither bursts nor gaps pass for the rate.
    stride = min(len(stamps_ns) // 5, 2000)
    step_s = float(np.median(np.diff(stamps_ns[::stride]))) / stride / NS_PER_S
    if step_s > 1.0 / _SLOWEST_HZ or 0.0 < step_s < 1.0 / _FASTEST_HZ:
        unit = "s" if step_s < 1.0 else "ms" if step_s < 500.0 else "us" if step_s < 5e5 else "ns"
        raise InputError(
            f"{where}: the IMU's samples are {step_s:.3g} s apart, and the limits are 1 Hz and 50 kHz; the time is "
            f"probably in another unit: name its column t_{unit}, or --set recording.time_unit={unit}"
        )


def _lacks_imu(where: str, found: list[str], notes: list[str]) -> str:
    lacking = " and ".join(name for name in (GYRO, ACCEL) if name not in found)
    held = f", only {', '.join(found)}" if found else ""
    reasons = "".join(f"\n  {note}" for note in notes)
    return f"{where}: holds no {lacking} samples{held}; add the IMU's file (imu.csv in a drive folder){reasons}"
