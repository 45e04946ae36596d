"""What a table's columns measure."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ins_aided.errors import InputError
from ins_aided.geometry.rotations import euler_from_matrix, matrix_from_quaternion
from ins_aided.kernels import Array
from ins_aided.recordings.contents import ROWS_AT_A_TIME, Contents, Series, UnrecognisedError
from ins_aided.recordings.heights import settle_heights
from ins_aided.recordings.inputs import ACCEL, FIX, GYRO, INPUT_OF_STREAM, MAG, VELOCITY, WHEEL, Input
from ins_aided.recordings.recording import Reference
from ins_aided.recordings.spill import in_parts
from ins_aided.recordings.tables.reader import Table, read_table
from ins_aided.sensors.protocols import columns
from ins_aided.settings.sources import RecordingSettings

_INERTIAL = {GYRO: columns.GYRO, ACCEL: columns.ACCEL, MAG: columns.MAG}
_TOLD_BY_COLUMNS = {MAG, FIX, VELOCITY, WHEEL}
_HEIGHTS = ("alt_ellipsoid", "alt", "alt_sea")  # the first that holds a number is taken
_SHARE_OF_ROWS_APART = 0.1
_MOTION = (*columns.PLACE, *columns.VELOCITY, "vel_d", "alt_ellipsoid")
_MEASURED = tuple(name for name in columns.NAMES if name not in (*columns.ATTITUDE, *columns.QUATERNION))


def read_sensor_table(path: Path, settings: RecordingSettings, with_reference: bool = False) -> Contents:
    contents = Contents(path)
    table = read_table(path, _MEASURED + columns.QUATERNION * with_reference, settings, contents.notes)
    _add_inertial(contents, table)
    if table.has("lat"):
        _add_gnss(contents, table)
    elif table.has("vel_e") and not contents.streams:
        velocities = np.hstack((_velocities(table), table.stacked(["sigma_vel"])))
        contents.add(VELOCITY, Series(table.series.stamps_ns, velocities).filled())
    elif table.has("vel_e"):
        contents.note(
            "its velocity is not used, since it has no lat and lon; if it is a receiver's, move it to gnss.csv"
        )
    # Beside other sensors' columns a plain 'speed' is usually the receiver's, which has no sign and fails with it.
    alone = not contents.streams and not table.has("lat")
    if wheel := "wheel_speed" if table.has("wheel_speed") else "speed" if table.has("speed") and alone else None:
        speeds = Series(table.series.stamps_ns, table.stacked([wheel, *INPUT_OF_STREAM[WHEEL].columns[1:]]))
        contents.add(WHEEL, speeds if alone else speeds.where(~np.isnan(speeds.values[:, 0])))
    elif table.has("speed") and not table.has("course"):
        contents.note("column 'speed' is not used; if it is the wheels', name it wheel_speed")
    if table.has("ref_qw"):
        unknown = np.full((len(table.series), 3), np.nan)
        contents.reference = Reference(table.series.stamps_ns.copy(), unknown, unknown, _attitudes(table))
    if not len(table.series):
        contents.note("has a header but no rows")
    elif not contents.streams and not contents.notes and contents.reference is None:
        contents.note("is not used: none of its columns holds a sensor's readings")
    return contents


def read_input_table(
    path: Path, inputs: Sequence[Input], settings: RecordingSettings, with_reference: bool = False
) -> Contents:
    """A drive's file. Its name tells what columns such as x or yaw measure, which in any other table is not known."""
    if all(each.stream in _TOLD_BY_COLUMNS for each in inputs):
        return read_sensor_table(path, settings, with_reference)
    contents, needed = Contents(path), inputs[0].column_groups[0]
    table = read_table(path, [name for each in inputs for name in each.columns], settings, contents.notes)
    if absent := [name for name in needed if not table.has(name)]:
        if not table.names and {"speed", "wheel_speed"} & {
            c.name for c in map(columns.column_of, table.header.cells) if c
        }:
            return read_sensor_table(path, settings)  # the wheels' odometry
        raise UnrecognisedError(
            f"{path}, line {len(table.header.lines)}: no column '{absent[0]}'; give it the columns "
            f"t,{','.join(needed)}, or another name if it is not that input"
        )
    if len(table.series):
        _require_values(table, needed)
    else:
        contents.note("has a header but no rows")
    for each in inputs:
        contents.add(each.stream, Series(table.series.stamps_ns, _in_radians(table, each.columns)))
    return contents


def is_angle(column: str) -> bool:
    """Angles are in degrees in a table, and in radians everywhere else."""
    return columns.factor_of(column, "deg") is not None


def read_reference_table(path: Path, settings: RecordingSettings, notes: list[str]) -> Reference:
    table = read_table(path, _MOTION + columns.ATTITUDE + columns.QUATERNION, settings, notes)
    if not len(table.series):
        raise InputError(f"{path}: has a header but no rows; record or export it again")
    _require_values(table, columns.PLACE[:2])
    return Reference(table.series.stamps_ns, _places(table), _velocities(table), _attitudes(table))


def _add_inertial(contents: Contents, table: Table) -> None:
    groups = {stream: names for stream, names in _INERTIAL.items() if table.has(names[-1])}
    if table.has("x"):
        raise UnrecognisedError(
            f"{contents.path}: nothing tells what x, y and z measure; name them as in gyro_x, give their unit, or put "
            "gyro, accel or mag in the file's name"
        )
    units, sampled = table.header.units, _sampled(table)
    for stream, names in groups.items():
        series = Series(table.series.stamps_ns, table.stacked(names))
        if stream != MAG and len(series):
            _require_values(table, _expected(table, names))
        if any(name in units for name in names):
            for name in (name for name in names if name not in units and table.has(name)):
                raise InputError(f"{contents.path}: '{name}' has no unit, but the other axes have; give it one too")
            contents.in_si.add(stream)
        elif stream == MAG and _is_xsens_export(table):
            series.values[:] *= columns.NOMINAL_FIELD_T
            contents.note(columns.NORMALISED_FIELD_REMARK)
        if _is_xsens_export(table):
            contents.in_si.add(stream)
        contents.add(stream, series.filled() if stream == MAG else series.where(sampled[stream]))


def _expected(table: Table, names: Sequence[str]) -> Sequence[str]:
    """Of an IMU that is a yaw gyro alone, the other columns may be missing or empty."""
    others = [name for name in (*columns.GYRO[:2], *columns.ACCEL) if table.has(name)]
    is_yaw_gyro = table.has(columns.GYRO[2]) and not any(_has_values(table, name) for name in others)
    return [name for name in names if name == columns.GYRO[2]] if is_yaw_gyro else names


def _sampled(table: Table) -> dict[str, NDArray[np.bool_]]:
    """The rows that are the gyro's and the accelerometer's. An empty one is a faulty sample, unless it is another's."""
    values = table.series.values
    gyro, accel, others = np.empty((3, len(values)), bool)
    is_gyro, is_accel = np.isin(table.names, columns.GYRO), np.isin(table.names, columns.ACCEL)
    is_other = np.isin(table.names, (*columns.MAG, "lat", "vel_e", "speed", "wheel_speed"))
    for rows in in_parts(values, ROWS_AT_A_TIME):
        filled = ~np.isnan(values[rows])
        gyro[rows], accel[rows], others[rows] = (filled[:, kind].any(axis=1) for kind in (is_gyro, is_accel, is_other))
    if gyro.any() and accel.any() and (gyro ^ accel).sum() > 1 + _SHARE_OF_ROWS_APART * (gyro | accel).sum():
        return {GYRO: gyro, ACCEL: accel}
    return dict.fromkeys((GYRO, ACCEL), gyro | accel | ~others)


def _is_xsens_export(table: Table) -> bool:
    """MT Manager writes rad/s, m/s² and a normalised field without saying so."""
    names = {cell.lower() for cell in table.header.cells}
    return bool(names & {"packetcounter", "sampletimefine"}) or (
        {"counter", "acc_x"} <= names and table.header.lines[0].lstrip('"').startswith("//")
    )


def _add_gnss(contents: Contents, table: Table) -> None:
    stamps_ns, places, velocities = table.series.stamps_ns, _places(table), _velocities(table)
    sigmas = table.stacked(columns.SIGMA if table.has("sigma_e") else ("sigma_h", "sigma_h", "sigma_v"))
    no_place, no_velocity = np.isnan(places).all(axis=1), np.isnan(velocities).all(axis=1)
    is_fix, is_new = ~no_place | no_velocity, np.ones(len(places), bool)
    if contents.streams:  # in an IMU's rows, a logger leaves the receiver's cells empty or repeats them until the next
        is_fix = ~no_place
        is_new[1:] = (np.diff(np.nan_to_num(np.hstack((places, velocities))), axis=0) != 0.0).any(axis=1)
    contents.add(
        FIX, Series(stamps_ns, np.hstack((places, sigmas, table.stacked(["approximate"])))).where(is_fix & is_new)
    )
    if _height_column(table) == "alt_sea":
        settle_heights(contents, True, f"its only height is '{table.header.cells[table.header.places['alt_sea']]}'")
    else:
        settle_heights(contents, table.stacked(["sea_level"])[is_fix & is_new, 0] > 0.0, "column 'sea_level' is 1")
    velocities = np.hstack((velocities, table.stacked(["sigma_vel"])))
    contents.add(VELOCITY, Series(stamps_ns, velocities).where(~no_velocity & is_new))


def _height_column(table: Table) -> str:
    return next((name for name in _HEIGHTS if np.isfinite(table.stacked([name])).any()), "alt")


def _places(table: Table) -> Array:
    return _in_radians(table, (*columns.PLACE[:2], _height_column(table)))


def _in_radians(table: Table, names: Sequence[str]) -> Array:
    return table.stacked(names) * [np.pi / 180.0 if is_angle(name) else 1.0 for name in names]


def _velocities(table: Table) -> Array:
    speed = "ground_speed" if table.has("ground_speed") else "speed"
    if table.has("course") and table.has(speed) and not table.has("vel_e"):
        speed_m_s, course_deg = table.stacked((speed, "course")).T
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


def _has_values(table: Table, name: str) -> bool:
    column = table.stacked([name])
    return any(np.isfinite(column[rows]).any() for rows in in_parts(column, ROWS_AT_A_TIME))


def _require_values(table: Table, names: Sequence[str]) -> None:
    for name in names:
        if not _has_values(table, name):
            raise InputError(f"{table.header.path}: column '{name}' holds no number; record or export it again")
