"""Fit a magnetometer's hard and soft iron.

Record the sensor where it is mounted while it is turned through all attitudes, or driven in level circles.
"""

import argparse
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ins_aided.calibration.magnetometer.fit import IronCalibration, calibrate_iron
from ins_aided.cli import options
from ins_aided.cli.span import add_span, span_from
from ins_aided.errors import InputError
from ins_aided.geometry.magnetic_model import EarthField, expected_field
from ins_aided.kernels import Array
from ins_aided.recordings.load import load_recording
from ins_aided.recordings.outputs import write_together
from ins_aided.sensors.conditioning import Conditioner
from ins_aided.settings import Settings
from ins_aided.settings.files import parameter_file_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser)
    options.add_out(parser)
    options.add_settings(parser)
    add_span(parser, "all of it")
    parser.add_argument(
        "--fit",
        choices=("auto", "ellipsoid", "sphere", "planar"),
        default="auto",
        help="sphere fits hard iron alone, and planar is for circles (default: the richest that the data support)",
    )


def execute(arguments: argparse.Namespace) -> None:
    loaded = load_recording(arguments.recording, options.settings_from(arguments), needs_imu=False)
    recording, source = loaded.recording, arguments.recording[0]
    for note in loaded.notes:
        print(note)
    conditioner = Conditioner(_units_only(loaded.settings))
    imu = conditioner.imu(recording.imu)
    readings = list(filter(None, map(conditioner.magnetic_field, recording.magnetic_fields)))
    if not readings:
        cause = (
            "its magnetic field is all zero or not finite" if recording.magnetic_fields else "it has no magnetic field"
        )
        raise InputError(f"{source}: {cause}; record the magnetometer too (imu/mag, or mag_x, mag_y and mag_z)")

    stamps_ns = np.array([reading.stamp_ns for reading in readings])
    first_ns = int(imu.stamps_ns[0] if len(imu) else stamps_ns[0])
    seconds, imu_seconds = (stamps_ns - first_ns) * 1e-9, (imu.stamps_ns - first_ns) * 1e-9
    from_s, to_s = span_from(arguments, seconds.max()) or (-math.inf, math.inf)
    chosen = (seconds >= from_s) & (seconds <= to_s)
    seconds, fields_t = seconds[chosen], np.array([reading.field_t for reading in readings])[chosen]
    place = next((fix.place for fix in recording.fixes if fix.usable), None)
    expected = expected_field(loaded.settings, place, first_ns)
    try:
        calibration = calibrate_iron(
            fields_t, imu[(imu_seconds >= from_s) & (imu_seconds <= to_s)], arguments.fit, expected.inclination_rad
        )
    except InputError as error:
        raise InputError(f"{source}: no calibration: {error}") from None

    files = {"mag.yaml": _parameter_file(calibration)}
    try:
        from ins_aided.calibration.magnetometer.plot import calibration_svg
    except ImportError:
        print("Warning: there is no plot without matplotlib: pip install matplotlib")
    else:
        files["mag.svg"] = calibration_svg(calibration, seconds, fields_t)
    inputs = {path.resolve() for path in arguments.recording} | {Path(name).resolve() for name in arguments.config}
    if taken := inputs & {(arguments.out / name).resolve() for name in files}:
        raise InputError(f"{taken.pop()}: a result would replace this input; choose another output folder")
    write_together(arguments.out, files)
    print(*_notes(calibration, seconds, fields_t, expected), *_result(calibration, fields_t), sep="\n")
    print("Wrote", ", ".join(str(arguments.out / name) for name in files))


def _units_only(settings: Settings) -> Settings:
    """The result applies to the sensor's own readings, whatever mounting and calibration are configured."""
    plain = Settings()
    return replace(settings, imu=replace(settings.imu, mounting_rpy_deg=plain.imu.mounting_rpy_deg), mag=plain.mag)


def _parameter_file(calibration: IronCalibration) -> str:
    values = {
        "mag.hard_iron_t": (calibration.hard_iron_t.round(10) + 0.0).tolist(),
        "mag.soft_iron": (calibration.soft_iron.ravel().round(6) + 0.0).tolist(),
    }
    return f"# ins-aided calibrate-mag. {_verdict(calibration)}\n{parameter_file_text(values)}"


def _verdict(calibration: IronCalibration) -> str:
    return (
        f"The {calibration.kind} fit is {calibration.rating}: it covers {calibration.coverage:.0%} of the "
        f"{'circle' if calibration.kind == 'planar' else 'sphere'} and leaves the field's direction uncertain by "
        f"{math.degrees(calibration.direction_sigma_rad):.1f}°."
    )


def _notes(calibration: IronCalibration, seconds: Array, fields_t: Array, expected: EarthField) -> list[str]:
    notes = list(calibration.remarks)
    if not calibration.kept.all():
        notes.append(f"{(~calibration.kept).sum()} of {len(seconds)} readings do not fit and are left out")
        whole_seconds, index = np.unique(np.floor(seconds), return_inverse=True)
        bad = whole_seconds[np.bincount(index, ~calibration.kept) > 0.5 * np.bincount(index)]
        if len(bad):
            runs = sorted(np.split(bad, np.flatnonzero(np.diff(bad) > 2.0) + 1), key=len)[-3:]
            spans = sorted((run[0], run[-1] + 1.0) for run in runs)
            notes[-1] += ", chiefly at " + ", ".join(f"{first:.0f}–{last:.0f} s" for first, last in spans)
    if expected.strength_t:
        strength_t = np.median(np.linalg.norm(calibration.corrected(fields_t[calibration.kept]), axis=1))
        notes.append(
            f"the corrected field is {strength_t * 1e6:.1f} µT, and the World Magnetic Model's "
            f"{expected.strength_t * 1e6:.1f} µT"
        )
    return [f"Note: {note}." for note in notes]


def _result(calibration: IronCalibration, fields_t: Array) -> list[str]:
    read_t = fields_t[calibration.kept]
    before_t, after_t = calibration.strengths_t(read_t), calibration.strengths_t(calibration.corrected(read_t))
    hard_iron = ", ".join(f"{value:.2f}" for value in calibration.hard_iron_t * 1e6)
    stretch = np.linalg.cond(calibration.soft_iron) - 1.0
    return [
        _verdict(calibration),
        f"Hard iron ({hard_iron}) µT; "
        + ("no soft iron." if calibration.kind == "sphere" else f"soft iron {stretch:.1%}."),
        f"The {'level ' * (calibration.kind == 'planar')}field is {after_t.mean() * 1e6:.1f} µT; its spread goes from "
        f"{before_t.std() * 1e6:.2f} to {after_t.std() * 1e6:.2f} µT ({after_t.std() / after_t.mean():.1%}).",
    ]
