"""The numbers and times in a table's rows."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ins_aided.errors import InputError
from ins_aided.kernels import Array
from ins_aided.recordings.tables.header import Header, split
from ins_aided.recordings.times import LATEST_NS, calendar_ns, exact_stamps_ns, nearest_day_ns, unix_unit_ns
from ins_aided.sensors.protocols.columns import TIME, TIME_UNITS, factor_of
from ins_aided.sensors.protocols.events import DAY_NS
from ins_aided.sensors.samples import NS_PER_S, Stamps

NO_STAMP = np.iinfo(np.int64).min
_NO_VALUE = frozenset(("", "na", "n/a", "#n/a", "null", "none", "nan"))
_EXACT_IN_A_DOUBLE_NS = 1e15  # up to here a double resolves an eighth of a nanosecond
_DEGREES = {"lat": (-90, 90), "lon": (-180, 360)}


class RowParser:
    """Takes a file's rows block by block, and remembers the forms that the first ones set."""

    def __init__(self, header: Header, names: Sequence[str], time_unit: str) -> None:
        self.unit_ns = int(factor_of(TIME, header.units[TIME]) or 0) if TIME in header.units else None
        if self.unit_ns is None and time_unit != "auto":
            self.unit_ns = int(TIME_UNITS[time_unit])
        self._header = header
        self._names = list(names)
        self._factors = [factor_of(name, header.units.get(name, "")) or 1.0 for name in names]
        self._is_calendar: bool | None = None
        self._last_ns: int | None = None
        self._marks: dict[str, str] = {}

    def parse(self, rows: list[str], numbers: Sequence[int]) -> tuple[Stamps, Array]:
        """A row without a time gets NO_STAMP, and an empty cell NaN."""
        has_time = TIME in self._header.places
        if has_time and self._is_calendar is None:
            self._is_calendar = any(":" in self._time_cell(row) for row in rows[:20])
        names = self._names + [TIME] * (has_time and not self._is_calendar)
        values = self._all_at_once(rows, [self._header.places[name] for name in names])
        is_plain = values is not None
        if values is None:
            values = self._cell_by_cell(rows, numbers, names)
        if self._is_calendar:
            stamps_ns = np.array(list(map(self._calendar_ns, rows, numbers)), np.int64)
        elif has_time:
            stamps_ns = self._stamps_ns(rows, numbers, values[:, -1], is_plain)
        else:
            stamps_ns = np.full(len(rows), NO_STAMP)
        with np.errstate(over="ignore"):
            values = values[:, : len(self._names)] * self._factors
        self._require_on_earth(values, numbers)
        return stamps_ns, values

    def _where(self, number: int, name: str) -> str:
        return f"{self._header.path}, line {number}, column '{name}'"

    def _time_cell(self, row: str, name: str = TIME) -> str:
        place = self._header.places[name]
        return "".join(split(row, self._header.delimiter)[place : place + 1])

    def _time_cells(self, rows: list[str], is_plain: bool) -> list[str]:
        place, delimiter = self._header.places[TIME], self._header.delimiter
        if is_plain and delimiter != " " and "," not in self._marks:
            return [row.split(delimiter, place + 1)[place] for row in rows]
        return [_plain(self._time_cell(row)) for row in rows]

    def _all_at_once(self, rows: list[str], places: list[int]) -> Array | None:
        """By numpy's parser, or None when any row needs a closer look."""
        delimiter, width = self._header.delimiter, len(self._header.cells)
        if delimiter == " ":
            rows, delimiter = [";".join(row.split()) for row in rows], ";"
        body = "\n".join(rows)
        mark = "," if delimiter != "," and "." not in body else "."
        if '"' in body or (mark in body and self._marks.keys() - {mark}):
            return None
        if mark == ",":
            rows = body.replace(",", ".").split("\n")
        values = _loaded(rows, delimiter, width, places)
        if values is not None and mark in body:
            self._marks.setdefault(mark, "an earlier line")
        return values

    def _cell_by_cell(self, rows: list[str], numbers: Sequence[int], names: list[str]) -> Array:
        header, marks = self._header, self._marks
        width = len(header.cells)
        values = np.empty((len(rows), len(names)))
        for index, (row, number) in enumerate(zip(rows, numbers, strict=True)):
            cells = split(row, header.delimiter)
            if len(cells) < width or any(cell.strip() for cell in cells[width:]):
                raise InputError(
                    f"{header.path}, line {number}: {len(cells)} cells where the header has {width}; mend or delete "
                    "the line (a decimal comma needs semicolons between the cells)"
                )
            for column, name in enumerate(names):
                cell = cells[header.places[name]]
                try:
                    values[index, column] = _number(cell)
                except ValueError:
                    raise InputError(
                        f"{self._where(number, name)}: {cell.strip()[:40]!r} is not a number; write a plain number"
                        f"{' or an ISO time' if name == TIME else ''}, with no unit or digit grouping, "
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

    def _calendar_ns(self, row: str, number: int) -> int:
        cell = self._time_cell(row).strip()
        if cell.lower() in _NO_VALUE:
            return NO_STAMP
        if "date" in self._header.places and ":" in cell[:3]:
            cell = f"{self._time_cell(row, 'date').strip()} {cell}"
        try:
            stamp_ns = calendar_ns(cell)
        except ValueError:
            raise InputError(
                f"{self._where(number, TIME)}: {cell[:40]!r} is no ISO time; write it with the year first and with "
                "seconds, as in 2025-07-08T19:34:18.499Z"
            ) from None
        if self._last_ns is not None and abs(stamp_ns) <= DAY_NS:  # a time of day starts again at midnight
            stamp_ns = nearest_day_ns(stamp_ns, self._last_ns)
        self._last_ns = stamp_ns
        return stamp_ns

    def _stamps_ns(self, rows: list[str], numbers: Sequence[int], times: Array, is_plain: bool) -> Stamps:
        known = np.isfinite(times)
        times = np.where(known, times, 0.0)
        if self.unit_ns is None and times.any():
            self.unit_ns = unix_unit_ns(times[times != 0.0]) or NS_PER_S
        unit_ns = self.unit_ns or NS_PER_S
        for index in np.flatnonzero(np.abs(times) > LATEST_NS / unit_ns)[:1]:
            raise InputError(
                f"{self._where(numbers[index], TIME)}: {times[index]:.6g} is too large for "
                f"{'seconds' if unit_ns == NS_PER_S else 'its unit'}; mend the line, or if all are so, "
                "set recording.time_unit to ms, us or ns"
            )
        stamps_ns = np.rint(times * unit_ns).astype(np.int64)
        large = np.flatnonzero(np.abs(stamps_ns) > _EXACT_IN_A_DOUBLE_NS)
        if len(large):
            cells = self._time_cells([rows[index] for index in large.tolist()], is_plain)
            stamps_ns[large] = exact_stamps_ns(cells, unit_ns)
        stamps_ns[~known] = NO_STAMP
        return stamps_ns

    def _require_on_earth(self, values: Array, numbers: Sequence[int]) -> None:
        for name, (low, high) in _DEGREES.items():
            if name in self._names:
                degrees = values[:, self._names.index(name)]
                for row in np.flatnonzero(np.isfinite(degrees) & ((degrees < low) | (degrees > high)))[:1]:
                    raise InputError(
                        f"{self._where(numbers[row], name)}: {degrees[row]:.12g} is outside {low} to {high}; "
                        "give decimal degrees, and check that lat and lon are not swapped"
                    )


def is_cut(header: Header, rows: list[str], terminated: bool) -> bool:
    """Whether the writer stopped within the last row."""
    width = len(header.cells)
    *earlier, last = (split(row, header.delimiter) for row in rows[-20:])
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


def _loaded(rows: list[str], delimiter: str, width: int, places: list[int]) -> Array | None:
    with suppress(ValueError):  # usually every cell is a number, and then numpy finds a ragged row by itself
        values = np.loadtxt(rows, delimiter=delimiter, comments=None, ndmin=2)
        return values[:, places] if values.shape == (len(rows), width) else None
    counts = {row.count(delimiter) for row in rows}
    if counts == {width - 1} or (counts == {width} and all(row.endswith(delimiter) for row in rows)):
        with suppress(ValueError):
            rows = _with_nan_for_empty(rows, delimiter)
            return np.loadtxt(rows, delimiter=delimiter, usecols=places, comments=None, ndmin=2)
    return None


def _with_nan_for_empty(rows: list[str], delimiter: str) -> list[str]:
    text = np.frombuffer("\n".join(("", *rows, "")).encode(), np.uint8)
    is_edge = (text == ord(delimiter)) | (text == ord("\n"))
    empty = np.flatnonzero(is_edge[:-1] & is_edge[1:]) + 1
    filled = np.insert(text, empty.repeat(3), np.frombuffer(b"nan" * len(empty), np.uint8))
    return filled[1:-1].tobytes().decode().split("\n")


def _plain(cell: str) -> str:
    return cell.strip().replace(",", ".").replace("\N{MINUS SIGN}", "-")


def _number(cell: str) -> float:
    plain = _plain(cell)
    if "_" in plain:  # float() would read 1_5 as 15
        raise ValueError(cell)
    return math.nan if plain.lower() in _NO_VALUE else float(plain)
