"""Find the attitude at rest by each method, with its error budget.

Where the recording has a reference attitude, or --reference gives one, the actual errors are shown too.
"""

import argparse
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ins_aided.alignment.comparison import compare_methods, steady_field
from ins_aided.cli import options
from ins_aided.cli.span import add_span, span_from
from ins_aided.errors import InputError
from ins_aided.evaluation.report.alignment_table import alignment_csv, alignment_text
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.geometry.magnetic_model import EarthField, expected_field
from ins_aided.geometry.rotations import matrix_from_euler
from ins_aided.kernels import Array
from ins_aided.recordings.load import load_recording
from ins_aided.recordings.outputs import write_together
from ins_aided.recordings.recording import Reference
from ins_aided.sensors.conditioning import Conditioner
from ins_aided.sensors.epochs import EpochCutter
from ins_aided.sensors.samples import ImuSamples, WheelSpeed
from ins_aided.settings import Settings
from ins_aided.stationarity.detector import StopDetector

_SHORTEST_STOP_S = 2.0
_MARGIN_S = 0.5  # the detector overlooks the last of the braking and the first of the pulling away
_FEWEST_SAMPLES = 5
_LEAST_STILL_SHARE = 0.8
_NOTABLE_CHANGE_T = 3e-6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="also write the table there, as alignment.csv")
    options.add_settings(parser)
    add_span(parser, "the first stop")
    parser.add_argument(
        "--reference",
        type=float,
        nargs=3,
        metavar=("ROLL", "PITCH", "YAW"),
        help="the true attitude in °; yaw 0 is east",
    )


def execute(arguments: argparse.Namespace) -> None:
    if arguments.reference and not all(map(math.isfinite, arguments.reference)):
        raise InputError("--reference needs three finite angles, in degrees")
    if arguments.out and (arguments.out / "alignment.csv").resolve() in map(Path.resolve, arguments.recording):
        raise InputError(f"{arguments.out}: the table would replace the recording; choose another output folder")
    loaded = load_recording(arguments.recording, options.settings_from(arguments), with_reference=True)
    recording, settings, source = loaded.recording, loaded.settings, arguments.recording[0]
    for note in loaded.notes:
        print(note)
    conditioner = Conditioner(settings)
    imu = conditioner.imu(recording.imu)
    if len(imu) < _FEWEST_SAMPLES:
        raise InputError(f"{source}: {len(imu)} IMU samples are usable; they need finite values and increasing stamps")
    if not 0.5 < (load_g := np.median(np.linalg.norm(imu.accel, axis=1)) / STANDARD_GRAVITY_M_S2) < 1.5:
        raise InputError(
            f"{source}: the accelerometers read {load_g:.2g} g; check imu.accel_unit, and that gravity is not removed"
        )

    start_ns = int(imu.stamps_ns[0])
    imu = _at_rest(arguments, imu, recording.wheel_speeds, settings)
    first_ns, last_ns = imu.stamps_ns[[0, -1]].tolist()
    raw_fields = [field for field in recording.magnetic_fields if first_ns <= field.stamp_ns <= last_ns]
    fields_t = np.array([field.field_t for field in map(conditioner.magnetic_field, raw_fields) if field])
    fix = min((fix for fix in recording.fixes if fix.usable), key=lambda fix: abs(fix.stamp_ns - last_ns), default=None)
    expected = expected_field(settings, fix.place if fix else None, last_ns)
    datum_rad = math.radians(settings.datum[0]) if settings.datum else None
    outcomes = compare_methods(imu, fields_t, expected, fix.place.latitude_rad if fix else datum_rad, settings)
    if arguments.reference:
        reference: Array | None = matrix_from_euler(*np.radians(arguments.reference))
    else:
        reference = _mean_attitude(loaded.reference, first_ns, last_ns)

    if arguments.out:
        write_together(arguments.out, {"alignment.csv": alignment_csv(outcomes, reference)})
    print(f"From {(first_ns - start_ns) * 1e-9:.1f} to {(last_ns - start_ns) * 1e-9:.1f} s, {len(imu)} IMU samples.")
    if len(fields_t):
        print(_assumed(expected))
        if (change_t := steady_field(fields_t)[1]) > _NOTABLE_CHANGE_T:
            print(f"Warning: the field changes by {change_t * 1e6:.3g} µT in this span; its median is used.")
    print(alignment_text(outcomes, reference))
    if arguments.out:
        print("Wrote", arguments.out / "alignment.csv")


def _at_rest(
    arguments: argparse.Namespace, imu: ImuSamples, wheels: Sequence[WheelSpeed], settings: Settings
) -> ImuSamples:
    """The samples of the chosen span, or else of the first stop."""
    source, seconds = arguments.recording[0], (imu.stamps_ns - imu.stamps_ns[0]) * 1e-9
    span = span_from(arguments, seconds.max())
    if span is None:
        stops = ((first + _MARGIN_S, last - _MARGIN_S) for first, last in _stops(imu, wheels, settings))
        span = next((stop for stop in stops if stop[1] - stop[0] >= _SHORTEST_STOP_S), None)
        if span is None:
            raise InputError(
                f"{source}: the IMU is never at rest for {_SHORTEST_STOP_S + 2 * _MARGIN_S:g} s; record a stop, "
                "or choose the calmest span with --from and --to"
            )
        return imu[(seconds >= span[0]) & (seconds <= span[1])]
    imu, length_s = imu[(seconds >= span[0]) & (seconds <= span[1])], span[1] - span[0]
    if len(imu) < _FEWEST_SAMPLES:
        raise InputError(f"{source}: there are {len(imu)} IMU samples from {span[0]:g} to {span[1]:g} s; choose more")
    still_s = sum(last - first for first, last in _stops(imu, wheels, settings))
    if length_s > settings.zupt.window_s and still_s < _LEAST_STILL_SHARE * length_s:
        print(f"Warning: the IMU looks still for {still_s / length_s:.0%} of this span, and all methods assume rest.")
    return imu


def _stops(imu: ImuSamples, wheels: Sequence[WheelSpeed], settings: Settings) -> Iterator[tuple[float, float]]:
    """When each begins and ends, in seconds after the first sample."""
    detector, cutter, start_ns = StopDetector(settings), EpochCutter(settings.filter.rate_hz), int(imu.stamps_ns[0])
    waiting = sorted(wheels, key=lambda wheel: -wheel.stamp_ns)
    began_s, still_s = None, 0.0
    for epoch in (epoch for row in range(0, len(imu), 1000) for epoch in cutter.cut(imu[row : row + 1000])):
        while waiting and waiting[-1].stamp_ns <= epoch.end_ns:
            detector.add(waiting.pop())
        if detector.step(epoch) is not None:
            now_s = (epoch.end_ns - start_ns) * 1e-9
            began_s, still_s = max(now_s - settings.zupt.window_s, still_s) if began_s is None else began_s, now_s
        elif began_s is not None:
            yield began_s, still_s
            began_s = None
    if began_s is not None:
        yield began_s, still_s


def _mean_attitude(reference: Reference | None, first_ns: int, last_ns: int) -> Array | None:
    if reference is None:
        return None
    angles = reference.roll_pitch_yaw_rad[(reference.stamps_ns >= first_ns) & (reference.stamps_ns <= last_ns)]
    matrices = [matrix_from_euler(*row) for row in angles[np.isfinite(angles).all(axis=1)].tolist()]
    if not matrices:
        return None
    left, _, right = np.linalg.svd(np.mean(matrices, axis=0))
    return left @ np.diag((1.0, 1.0, np.linalg.det(left @ right))) @ right


def _assumed(expected: EarthField) -> str:
    text = f"The declination is taken as {math.degrees(expected.declination_rad):.2f}°"
    if expected.inclination_rad is None:
        return f"{text}. With no inclination from a fix, the datum or mag.inclination_deg, QUEST equals SAAM."
    return f"{text} and the inclination as {math.degrees(expected.inclination_rad):.2f}°."
