"""Finding a table's delimiter and what its columns are."""

import csv
import difflib
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ins_aided.errors import InputError, suggest
from ins_aided.kernels import Array
from ins_aided.recordings.contents import UnrecognisedError
from ins_aided.sensors.protocols.columns import (
    ACCEL,
    BARE_AXES,
    GYRO,
    MAG,
    NAMES,
    PLACE,
    QUATERNION,
    SIGMA,
    TIME,
    VELOCITY,
    Column,
    column_of,
    factor_of,
    key_of,
    units_of,
)

DELIMITERS = ";\t,| "  # the semicolon first, since a comma beside it is a decimal mark
_MOST_COLUMNS = 1000
_TOGETHER = (GYRO, ACCEL, MAG, PLACE[:2], SIGMA[:2], VELOCITY[:2], BARE_AXES, QUATERNION)
_MEASURED = (*GYRO, *ACCEL, *MAG, *PLACE[:2], *VELOCITY[:2], *BARE_AXES, "speed", "wheel_speed")
_NUMERIC = re.compile(r"\s*(?:[-+]?[.,]?\d[\d.,:/TZe+\s-]*|nan\s*)", re.IGNORECASE)
_SECOND = re.compile(r"sec(ond)?s?$")
_COMMENT_MARKS = "#%/ \t"
_SENSOR_IN_FILE_NAME = {GYRO: "gyr", ACCEL: "acc|gravity", MAG: "mag|compass"}


@dataclass(frozen=True)
class Header:
    path: Path
    lines: Sequence[str]  # all those above the first row
    delimiter: str
    cells: list[str]
    places: dict[str, int]
    units: dict[str, str]  # as written, of the columns that have one
    elements: dict[str, int] = field(default_factory=dict)  # which number is meant, where a cell holds a list

    def where(self, line: int, name: str) -> str:
        return f"{self.path}, line {line}, column '{name}'"


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    try:
        cells = csv.reader((line.strip() if delimiter == " " else line,), delimiter=delimiter, skipinitialspace=True)
        return next(cells, [])
    except csv.Error:  # an over-long cell, which the caller reports as a ragged row
        return [line]


def find_header(path: Path, lines: Sequence[str], wanted: Collection[str], layouts: str, notes: list[str]) -> Header:
    """From the first lines of the file. `layouts`, the setting recording.columns, serves where they do not."""
    if not any(line.strip() for line in lines):
        raise UnrecognisedError(f"{path}: the file is empty; it needs a header and rows")
    try:
        return _written_header(path, lines, wanted, notes)
    except InputError as error:
        first, delimiter, rows = _numeric_rows(lines)
        if not rows:
            raise
        names = [layout.split(",") for layout in layouts.split(";") if layout.strip()]
        if fitting := [cells for cells in names if len(cells) == len(rows[0])]:
            for cell in fitting[0]:
                if cell.strip() not in ("", "-") and column_of(cell) is None:
                    raise InputError(f"recording.columns: '{cell}' is no known column{suggest(cell, NAMES)}") from None
            return _header(path, "recording.columns", lines[:first], delimiter, fitting[0], wanted, [])
        if not isinstance(error, UnrecognisedError) or GYRO[0] not in wanted:
            raise
        raise _unnamed(path, rows, names) from None


def _written_header(path: Path, lines: Sequence[str], wanted: Collection[str], notes: list[str]) -> Header:
    best = 0, 0, ",", [""]
    telling = wanted if set(wanted).isdisjoint(_MEASURED) else _MEASURED
    for number, line in enumerate(lines, 1):
        for delimiter in DELIMITERS:
            if delimiter in line and not _NUMERIC.fullmatch(line.replace(delimiter, " ")):
                cells = names_in_line(line, delimiter)[:_MOST_COLUMNS]
                named = {column.name for cell in cells if (column := column_of(cell))}
                # A title or a comment may mention the columns too, but the rows below have the header's width.
                score = len(named) + 100 * has_rows(lines[number : number + 5], delimiter, len(cells))
                if named.intersection(telling) and len(named) > 1 and score > best[0]:
                    best = score, number, delimiter, cells
    score, number, delimiter, cells = best
    if not score:
        first = next(line for line in lines if line.strip())
        raise UnrecognisedError(
            f"{path}: no line names the columns (the file begins {first[:60]!r}), and it is no bag or device log; "
            f"give it a header such as t,{','.join(_first_columns(wanted))}"
        )
    below = names_in_line(lines[number], delimiter) if number < len(lines) else []
    if any(_is_unit_of(cell, unit) for cell, unit in zip(cells, below, strict=False)):
        units = [unit.strip("()[]- ") for unit in below] + [""] * len(cells)
        cells = [f"{cell} ({unit})" if unit else cell for cell, unit in zip(cells, units, strict=False)]
        number += 1
    return _header(path, f"{path}, line {number}", lines[:number], delimiter, cells, wanted, notes)


def _first_columns(wanted: Collection[str]) -> Sequence[str]:
    return GYRO + ACCEL if GYRO[0] in wanted else [name for name in wanted if name in (*_MEASURED, "yaw")][:3]


def names_in_line(line: str, delimiter: str) -> list[str]:
    line = line.lstrip(_COMMENT_MARKS) if line.lstrip()[:1] in "#%/" else line
    if delimiter == " ":  # a unit belongs to the name before it
        line = re.sub(r" ?([(\[][^()\[\]]*[)\]])", lambda unit: unit[1].replace(" ", ""), " ".join(line.split()))
    return _trimmed(split(line, delimiter))


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def has_rows(lines: Sequence[str], delimiter: str, width: int) -> bool:
    rows = (split(line, delimiter) for line in lines)
    return any(len(_trimmed(row[:])) <= width <= len(row) and any(map(_NUMERIC.fullmatch, row)) for row in rows)


def _is_unit_of(cell: str, unit: str) -> bool:
    column = column_of(cell)
    return column is not None and not column.unit and factor_of(column.name, unit) is not None


def _header(
    path: Path,
    where: str,
    lines: Sequence[str],
    delimiter: str,
    cells: list[str],
    wanted: Collection[str],
    notes: list[str],
) -> Header:
    columns = {place: column_of(cell) for place, cell in enumerate(cells)}
    if any(key_of(cell).endswith(("minute", "minutes")) for cell in cells):  # then a second is only part of the time
        columns = {place: column for place, column in columns.items() if not _SECOND.search(key_of(cells[place]))}
    found: dict[str, tuple[int, Column]] = {}
    for place, column in sorted(((p, c) for p, c in columns.items() if c), key=lambda pair: pair[1].rank):
        if column.name in found and found[column.name][1].rank == column.rank and column.name in wanted:
            raise InputError(
                f"{where}: two columns are named '{column.name}' ('{cells[found[column.name][0]]}' and "
                f"'{cells[place]}'); rename or remove one"
            )
        found.setdefault(column.name, (place, column))
    found = {name: pair for name, pair in found.items() if name in wanted}
    if found.keys() & set(_MEASURED) - set(BARE_AXES):  # beside named columns, x, y and z are something else
        found = {name: pair for name, pair in found.items() if name not in BARE_AXES}
    elif GYRO[0] in wanted and found.keys() >= set(BARE_AXES):  # a logger with a file per sensor
        axes = [found.pop(name) for name in BARE_AXES]
        sensor = _sensor_of(path, axes[0][1].unit)
        found.update(
            zip(sensor or BARE_AXES, axes if sensor else [(p, c._replace(unit="")) for p, c in axes], strict=True)
        )
    others = {key_of(cells[place]): cells[place] for place, column in columns.items() if column is None}
    for group in _TOGETHER:
        absent = [name for name in group if name in wanted and name not in found]
        yaw_gyro_alone = absent == list(GYRO[:2]) and not _nearest(absent[0], others)
        if absent and found.keys() & set(group) and not yaw_gyro_alone:
            near = _nearest(absent[0], others)
            mend = f"the nearest is '{near}': rename it if it is that column" if near else "add it"
            raise InputError(f"{where}: no column '{absent[0]}'; {mend} (give all of {','.join(group)} or none)")
    for name in (GYRO[0], ACCEL[0], MAG[0], PLACE[2], *SIGMA[::2], *VELOCITY[::2]):
        if name in wanted and not any(each.startswith(name) for each in found) and (near := _nearest(name, others)):
            notes.append(f"{path}: column '{near}' is not used; if it is '{name}', rename it")
    units = {name: column.unit for name, (_, column) in found.items() if column.unit}
    for name, unit in list(units.items()):
        if name == TIME and unit.lower() in ("utc", "iso", "iso8601", "unix"):
            del units[name]
        elif factor_of(name, unit) is None:
            raise InputError(
                f"{where}: the unit of '{cells[found[name][0]]}' is not known; convert the column to one of "
                f"{', '.join(units_of(name)) or 'no unit'}, or name the columns with recording.columns"
            )
    return Header(path, lines, delimiter, cells, {name: place for name, (place, _) in found.items()}, units)


def _sensor_of(path: Path, unit: str) -> tuple[str, ...] | None:
    """The columns that bare axes stand for, if their unit, the file's name or both together leave only one sensor."""
    by_name = [names for names, word in _SENSOR_IN_FILE_NAME.items() if re.search(word, path.name.lower())]
    by_unit = [names for names in _SENSOR_IN_FILE_NAME if factor_of(names[0], unit)]
    choices = ([names for names in by_name if names in by_unit], by_name, by_unit)
    return next((sensors[0] for sensors in choices if len(sensors) == 1), None)


def _nearest(name: str, others: dict[str, str]) -> str | None:
    key = key_of(name)
    near = difflib.get_close_matches(key, others, n=1, cutoff=0.7) or [each for each in others if each.startswith(key)]
    return others[near[0]] if near else None


def _numeric_rows(lines: Sequence[str]) -> tuple[int, str, list[list[str]]]:
    """The index of the first row, the delimiter and the rows, if these lines are mostly a table of numbers."""
    for delimiter in DELIMITERS:
        rows = {place: _trimmed(split(line, delimiter)) for place, line in enumerate(lines) if delimiter in line}
        rows = {
            place: row for place, row in rows.items() if sum(map(bool, map(_NUMERIC.fullmatch, row))) > len(row) / 2
        }
        for width, count in Counter(map(len, rows.values())).most_common(1):
            if width > 1 and count > sum(bool(line.strip()) for line in lines) / 3:
                whole = {place: row for place, row in rows.items() if len(row) == width}
                return min(whole), delimiter, list(whole.values())
    return 0, "", []


def _unnamed(path: Path, rows: list[list[str]], layouts: list[list[str]]) -> UnrecognisedError:
    width = len(rows[0])
    cause = (
        f"recording.columns names {len(layouts[0])} columns, not"
        if layouts
        else "no line names the columns, of which there are"
    )
    try:
        guess = _likely_columns(np.array([[float(cell.replace(",", ".")) for cell in row] for row in rows]))
    except ValueError:
        guess = ""
    mend = (
        f"their values look like an IMU's: if this order is right, add --set recording.columns={guess}"
        if guess
        else "add a header, or name each in order, with - to skip one: "
        f"--set recording.columns=t,{','.join(GYRO + ACCEL)}"
    )
    return UnrecognisedError(f"{path}: {cause} {width}; {mend}", guess)


def _likely_columns(values: Array) -> str:
    """Time rises, and the three accelerometer columns together hold gravity. The gyros are usually beside them."""
    if len(values) < 10 or not np.isfinite(values).all():
        return ""
    names, steps = ["-"] * values.shape[1], np.diff(values, axis=0)
    rising = np.flatnonzero((steps >= 0).all(axis=0) & ((steps > 0).mean(axis=0) > 0.5))
    if not len(rising):
        return ""
    step = np.median(steps[:, rising[0]])
    names[rising[0]] = "t" if step < 0.5 else "t_ms" if step < 500 else "t_us" if step < 5e5 else "t_ns"
    starts = [start for start in range(len(names) - 2) if not set(rising) & {start, start + 1, start + 2}]
    misfits = [
        (float(np.median(np.abs(np.linalg.norm(values[:, start : start + 3], axis=1) / gravity - 1.0))), start, unit)
        for start in starts
        for gravity, unit in ((1.0, "_g"), (9.8, ""))
    ]
    for misfit, accel, unit in sorted(misfits):
        # A window that is off by a column can hold gravity too, but then no three columns are left for the gyros.
        for gyro in (accel + 3, accel - 3):
            if misfit < 0.2 and gyro in starts:
                names[accel : accel + 3], names[gyro : gyro + 3] = [name + unit for name in ACCEL], GYRO
                return ",".join(names)
    return ""
