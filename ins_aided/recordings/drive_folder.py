"""The drive folder: imu.csv, and optionally the other inputs' files, truth.csv and mounting.yaml."""

import difflib
import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ins_aided.errors import InputError, suggest
from ins_aided.kernels import Array
from ins_aided.recordings.contents import Contents, Series, holders_of, recording_of
from ins_aided.recordings.files import is_plain, may_be_data, read_file, ros_layouts
from ins_aided.recordings.inputs import ACCEL, FIX, GYRO, IMU_FILE, INPUTS_OF_FILE, Input
from ins_aided.recordings.merging import allow_gyros_alone, on_gyro_stamps
from ins_aided.recordings.outputs import STAMP, Text, format_rows, write_together
from ins_aided.recordings.readings import stamps_of
from ins_aided.recordings.recording import Recording, Reference
from ins_aided.recordings.tables.ros_messages import read_ros_tables
from ins_aided.recordings.tables.streams import is_angle, read_input_table, read_reference_table
from ins_aided.recordings.text import unpacked_name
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
_OTHER_NAMES = re.compile(
    r"(gps|gnss|fix(es)?|location|nmea|mag(netometer)?|wheels?|odom|encoders?)([_-]?(data|log|fix|speed))?",
    re.IGNORECASE,
)
_LAST_COLUMNS = ("approximate",), ("sea_level",)  # those that came before them keep their places
_ROWS_AT_A_TIME = 10_000
_FORMATS = {"lat": "%.11f", "lon": "%.11f", "alt": "%.6f"}  # a micrometre


def read_drive(folder: Path) -> Recording:
    """The sensor files with the default settings, in their order and with their faulty samples."""
    streams = {}
    for file in read_drive_contents(folder, Settings(), with_reference=False):
        streams.update(file.streams)
        for note in file.notes:
            _LOG.warning("%s", note)
    allow_gyros_alone(streams)
    if streams.keys() >= {GYRO, ACCEL}:
        on_gyro_stamps(streams, str(folder), [])
    else:
        raise InputError(f"{folder / IMU_FILE}: holds no IMU's samples; record or export it again")
    return recording_of(streams)


def read_reference(folder: Path) -> Reference:
    return read_reference_table(_required_file(folder, "truth.csv"), RecordingSettings(), [])


def read_drive_contents(folder: Path, settings: Settings, with_reference: bool) -> list[Contents]:
    """The drive's own files, and from the others in the folder the sensors that those lack."""
    _required_file(folder, IMU_FILE)
    files, whole = drive_files(folder), Contents(folder)
    paths = [path for name in names_in(folder) if may_be_data(path := folder / name) and os.path.isfile(path)]
    strays = [path for path in paths if unpacked_name(path.name) not in _FILES]
    layouts = ros_layouts([*files.values(), *strays], settings)
    found = [
        _own_file(files[name], name, settings.recording, with_reference)
        for name in (IMU_FILE, *_OPTIONAL_FILES)
        if name in files and is_plain(files[name], layouts)
    ]
    for path in strays:
        if _OTHER_NAMES.fullmatch(path.name.partition(".")[0]) and is_plain(path, layouts):
            found.append(_added_file(path, settings, holders_of(found)))
    if layouts:
        tables = list(layouts.values())
        found.append(read_ros_tables(tables, folder, settings.recording, with_reference, holders_of(found)))
    unread = [path.name for path in strays if path not in layouts and all(path != each.path for each in found)]
    for name in _OPTIONAL_FILES:
        if name not in files and (stray := _nearest_stray(name, unread)):
            unread.remove(stray)
            found.append(file := Contents(folder / stray))
            file.note(f"is not used; if it is the drive's {name}, rename it, or give it as a further path")
    found.append(whole)
    if "truth.csv" in files:
        whole.files.append(files["truth.csv"])
        if with_reference:
            whole.reference = read_reference_table(files["truth.csv"], settings.recording, whole.notes)
    if os.path.exists(path := folder / _MOUNTING_FILE):
        values = read_parameters(path)
        for name in sorted(values.keys() - set(MOUNTING)):
            raise InputError(f"{path}: may hold only {', '.join(MOUNTING)}; give {name} with --config")
        checked = {name: value for name, value, _ in flatten(changed(Settings(), values, str(path))) if name in values}
        found.append(Contents(path, parameters=checked))
    return found


def _own_file(path: Path, name: str, settings: RecordingSettings, with_reference: bool) -> Contents:
    inputs = INPUTS_OF_FILE[name]
    file = read_input_table(path, inputs, settings, with_reference and name == IMU_FILE)
    if name == IMU_FILE:
        has_odometry = drive_files(path.parent).keys() & {"wheel.csv", "odometry.csv"}
        _require(file, {GYRO: columns.GYRO} | ({} if has_odometry else {ACCEL: columns.ACCEL}))
    elif file.streams and name != "odometry.csv" and not any(each.stream in file.streams for each in inputs):
        _require(file, {inputs[0].stream: inputs[0].column_groups[0]})
    return file


def _added_file(path: Path, settings: Settings, held: Mapping[str, str]) -> Contents:
    """The drive is whole without it, so its faults are only noted."""
    try:
        file = read_file(path, settings, with_reference=False)
    except InputError as error:
        return Contents(path, notes=[f"not used: {error}"])
    if taken := sorted(file.streams.keys() & held.keys()):
        cause = f"{held[taken[0]]} holds the {taken[0]}; to use this one, give it as a further path"
    elif not file.streams:
        cause = "it holds no readings"
    else:
        file.note(f"is used for the {' and '.join(file.streams)}, which the drive's own files lack")
        return file
    return Contents(path, notes=[f"{path}: is not used: {cause}"])


def drive_files(folder: Path) -> dict[str, Path]:
    """By their proper names. One of exactly that name wins over a packed one or one in other letter case."""
    names = sorted(names_in(folder), key=lambda name: name in _FILES)
    return {unpacked_name(name): folder / name for name in names if unpacked_name(name) in _FILES}


def write_drive(
    folder: Path,
    recording: Recording,
    reference: Reference | None = None,
    mounting: Mapping[str, Any] | None = None,
    above_sea_level: bool = False,
) -> list[Path]:
    """Write the files for which there is data, and return their paths. `mounting` has parameters of `MOUNTING`."""
    imu = recording.imu
    files: dict[str, Text] = {}
    if len(imu):
        inputs = INPUTS_OF_FILE[IMU_FILE]
        values = np.hstack(
            (imu.gyro, imu.accel, *(_on_rows(_series(recording, each), imu.stamps_ns) for each in inputs))
        )
        files[IMU_FILE] = _text(Series(imu.stamps_ns, values), [columns.GYRO + columns.ACCEL, *_column_groups(inputs)])
    for name, inputs in _OPTIONAL_FILES.items():
        if series := reduce(_side_by_side, (_series(recording, each) for each in inputs)):
            groups = _column_groups(inputs)
            if above_sea_level and inputs[0].stream == FIX:
                series = Series(series.stamps_ns, np.column_stack((series.values, np.ones(len(series)))))
                groups.append(("sea_level",))
            files[name] = _text(series, groups)
    if reference is not None:
        values = np.hstack((reference.geodetic, reference.velocity_enu_m_s, reference.roll_pitch_yaw_rad))
        groups = [columns.PLACE, columns.VELOCITY, columns.ATTITUDE]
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
    strays = {other.lower().replace(".csv", ""): other for other in present if unpacked_name(other) not in _FILES}
    nearest = difflib.get_close_matches(name.removesuffix(".csv"), strays, n=1, cutoff=0.5)
    return strays[nearest[0]] if nearest else None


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
    values = np.fromiter(chain.from_iterable(map(each.row_of, readings)), float)
    return Series(stamps_of(readings), values.reshape(-1, len(each.columns)))


def _column_groups(inputs: Sequence[Input]) -> list[tuple[str, ...]]:
    return [group for each in inputs for group in each.column_groups]


def _text(series: Series, groups: Sequence[tuple[str, ...]]) -> Iterator[str]:
    """A group of columns with nothing in it is left out, unless it is the first."""
    named = dict(zip(sum(groups, ()), series.values.T, strict=True))
    table: dict[str, tuple[Any, str]] = {"t": (series.stamps_ns, STAMP)}
    for group in sorted(groups, key=lambda group: group in _LAST_COLUMNS):
        if group == groups[0] or not all(np.isnan(named[name]).all() for name in group):
            for name in group:
                table[name] = np.degrees(named[name]) if is_angle(name) else named[name], _FORMATS.get(name, "%.12g")
    yield ",".join(table) + "\n"
    for first in range(0, len(series), _ROWS_AT_A_TIME):
        yield format_rows((values[first : first + _ROWS_AT_A_TIME], form) for values, form in table.values())


def count_without_row(recording: Recording, each: Input) -> int:
    """How many readings of an input in imu.csv find no row: they come faster than the IMU's samples, or after them."""
    stamps_ns = stamps_of(getattr(recording, each.field))
    rows = _on_rows(Series(stamps_ns, np.ones((len(stamps_ns), 1))), recording.imu.stamps_ns)
    return len(stamps_ns) - int(np.nansum(rows))


def _on_rows(series: Series, stamps_ns: Stamps) -> Array:
    """An input in imu.csv has no stamps of its own, so each reading goes to the first row not before it."""
    order = np.argsort(stamps_ns, kind="stable")
    places = np.searchsorted(stamps_ns[order], series.stamps_ns)
    rows = np.full((len(order), series.values.shape[1]), np.nan)
    rows[order[places[places < len(order)]]] = series.values[places < len(order)]
    return rows


def _side_by_side(left: Series, right: Series) -> Series:
    """Readings with the same stamp share a row. The rows keep their order unless one on the right has no partner."""
    # The first reading with a stamp pairs with the other side's first with that stamp, the second with the second.
    left_order, right_order = (np.argsort(side.stamps_ns, kind="stable") for side in (left, right))
    left_ns, right_ns = left.stamps_ns[left_order], right.stamps_ns[right_order]
    partners = right_ns.searchsorted(left_ns) + np.arange(len(left)) - left_ns.searchsorted(left_ns)
    paired = partners < right_ns.searchsorted(left_ns, "right")
    beside = np.full(len(left), -1)
    beside[left_order[paired]] = right_order[partners[paired]]
    alone = np.setdiff1d(np.arange(len(right)), beside)
    stamps_ns = np.concatenate((left.stamps_ns, right.stamps_ns[alone]))
    order = np.argsort(stamps_ns, kind="stable") if len(alone) else slice(None)
    places = np.append(np.arange(len(left)), np.full(len(alone), -1))[order], np.append(beside, alone)[order]
    # Place -1 is the row of NaN that is put below each side's own.
    sides = (np.pad(side.values, ((0, 1), (0, 0)), constant_values=np.nan) for side in (left, right))
    return Series(stamps_ns[order], np.hstack([side[place] for side, place in zip(sides, places, strict=True)]))
