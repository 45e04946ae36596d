"""A reader for stamped tables of numbers in CSV files."""

import csv
import difflib
import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np

from ins_aided.errors import InputError
from ins_aided.kernels import Array
from ins_aided.recordings.text import read_text
from ins_aided.sensors.samples import NS_PER_S, Stamps

_LOG = logging.getLogger(__name__)
_TIME = "t"
_DELIMITERS = ",;\t| "
_HEADER_SEARCH_LINES = 100
_NO_VALUE = frozenset(("", "na", "n/a", "#n/a", "null", "none"))
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")  # a cell, although it begins like a comment
_EXACT_IN_A_DOUBLE_S = 1e6  # up to here a double resolves an eighth of a nanosecond
_LATEST_STAMP_S = 9.2e9  # the end of 64-bit nanoseconds


@dataclass(frozen=True)
class Table:
    path: Path
    stamps_ns: Stamps
    columns: dict[str, Array]
    line_numbers: Sequence[int]

    def stacked(self, names: Sequence[str]) -> Array:
        """The named columns side by side, with NaN for those that the file lacks."""
        absent = np.full(len(self.stamps_ns), np.nan)
        return np.column_stack([self.columns.get(name, absent) for name in names])


@dataclass(frozen=True)
class _Header:
    path: Path
    line_number: int
    delimiter: str
    cells: list[str]
    places: dict[str, int]  # of the wanted columns, time first


def read_table(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """The column `t`, in seconds, and the named others. Rows keep their order, and an empty cell becomes NaN."""
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path}: the file is empty; it needs the header {','.join((_TIME, *required))} and rows")
    lines = text.split("\n")
    header = _find_header(path, lines, (_TIME, *required), optional)
    blank = ' \t\xa0"' + header.delimiter
    numbers = [
        number
        for number, line in enumerate(lines[header.line_number :], header.line_number + 1)
        if (start := line.lstrip(blank)) and (start[0] != "#" or _SPREADSHEET_ERROR.match(start))
    ]
    rows = [lines[number - 1] for number in numbers]
    if rows and _is_cut(header, rows, terminated=numbers[-1] < len(lines)):
        _LOG.warning("%s, line %d: the last line looks cut short and is left out", path, numbers.pop())
        rows.pop()
    values = _parse_plain(header, rows)
    if values is None:
        values = _parse_cell_by_cell(header, rows, numbers)
    stamps_ns = _stamps(header, rows, numbers, values[:, 0])
    values[~np.isfinite(values[:, 0])] = np.nan
    return Table(path, stamps_ns, dict(zip(list(header.places)[1:], values.T[1:], strict=True)), numbers)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.strip()
    elif '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader((line,), delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # an over-long cell, which the caller reports as a ragged row
        return [line]


def _key(name: str) -> str:
    """'Gyro X', 'gyroX' and '# gyro_x' all name one column."""
    return re.sub(r"[\s_.#'\"-]", "", name).lower()


def _find_header(path: Path, lines: list[str], required: Sequence[str], optional: Sequence[str]) -> _Header:
    wanted = {_key(name): name for name in (*required, *optional)}
    candidates = [
        (number, delimiter, _split(line, delimiter))
        for number, line in enumerate(lines[:_HEADER_SEARCH_LINES], 1)
        for delimiter in _DELIMITERS
    ]
    number, delimiter, cells = max(candidates, key=lambda found: len(wanted.keys() & map(_key, found[2])))
    while cells and not cells[-1].strip():
        cells.pop()
    keys = [_key(cell) for cell in cells]
    if not wanted.keys() & keys:
        first = next(line for line in lines if line.strip())
        raise InputError(
            f"{path}: no line names the columns (the file begins {first[:60]!r}); "
            f"give it a header with {','.join(required)}"
        )
    others = {key: cell.strip() for key, cell in zip(keys, cells, strict=True) if key not in wanted}
    for key, name in wanted.items():
        if keys.count(key) > 1:
            raise InputError(f"{path}, line {number}: two columns are named '{name}'; rename or remove one")
        if key in keys:
            continue
        near = difflib.get_close_matches(key, others, n=1) or [other for other in others if other.startswith(key)]
        if name in required:
            mend = f"the nearest is '{others[near[0]]}': rename it if it is that column" if near else "add it"
            raise InputError(f"{path}, line {number}: no column '{name}'; {mend} (needed: {','.join(required)})")
        if near:
            _LOG.warning("%s: column '%s' is not used; if it is '%s', rename it", path, others[near[0]], name)
    places = {name: keys.index(key) for key, name in wanted.items() if key in keys}
    return _Header(path, number, delimiter, cells, places)


def _is_cut(header: _Header, rows: list[str], terminated: bool) -> bool:
    """Whether the writer stopped within the last row."""
    width = len(header.cells)
    *earlier, last = (_split(row, header.delimiter) for row in rows[-20:])
    if not earlier:
        return False
    if len(last) < width:
        return True
    if terminated or len(last) > width or width - 1 not in header.places.values():
        return False
    # Many whole files lack the final line end, so only the number's form can tell: 9.8 after rows of 9.8066 is cut.
    *forms, form = (
        re.sub(r"\d", "0", cell.strip().lstrip("+-")) for row in (*earlier, last) for cell in row[width - 1 : width]
    )
    if re.search(r"[.,]0{8}", form) and "e" not in "".join(forms).lower():
        return False  # more likely an omitted trailing zero, and a cut after eight decimals does no harm
    return form not in forms and any(other.startswith(form) for other in forms)


def _parse_plain(header: _Header, rows: list[str]) -> Array | None:
    """All rows at once by numpy's parser, or None when any of them needs a closer look."""
    delimiter = header.delimiter
    if not rows or delimiter == " " or {row.count(delimiter) for row in rows} != {len(header.cells) - 1}:
        return None
    body = "\n".join(("", *rows, ""))
    if '"' in body:
        return None
    if delimiter != "," and "." not in body:
        body = body.replace(",", ".")
    # A run of empty cells takes two passes, since matches cannot overlap.
    for before, after in ((delimiter, delimiter), (delimiter, delimiter), (delimiter, "\n")):
        body = body.replace(before + after, before + "nan" + after)
    try:
        places = list(header.places.values())
        return np.loadtxt(body[1:-1].split("\n"), delimiter=delimiter, usecols=places, comments=None, ndmin=2)
    except ValueError:
        return None


def _parse_cell_by_cell(header: _Header, rows: list[str], numbers: list[int]) -> Array:
    width = len(header.cells)
    values = np.empty((len(rows), len(header.places)))
    marks: dict[str, str] = {}
    for index, (row, number) in enumerate(zip(rows, numbers, strict=True)):
        cells = _split(row, header.delimiter)
        if len(cells) < width or any(cell.strip() for cell in cells[width:]):
            raise InputError(
                f"{header.path}, line {number}: {len(cells)} cells where the header has {width}; mend or delete the "
                "line (a decimal comma needs semicolons between the cells)"
            )
        for column, (name, place) in enumerate(header.places.items()):
            cell = cells[place]
            try:
                values[index, column] = _number(cell)
            except ValueError:
                raise InputError(
                    f"{header.path}, line {number}, column '{name}': {cell.strip()[:40]!r} is not a number; write a "
                    f"plain number{' of seconds' if name == _TIME else ''}, with no unit or digit grouping, "
                    "or delete the line"
                ) from None
            for mark in ".,":
                if mark in cell and mark not in marks:
                    marks[mark] = f"{cell.strip()!r} (line {number}, column '{name}')"
        if len(marks) == 2:  # one of them may group thousands, and which one would be a guess
            raise InputError(
                f"{header.path}: {marks['.']} has a point but {marks[',']} has a comma; "
                "use one decimal mark throughout and no digit grouping"
            )
    return values


def _plain(cell: str) -> str:
    return cell.strip().replace(",", ".").replace("\N{MINUS SIGN}", "-")


def _number(cell: str) -> float:
    plain = _plain(cell)
    if "_" in plain:  # float() would read 1_5 as 15
        raise ValueError(cell)
    return math.nan if plain.lower() in _NO_VALUE else float(plain)


def _stamps(header: _Header, rows: list[str], numbers: list[int], seconds: Array) -> Stamps:
    known = np.isfinite(seconds)
    if len(rows) and not known.any():
        raise InputError(f"{header.path}: column '{_TIME}' holds no number; fill it with the time in seconds")
    seconds = np.where(known, seconds, 0.0)
    for index in np.flatnonzero(np.abs(seconds) > _LATEST_STAMP_S)[:1]:
        raise InputError(
            f"{header.path}, line {numbers[index]}, column '{_TIME}': {seconds[index]:.6g} is too large for seconds; "
            "convert milliseconds, microseconds or nanoseconds to seconds"
        )
    stamps_ns = np.rint(seconds * NS_PER_S).astype(np.int64)
    large = np.flatnonzero(np.abs(seconds) > _EXACT_IN_A_DOUBLE_S)
    place, delimiter = header.places[_TIME], header.delimiter
    stamps_ns[large] = [round(Decimal(_plain(_split(rows[i], delimiter)[place])) * NS_PER_S) for i in large.tolist()]
    if known.all():
        return stamps_ns
    # A row without a time borrows a neighbour's and loses its values, so that it is dropped and counted downstream.
    return stamps_ns[np.maximum.accumulate(np.where(known, np.arange(len(rows)), known.argmax()))]
