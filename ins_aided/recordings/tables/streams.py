"""What a table's columns measure."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ins_aided.errors import InputError
from ins_aided.geometry.rotations import euler_from_matrix, matrix_from_quaternion
from ins_aided.kernels import Array
from ins_aided.recordings.contents import ROWS_AT_A_TIME, Contents, Series, UnrecognisedError
from ins_aided.recordings.inputs import ACCEL, FIX, GYRO, INPUT_OF_STREAM, MAG, VELOCITY, WHEEL, Input
from ins_aided.recordings.recording import Reference
from ins_aided.recordings.spill import in_parts
from ins_aided.recordings.tables.reader import Table, read_table
from ins_aided.sensors.protocols import columns
from ins_aided.settings.sources import RecordingSettings

_INERTIAL = {GYRO: columns.GYRO, ACCEL: columns.ACCEL, MAG: columns.MAG}
_FILE_NAMES = {GYRO: "gyr", ACCEL: "acc|gravity", MAG: "mag"}
_TOLD_BY_COLUMNS = {MAG, FIX, VELOCITY, WHEEL}
_MOTION = (*columns.PLACE, *columns.VELOCITY, "vel_d")
_MEASURED = tuple(name for name in columns.NAMES if name not in (*columns.ATTITUDE, *columns.QUATERNION))


def read_sensor_table(path: Path, settings: RecordingSettings, with_reference: bool = False) -> Contents:
    contents = Contents(path)
    table = read_table(path, _MEASURED + columns.QUATERNION * with_reference, settings, contents.notes)
    _add_inertial(contents, table)
    if table.has("lat"):
        _add_gnss(contents, table)
    elif table.has("vel_e") and not contents.streams:
        contents.add(VELOCITY, Series(table.series.stamps_ns, _velocities(table)).filled())
    # Beside other sensors' columns a plain 'speed' is usually the receiver's, which has no sign and fails with it.
    alone = not contents.streams and not table.has("lat")
    if wheel := "wheel_speed" if table.has("wheel_speed") else "speed" if table.has("speed") and alone else None:
        speeds = Series(table.series.stamps_ns, table.stacked([wheel, *INPUT_OF_STREAM[WHEEL].columns[1:]]))
        contents.add(WHEEL, speeds if alone else speeds.filled())
    elif table.has("speed") and not table.has("course"):
        contents.note("column 'speed' is not used; if it is the wheels', name it wheel_speed")
    if table.has("ref_qw"):
        unknown = np.full((len(table.series), 3), np.nan)
        contents.reference = Reference(table.series.stamps_ns.copy(), unknown, unknown, _attitudes(table))
    if not len(table.series):
        contents.note("has a header but no rows")
    return contents


def read_input_table(path: Path, inputs: Sequence[Input], settings: RecordingSettings) -> Contents:
    """A drive's file. Its name tells what columns such as x or yaw measure, which in any other table is not known."""
    if all(each.stream in _TOLD_BY_COLUMNS for each in inputs):
        return read_sensor_table(path, settings)
    contents = Contents(path)
    table = read_table(path, [name for each in inputs for name in each.columns], settings, contents.notes)
    if len(table.series):
        _require_values(table, inputs[0].column_groups[0])
    else:
        contents.note("has a header but no rows")
    for each in inputs:
        contents.add(each.stream, Series(table.series.stamps_ns, _in_radians(table, each.columns)).filled())
    return contents


def is_angle(column: str) -> bool:
    """Angles are in degrees in a table, and in radians everywhere else."""
    return columns.factor_of(column, "deg") is not None


def read_reference_table(path: Path, settings: RecordingSettings, notes: list[str]) -> Reference:
    table = read_table(path, _MOTION + columns.ATTITUDE + columns.QUATERNION, settings, notes)
    if not len(table.series):
        raise InputError(f"{path}: has a header but no rows; record or export it again")
    _require_values(table, columns.PLACE[:2])
    return Reference(table.series.stamps_ns, _in_radians(table, columns.PLACE), _velocities(table), _attitudes(table))


def _add_inertial(contents: Contents, table: Table) -> None:
    groups = {stream: names for stream, names in _INERTIAL.items() if table.has(names[0])}
    if table.has("x"):  # a logger with a file per sensor
        named = [stream for stream, word in _FILE_NAMES.items() if re.search(word, contents.path.name.lower())]
        if len(named) != 1:
            raise UnrecognisedError(
                f"{contents.path}: nothing tells what x, y and z measure; name them as in gyro_x, or put gyro, accel "
                "or mag in the file's name"
            )
        groups = {named[0]: columns.BARE_AXES}
    units = table.header.units
    for stream, names in groups.items():
        series = Series(table.series.stamps_ns, table.stacked(names))
        if stream != MAG and len(series):
            _require_values(table, names)
        if any(name in units for name in names):
            for name in (name for name in names if name not in units):
                raise InputError(f"{contents.path}: '{name}' has no unit, but the other axes have; give it one too")
            contents.in_si.add(stream)
        elif stream == MAG and _is_xsens_export(table):
            series.values[:] *= columns.NOMINAL_FIELD_T
            contents.note(columns.NORMALISED_FIELD_REMARK)
        if _is_xsens_export(table):
            contents.in_si.add(stream)
        contents.add(stream, series.filled() if stream == MAG else series)


def _is_xsens_export(table: Table) -> bool:
    """MT Manager writes rad/s, m/s² and a normalised field without saying so."""
    names = {cell.lower() for cell in table.header.cells}
    return bool(names & {"packetcounter", "sampletimefine"}) or (
        {"counter", "acc_x"} <= names and table.header.lines[0].lstrip('"').startswith("//")
    )


def _add_gnss(contents: Contents, table: Table) -> None:
    stamps_ns, places, velocities = table.series.stamps_ns, _in_radians(table, columns.PLACE), _velocities(table)
    sigmas = table.stacked(columns.SIGMA if table.has("sigma_e") else ("sigma_h", "sigma_h", "sigma_v"))
    no_place, no_velocity = np.isnan(places).all(axis=1), np.isnan(velocities).all(axis=1)
    is_fix, is_new = ~no_place | no_velocity, np.ones(len(places), bool)
    if contents.streams:  # in an IMU's rows, a logger leaves the receiver's cells empty or repeats them until the next
        is_fix = ~no_place
        is_new[1:] = (np.diff(np.nan_to_num(np.hstack((places, velocities))), axis=0) != 0.0).any(axis=1)
    contents.add(
        FIX, Series(stamps_ns, np.hstack((places, sigmas, table.stacked(["approximate"])))).where(is_fix & is_new)
    )
    velocities = np.hstack((velocities, table.stacked(["sigma_vel"])))
    contents.add(VELOCITY, Series(stamps_ns, velocities).where(~no_velocity & is_new))


def _in_radians(table: Table, names: Sequence[str]) -> Array:
    return table.stacked(names) * [np.pi / 180.0 if is_angle(name) else 1.0 for name in names]


def _velocities(table: Table) -> Array:
    if table.has("course") and table.has("speed") and not table.has("vel_e"):
        speed_m_s, course_deg = table.stacked(("speed", "course")).T
        # Phones write −1 for either where they do not know it.
        speed_m_s = np.where((speed_m_s >= 0.0) & (course_deg != -1.0), speed_m_s, np.nan)
        course = np.radians(np.where(np.isfinite(course_deg), course_deg, np.nan))
        return np.column_stack((speed_m_s * np.sin(course), speed_m_s * np.cos(course), speed_m_s * np.nan))
    if table.has("vel_d") and not table.has("vel_u"):
        return table.stacked(("vel_e", "vel_n", "vel_d")) * (1.0, 1.0, -1.0)
    return table.stacked(columns.VELOCITY)


def _attitudes(table: Table) -> Array:
    if not table.has("ref_qw"):
        return np.radians(table.stacked(columns.ATTITUDE))
    quaternions = table.stacked(columns.QUATERNION)
    norms = np.linalg.norm(quaternions, axis=1)
    angles = np.full((len(norms), 3), np.nan)
    for row in np.flatnonzero(np.isfinite(norms) & (norms > 0.0)):
        angles[row] = euler_from_matrix(matrix_from_quaternion(tuple((quaternions[row] / norms[row]).tolist())))
    return angles


def _require_values(table: Table, names: Sequence[str]) -> None:
    for name in names:
        column = table.stacked([name])
        if not any(np.isfinite(column[rows]).any() for rows in in_parts(column, ROWS_AT_A_TIME)):
            raise InputError(f"{table.header.path}: column '{name}' holds no number; record or export it again")
