"""The drive folder: imu.csv, and optionally the other inputs' files, truth.csv and mounting.yaml."""

import difflib
import logging
import os
import re
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from ins_aided.errors import InputError, suggest
from ins_aided.kernels import Array
from ins_aided.recordings.contents import Contents, Series, recording_of
from ins_aided.recordings.inputs import ACCEL, GYRO, IMU_FILE, INPUTS_OF_FILE, Input
from ins_aided.recordings.outputs import STAMP, format_table, write_together
from ins_aided.recordings.readings import stamps_of
from ins_aided.recordings.recording import Recording, Reference
from ins_aided.recordings.tables.streams import is_angle, read_input_table, read_reference_table, read_sensor_table
from ins_aided.sensors.protocols import columns
from ins_aided.sensors.samples import Stamps
from ins_aided.settings import Settings, flatten
from ins_aided.settings.files import changed, parameter_file_text, read_parameters
from ins_aided.settings.sources import RecordingSettings

MOUNTING = ("imu.mounting_rpy_deg", "imu.position_m", "gnss.antenna_m")
_LOG = logging.getLogger(__name__)
_OPTIONAL_FILES = {name: inputs for name, inputs in INPUTS_OF_FILE.items() if name != IMU_FILE}
_FILES = (IMU_FILE, *_OPTIONAL_FILES, "truth.csv")
_MOUNTING_FILE = "mounting.yaml"  # what /tf_static is to a bag
_FORMATS = {"lat": "%.11f", "lon": "%.11f", "alt": "%.6f"}  # a micrometre


def read_drive(folder: Path) -> Recording:
    """The sensor files with the default settings, in their order and with their faulty samples."""
    streams = {}
    for file in read_drive_contents(folder, RecordingSettings(), with_reference=False):
        streams.update(file.streams)
        for note in file.notes:
            _LOG.warning("%s", note)
    return recording_of(streams)


def read_reference(folder: Path) -> Reference:
    return read_reference_table(_required_file(folder, "truth.csv"), RecordingSettings(), [])


def read_drive_contents(folder: Path, settings: RecordingSettings, with_reference: bool) -> list[Contents]:
    files, whole = drive_files(folder), Contents(folder)
    imu = read_sensor_table(_required_file(folder, IMU_FILE), settings, with_reference)
    _require(imu, {GYRO: columns.GYRO, ACCEL: columns.ACCEL})
    found = [imu, whole]
    for name, inputs in _OPTIONAL_FILES.items():
        if name in files:
            found.append(file := read_input_table(files[name], inputs, settings))
            if file.streams and not any(each.stream in file.streams for each in inputs):
                _require(file, {inputs[0].stream: inputs[0].column_groups[0]})
        elif stray := _nearest_stray(name, names_in(folder)):
            whole.notes.append(f"{folder / stray}: is not used; if it is the drive's {name}, rename it")
    if with_reference and "truth.csv" in files:
        whole.reference = read_reference_table(files["truth.csv"], settings, whole.notes)
    if os.path.exists(path := folder / _MOUNTING_FILE):
        values = read_parameters(path)
        for name in sorted(values.keys() - set(MOUNTING)):
            raise InputError(f"{path}: may hold only {', '.join(MOUNTING)}; give {name} with --config")
        checked = {name: value for name, value, _ in flatten(changed(Settings(), values, str(path))) if name in values}
        found.append(Contents(path, parameters=checked))
    return found


def drive_files(folder: Path) -> dict[str, Path]:
    """By their proper names. One of exactly that name wins over a packed one or one in other letter case."""
    names = sorted(names_in(folder), key=lambda name: name in _FILES)
    return {_canonical(name): folder / name for name in names if _canonical(name) in _FILES}


def write_drive(
    folder: Path, recording: Recording, reference: Reference | None = None, mounting: Mapping[str, Any] | None = None
) -> list[Path]:
    """Write the files for which there is data, and return their paths. `mounting` has parameters of `MOUNTING`."""
    imu, files = recording.imu, {}
    if len(imu):
        inputs = INPUTS_OF_FILE[IMU_FILE]
        values = np.hstack(
            (imu.gyro, imu.accel, *(_on_rows(_series(recording, each), imu.stamps_ns) for each in inputs))
        )
        files[IMU_FILE] = _text(Series(imu.stamps_ns, values), [columns.GYRO + columns.ACCEL, *_column_groups(inputs)])
    for name, inputs in _OPTIONAL_FILES.items():
        if series := reduce(_side_by_side, (_series(recording, each) for each in inputs)):
            files[name] = _text(series, _column_groups(inputs))
    if reference is not None:
        values = np.hstack((reference.geodetic, reference.velocity_enu_m_s, reference.roll_pitch_yaw_rad))
        groups = columns.PLACE, columns.VELOCITY, columns.ATTITUDE
        files["truth.csv"] = _text(Series(reference.stamps_ns, values), groups)
    if mounting:
        files[_MOUNTING_FILE] = parameter_file_text(mounting)
    for name in (*_FILES, _MOUNTING_FILE):
        # Left in place it would be read as part of this drive, and it may be somebody's only copy.
        if name not in files and os.path.exists(folder / name):
            raise InputError(f"{folder / name}: belongs to another drive; delete it or choose another output folder")
    write_together(folder, files)
    return [folder / name for name in files]


def names_in(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except FileNotFoundError:
        siblings = (
            os.listdir(folder.parent) if os.path.isdir(folder.parent) and os.access(folder.parent, os.R_OK) else []
        )
        raise InputError(
            f"{folder}: no such file or folder{suggest(folder.name, siblings) or '; check the path'}"
        ) from None
    except NotADirectoryError:
        raise InputError(f"{folder}: is a file, not a drive folder; give the folder that holds imu.csv") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}); check its permissions") from None


def _nearest_stray(name: str, present: list[str]) -> str | None:
    """The file that was probably meant to have this name."""
    strays = {other.lower().replace(".csv", ""): other for other in present if _canonical(other) not in _FILES}
    nearest = difflib.get_close_matches(name.removesuffix(".csv"), strays, n=1, cutoff=0.5)
    return strays[nearest[0]] if nearest else None


def _canonical(name: str) -> str:
    return re.sub(r"\.(gz|bz2|xz)$", "", name.lower())


def _required_file(folder: Path, name: str) -> Path:
    if path := drive_files(folder).get(name):
        return path
    present = names_in(folder)
    if inner := [other for other in present if os.path.isfile(folder / other / name)]:
        mend = f"give a drive folder within it, such as {folder / inner[0]}"
    elif stray := _nearest_stray(name, present):
        mend = f"the nearest is '{stray}': rename it if it is that file"
    else:
        mend = "add it or give another drive folder"
    raise InputError(f"{folder}: has no {name}; {mend}")


def _require(file: Contents, needed: Mapping[str, Sequence[str]]) -> None:
    if not file.streams:
        raise InputError(f"{file.path}: has a header but no rows; record or export it again")
    for stream, names in needed.items():
        if stream not in file.streams:
            reasons = "".join(f"\n  {note}" for note in file.notes)
            raise InputError(f"{file.path}: has no columns {','.join(names)}; add or rename them{reasons}")


def _series(recording: Recording, each: Input) -> Series:
    readings = getattr(recording, each.field)
    return Series(stamps_of(readings), np.array(list(map(each.row_of, readings)), float).reshape(-1, len(each.columns)))


def _column_groups(inputs: Sequence[Input]) -> list[tuple[str, ...]]:
    return [group for each in inputs for group in each.column_groups]


def _text(series: Series, groups: Sequence[tuple[str, ...]]) -> str:
    """A group of columns with nothing in it is left out, unless it is the first."""
    named = dict(zip(sum(groups, ()), series.values.T, strict=True))
    table: dict[str, tuple[Any, str]] = {"t": (series.stamps_ns, STAMP)}
    for group in sorted(groups, key=lambda group: group == ("approximate",)):  # the velocity keeps its place
        if group == groups[0] or not all(np.isnan(named[name]).all() for name in group):
            for name in group:
                table[name] = np.degrees(named[name]) if is_angle(name) else named[name], _FORMATS.get(name, "%.12g")
    return format_table(table)


def _on_rows(series: Series, stamps_ns: Stamps) -> Array:
    """An input in imu.csv has no stamps of its own, so each reading goes to the first row not before it."""
    order = np.argsort(stamps_ns, kind="stable")
    places = np.searchsorted(stamps_ns[order], series.stamps_ns)
    rows = np.full((len(order), series.values.shape[1]), np.nan)
    rows[order[places[places < len(order)]]] = series.values[places < len(order)]
    return rows


def _side_by_side(left: Series, right: Series) -> Series:
    """Readings with the same stamp share a row. The rows keep their order unless one on the right has no partner."""
    unpaired: defaultdict[int, deque[int]] = defaultdict(deque)
    for row, stamp_ns in enumerate(right.stamps_ns.tolist()):
        unpaired[stamp_ns].append(row)
    rows = [
        (stamp_ns, row, unpaired[stamp_ns].popleft() if unpaired[stamp_ns] else -1)
        for row, stamp_ns in enumerate(left.stamps_ns.tolist())
    ]
    if alone := [(stamp_ns, -1, row) for stamp_ns, waiting in unpaired.items() for row in waiting]:
        rows = sorted(rows + alone, key=lambda row: row[0])
    stamps_ns, *places = np.array(rows, np.int64).reshape(-1, 3).T
    # Place -1 is the row of NaN that is put below each side's own.
    sides = (np.pad(side.values, ((0, 1), (0, 0)), constant_values=np.nan) for side in (left, right))
    return Series(stamps_ns, np.hstack([side[place] for side, place in zip(sides, places, strict=True)]))
