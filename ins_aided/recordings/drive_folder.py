"""The drive folder: imu.csv, and optionally gnss.csv, wheel.csv, truth.csv and mounting.yaml."""

import difflib
import logging
import os
import re
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ins_aided.errors import InputError, suggest
from ins_aided.kernels import Array
from ins_aided.recordings import contents
from ins_aided.recordings.contents import Contents, recording_of
from ins_aided.recordings.outputs import STAMP, format_table, write_together
from ins_aided.recordings.recording import Recording, Reference
from ins_aided.recordings.tables.streams import read_reference_table, read_sensor_table
from ins_aided.sensors.protocols.columns import ACCEL, ATTITUDE, GYRO, MAG, PLACE, SIGMA, VELOCITY
from ins_aided.sensors.samples import Stamps
from ins_aided.settings import Settings, flatten
from ins_aided.settings.files import changed, parameter_file_text, read_parameters
from ins_aided.settings.sources import RecordingSettings

MOUNTING = ("imu.mounting_rpy_deg", "imu.position_m", "gnss.antenna_m")
_LOG = logging.getLogger(__name__)
_FILES = ("imu.csv", "gnss.csv", "wheel.csv", "truth.csv")
_MOUNTING_FILE = "mounting.yaml"  # what /tf_static is to a bag
_FORMATS = {"lat": "%.11f", "lon": "%.11f", "alt": "%.6f"}  # a micrometre
_DEGREES_AND_METRES = np.array((np.degrees(1.0), np.degrees(1.0), 1.0))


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
    imu = read_sensor_table(_required_file(folder, "imu.csv"), settings, with_reference)
    _require(imu, {contents.GYRO: GYRO, contents.ACCEL: ACCEL})
    found = [imu, whole]
    for name, needed in (("gnss.csv", {contents.FIX: PLACE}), ("wheel.csv", {contents.WHEEL: ("speed",)})):
        if name in files:
            found.append(read_sensor_table(files[name], settings))
            if found[-1].streams and contents.VELOCITY not in found[-1].streams:
                _require(found[-1], needed)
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
        values = np.hstack((imu.gyro, imu.accel, _mag_rows(recording)))
        files["imu.csv"] = _text(imu.stamps_ns, GYRO + ACCEL, values, MAG)
    if recording.fixes or recording.gnss_velocities:
        files["gnss.csv"] = _gnss_text(recording)
    if recording.wheel_speeds:
        stamps_ns = np.array([wheel.stamp_ns for wheel in recording.wheel_speeds], np.int64)
        speeds = np.array([[wheel.speed_m_s] for wheel in recording.wheel_speeds])
        files["wheel.csv"] = _text(stamps_ns, ("speed",), speeds)
    if reference is not None:
        place, attitude = reference.geodetic * _DEGREES_AND_METRES, np.degrees(reference.roll_pitch_yaw_rad)
        values = np.hstack((place, reference.velocity_enu_m_s, attitude))
        files["truth.csv"] = _text(reference.stamps_ns, PLACE, values, VELOCITY + ATTITUDE)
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


def _require(file: Contents, columns: Mapping[str, Sequence[str]]) -> None:
    if not file.streams:
        raise InputError(f"{file.path}: has a header but no rows; record or export it again")
    for stream, names in columns.items():
        if stream not in file.streams:
            reasons = "".join(f"\n  {note}" for note in file.notes)
            raise InputError(f"{file.path}: has no columns {','.join(names)}; add or rename them{reasons}")


def _text(stamps_ns: Stamps, required: Sequence[str], values: Array, optional: Sequence[str] = ()) -> str:
    """Optional columns come in threes, and a three with nothing in it is left out."""
    named = dict(zip((*required, *optional), values.T, strict=True))
    for start in range(0, len(optional), 3):
        group = optional[start : start + 3]
        if all(np.isnan(named[name]).all() for name in group):
            named = {name: column for name, column in named.items() if name not in group}
    columns = {name: (column, _FORMATS.get(name, "%.12g")) for name, column in named.items()}
    return format_table({"t": (stamps_ns, STAMP), **columns})


def _mag_rows(recording: Recording) -> Array:
    """The magnetometer has no stamps of its own in imu.csv, so each reading goes to the first row not before it."""
    order = np.argsort(recording.imu.stamps_ns, kind="stable")
    stamps_ns = np.array([field.stamp_ns for field in recording.magnetic_fields], np.int64)
    places = np.searchsorted(recording.imu.stamps_ns[order], stamps_ns)
    fields = np.array([field.field_t for field in recording.magnetic_fields]).reshape(-1, 3)
    rows = np.full((len(order), 3), np.nan)
    rows[order[places[places < len(order)]]] = fields[places < len(order)]
    return rows


def _gnss_text(recording: Recording) -> str:
    unknown = (np.nan,) * 3
    unpaired: defaultdict[int, deque[Array]] = defaultdict(deque)
    for velocity in recording.gnss_velocities:
        unpaired[velocity.stamp_ns].append(velocity.velocity_enu_m_s)
    rows = []
    for fix in recording.fixes:
        waiting = unpaired[fix.stamp_ns]
        rows.append((fix.stamp_ns, (*fix.place, *fix.sigma_enu_m, *(waiting.popleft() if waiting else unknown))))
    if alone := [(stamp, (*unknown, *unknown, *value)) for stamp, values in unpaired.items() for value in values]:
        rows = sorted(rows + alone, key=lambda row: row[0])
    values = np.array([row for _, row in rows])
    values[:, :3] *= _DEGREES_AND_METRES
    return _text(np.array([stamp for stamp, _ in rows], np.int64), PLACE, values, SIGMA + VELOCITY)
