"""The drive folder: imu.csv, and optionally gnss.csv, wheel.csv and truth.csv."""

import difflib
import logging
import os
from collections import defaultdict, deque
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ins_aided.errors import InputError, suggest
from ins_aided.geometry.earth import Geodetic
from ins_aided.kernels import Array
from ins_aided.recordings.outputs import STAMP, format_table, write_together
from ins_aided.recordings.recording import Recording, Reference
from ins_aided.recordings.table import Table, read_table
from ins_aided.sensors.samples import Fix, GnssVelocity, ImuSamples, MagneticField, Stamps, WheelSpeed

_LOG = logging.getLogger(__name__)
_FILES = ("imu.csv", "gnss.csv", "wheel.csv", "truth.csv")
_GYRO = ("gyro_x", "gyro_y", "gyro_z")
_ACCEL = ("accel_x", "accel_y", "accel_z")
_MAG = ("mag_x", "mag_y", "mag_z")
_PLACE = ("lat", "lon", "alt")
_SIGMA = ("sigma_e", "sigma_n", "sigma_u")
_VELOCITY = ("vel_e", "vel_n", "vel_u")
_ATTITUDE = ("roll", "pitch", "yaw")
_FORMATS = {"lat": "%.11f", "lon": "%.11f", "alt": "%.6f"}  # a micrometre
_DEGREES_AND_METRES = np.array((np.degrees(1.0), np.degrees(1.0), 1.0))


def read_drive(folder: Path) -> Recording:
    """The sensor files, in their order and with their faulty samples. The reference is never opened."""
    imu = read_table(_required_file(folder, "imu.csv"), _GYRO + _ACCEL, _MAG)
    _require_values(imu, _GYRO + _ACCEL)
    _require_together(imu, _MAG)
    fields = [MagneticField(stamp, field) for stamp, field in _filled_rows(imu, _MAG)]
    fixes: list[Fix] = []
    velocities: list[GnssVelocity] = []
    speeds: list[WheelSpeed] = []
    if path := _optional_file(folder, "gnss.csv"):
        fixes, velocities = _read_gnss(path)
    if path := _optional_file(folder, "wheel.csv"):
        wheel = read_table(path, ("speed",))
        speeds = list(map(WheelSpeed, wheel.stamps_ns.tolist(), wheel.columns["speed"].tolist()))
    samples = ImuSamples(imu.stamps_ns, imu.stacked(_GYRO), imu.stacked(_ACCEL))
    return Recording(samples, fixes, velocities, speeds, fields)


def read_reference(folder: Path) -> Reference:
    truth = read_table(_required_file(folder, "truth.csv"), _PLACE, _VELOCITY + _ATTITUDE)
    _require_values(truth, _PLACE[:2])
    return Reference(truth.stamps_ns, _geodetic(truth), truth.stacked(_VELOCITY), np.radians(truth.stacked(_ATTITUDE)))


def write_drive(folder: Path, recording: Recording, reference: Reference | None = None) -> list[Path]:
    """Write the files for which there is data, and return their paths."""
    imu = recording.imu
    files = {
        "imu.csv": _text(imu.stamps_ns, _GYRO + _ACCEL, np.hstack((imu.gyro, imu.accel, _mag_rows(recording))), _MAG)
    }
    if recording.fixes or recording.gnss_velocities:
        files["gnss.csv"] = _gnss_text(recording)
    if recording.wheel_speeds:
        stamps_ns = np.array([wheel.stamp_ns for wheel in recording.wheel_speeds], np.int64)
        speeds = np.array([[wheel.speed_m_s] for wheel in recording.wheel_speeds])
        files["wheel.csv"] = _text(stamps_ns, ("speed",), speeds)
    if reference is not None:
        place, attitude = reference.geodetic * _DEGREES_AND_METRES, np.degrees(reference.roll_pitch_yaw_rad)
        values = np.hstack((place, reference.velocity_enu_m_s, attitude))
        files["truth.csv"] = _text(reference.stamps_ns, _PLACE, values, _VELOCITY + _ATTITUDE)
    for name in _FILES:
        # Left in place it would be read as part of this drive, and it may be somebody's only copy.
        if name not in files and os.path.exists(folder / name):
            raise InputError(f"{folder / name}: belongs to another drive; delete it or choose another output folder")
    write_together(folder, files)
    return [folder / name for name in files]


def _names_in(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except FileNotFoundError:
        siblings = (
            os.listdir(folder.parent) if os.path.isdir(folder.parent) and os.access(folder.parent, os.R_OK) else []
        )
        raise InputError(f"{folder}: no such folder{suggest(folder.name, siblings) or '; check the path'}") from None
    except NotADirectoryError:
        raise InputError(f"{folder}: is a file, not a drive folder; give the folder that holds imu.csv") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}); check its permissions") from None


def _nearest_stray(name: str, present: list[str]) -> str | None:
    """The file that was probably meant to have this name."""
    strays = {other.lower().replace(".csv", ""): other for other in present if other not in _FILES}
    nearest = difflib.get_close_matches(name.removesuffix(".csv"), strays, n=1, cutoff=0.5)
    return strays[nearest[0]] if nearest else None


def _required_file(folder: Path, name: str) -> Path:
    present = _names_in(folder)
    if name in present:
        return folder / name
    if inner := [other for other in present if os.path.isfile(folder / other / name)]:
        mend = f"give a drive folder within it, such as {folder / inner[0]}"
    elif stray := _nearest_stray(name, present):
        mend = f"the nearest is '{stray}': rename it if it is that file"
    else:
        mend = "add it or give another drive folder"
    raise InputError(f"{folder}: has no {name}; {mend}")


def _optional_file(folder: Path, name: str) -> Path | None:
    present = _names_in(folder)
    if name in present:
        return folder / name
    if stray := _nearest_stray(name, present):
        _LOG.warning("%s: is not used; if it is the drive's %s, rename it", folder / stray, name)
    return None


def _require_values(table: Table, names: Sequence[str]) -> None:
    if not len(table.stamps_ns):
        raise InputError(f"{table.path}: has a header but no rows; record or export it again")
    for name in names:
        if not np.isfinite(table.columns[name]).any():
            raise InputError(f"{table.path}: column '{name}' holds no number; record or export it again")


def _require_together(table: Table, names: Sequence[str]) -> None:
    absent = [name for name in names if name not in table.columns]
    if 0 < len(absent) < len(names):
        raise InputError(f"{table.path}: no column '{absent[0]}'; give all of {','.join(names)} or none")


def _filled_rows(table: Table, names: Sequence[str]) -> list[tuple[int, Array]]:
    """A sensor slower than the file's rows leaves all its cells empty in between, which is no reading."""
    values = table.stacked(names)
    filled = ~np.isnan(values).all(axis=1)
    return list(zip(table.stamps_ns[filled].tolist(), values[filled], strict=True))


def _geodetic(table: Table) -> Array:
    for name, low, high in (("lat", -90, 90), ("lon", -180, 360)):
        degrees = table.columns[name]
        for row in np.flatnonzero(np.isfinite(degrees) & ((degrees < low) | (degrees > high)))[:1]:
            raise InputError(
                f"{table.path}, line {table.line_numbers[row]}, column '{name}': {degrees[row]:.12g} is outside "
                f"{low} to {high}; give decimal degrees, and check that lat and lon are not swapped"
            )
    return np.column_stack((np.radians(table.stacked(_PLACE[:2])), table.columns["alt"]))


def _read_gnss(path: Path) -> tuple[list[Fix], list[GnssVelocity]]:
    gnss = read_table(path, _PLACE, _SIGMA + _VELOCITY)
    _require_together(gnss, _SIGMA[:2])
    _require_together(gnss, _VELOCITY[:2])
    places = _geodetic(gnss)
    velocity_only = np.asarray(np.isnan(places).all(axis=1) & ~np.isnan(gnss.stacked(_VELOCITY)).all(axis=1))
    rows = zip(gnss.stamps_ns.tolist(), places.tolist(), gnss.stacked(_SIGMA), velocity_only, strict=True)
    fixes = [Fix(stamp, Geodetic(*place), sigma) for stamp, place, sigma, skip in rows if not skip]
    return fixes, [GnssVelocity(stamp, velocity) for stamp, velocity in _filled_rows(gnss, _VELOCITY)]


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
    return _text(np.array([stamp for stamp, _ in rows], np.int64), _PLACE, values, _SIGMA + _VELOCITY)
