"""Identify an IMU's noise from a recording at rest, and write it as settings."""

import argparse
import math
from pathlib import Path

from ins_aided.calibration.allan.analysis import NoiseAnalysis, analyse, in_si
from ins_aided.calibration.allan.noise_model import NoiseTerms
from ins_aided.cli import options
from ins_aided.cli.progress import Progress
from ins_aided.errors import InputError
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.recordings.allan_files import noise_files, table_lines
from ins_aided.recordings.load import load_recording
from ins_aided.recordings.outputs import write_together
from ins_aided.settings import Settings

_SAMPLES_AT_A_TIME = 20_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser, "an IMU at rest; several are set side by side")
    options.add_out(parser)
    options.add_settings(parser)
    parser.add_argument("--keep-all", action="store_true", help="do not leave out handling and bumps")
    for sensor, units in (("gyro", "°/s/√Hz and °/h"), ("accel", "µg/√Hz and µg")):
        parser.add_argument(
            f"--datasheet-{sensor}",
            type=float,
            nargs=2,
            metavar=("N", "B"),
            help=f"noise density and bias instability to draw, in {units}",
        )


def execute(arguments: argparse.Namespace) -> None:
    settings = options.settings_from(arguments)
    data_sheet = _data_sheet(arguments)
    files: dict[str, str] = {}
    analyses, lines = [], []
    for number, path in enumerate(arguments.recording, 1):
        analysis, topic, notes = _analyse(path, settings, not arguments.keep_all)
        analyses.append((str(path), analysis))
        suffix = f"_{number}." if number > 1 else "."
        files |= {name.replace(".", suffix): text for name, text in noise_files(analysis, topic).items()}
        lines += [
            *notes,
            *(f"Warning: {warning}" for warning in (*analysis.warnings, *analysis.unsupported())),
            f"{path}: {analysis.log.duration_s:.0f} s at rest, at {1.0 / analysis.log.period_s:.4g} Hz",
            *table_lines(analysis),
        ]
    try:
        from ins_aided.calibration.allan.plot import allan_svg
    except ImportError:
        lines.insert(0, "Warning: there is no plot without matplotlib: pip install matplotlib")
    else:
        files["allan.svg"] = allan_svg(analyses, data_sheet)
    for path in arguments.recording:
        if path.resolve() in {(arguments.out / name).resolve() for name in files}:
            raise InputError(f"{path}: a result would replace this recording; choose another output folder")
    write_together(arguments.out, files)
    print(*lines, sep="\n")
    print("Wrote", ", ".join(str(arguments.out / name) for name in files))


def _analyse(path: Path, settings: Settings, trim: bool) -> tuple[NoiseAnalysis, str, list[str]]:
    loaded = load_recording([path], settings)
    imu, dropped = in_si(loaded.recording.imu, loaded.settings, loaded.recording.imu_parts(_SAMPLES_AT_A_TIME))
    topic = loaded.settings.recording.imu_topic
    notes = [*(f"Note: {note}" for note in loaded.notes), *(f"Warning: {warning}" for warning in dropped)]
    del loaded  # hours of samples need not be held twice
    try:
        with Progress("Allan variance", 6) as progress:
            return analyse(imu, trim, progress.reach), topic, notes
    except InputError as error:
        raise InputError("; ".join((f"{path}: {error}", *dropped))) from None


def _data_sheet(arguments: argparse.Namespace) -> dict[str, NoiseTerms]:
    degree, micro_g = math.radians(1.0), 1e-6 * STANDARD_GRAVITY_M_S2
    sheet = {}
    for sensor, to_si in (("gyro", (degree, degree / 3600.0)), ("accel", (micro_g, micro_g))):
        if values := getattr(arguments, f"datasheet_{sensor}"):
            if not (all(0.0 <= value < 1e9 for value in values) and any(values)):
                raise InputError(f"--datasheet-{sensor}: give two positive numbers, or 0 for one that is not stated")
            sheet[sensor] = NoiseTerms(values[0] * to_si[0], values[1] * to_si[1])
    return sheet
