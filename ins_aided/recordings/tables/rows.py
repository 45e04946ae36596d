"""The numbers and times in a table's rows."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ins_aided.errors import InputError
from ins_aided.kernels import Array
from ins_aided.recordings.tables.clock import NO_VALUE, Clock, plain_number
from ins_aided.recordings.tables.header import Header, split
from ins_aided.sensors.protocols.columns import TIME, factor_of
from ins_aided.sensors.samples import NS_PER_S, Stamps

_LIST_ELEMENT = re.compile(r"[^\s,;()\[\]]+")
_DEGREES = {"lat": (-90, 90), "lon": (-180, 360)}


class RowParser:
    """Takes a file's rows block by block, and remembers the forms that the first ones set.

    `clocks` are the columns of times. One that holds whole numbers and no Unix time counts `tick_ns`.
    """

    def __init__(
        self,
        header: Header,
        names: Sequence[str],
        time_unit: str,
        clocks: Sequence[str] = (TIME,),
        tick_ns: int = NS_PER_S,
    ) -> None:
        self._header = header
        self._names = list(names)
        self._factors = [factor_of(name, header.units[name]) if name in header.units else 1.0 for name in names]
        self._clocks = [Clock(header, name, time_unit, tick_ns) for name in clocks]
        self._marks: dict[str, str] = {}

    def parse(self, rows: list[str], numbers: Sequence[int]) -> tuple[list[Stamps], Array]:
        """The stamps by each clock, and the values. A row without a time gets NO_STAMP, and an empty cell NaN."""
        names = self._names + [clock.name for clock in self._clocks if clock.holds_numbers(rows)]
        values = self._all_at_once(rows, [self._header.places[name] for name in names])
        is_plain = values is not None and self._header.delimiter != " " and "," not in self._marks
        if values is None:
            values = self._cell_by_cell(rows, numbers, names)
        times = dict(zip(names, values.T, strict=True))
        stamps_ns = [clock.stamps_ns(rows, numbers, times.get(clock.name), is_plain) for clock in self._clocks]
        with np.errstate(over="ignore"):
            values = values[:, : len(self._names)] * np.array(self._factors)
        self._require_on_earth(values, numbers)
        return stamps_ns, values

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
                    "the line (a decimal comma needs semicolons between the cells, and a cell with a comma quotes)"
                )
            for column, name in enumerate(names):
                cell = cells[header.places[name]]
                if (element := header.elements.get(name)) is not None:
                    cell = "".join(_LIST_ELEMENT.findall(cell)[element : element + 1])
                try:
                    values[index, column] = _number(cell)
                except ValueError:
                    raise InputError(
                        f"{header.where(number, name)}: {cell.strip()[:40]!r} is not a number; write a plain number"
                        f"{' or an ISO time' if name == TIME else ''}, with no unit or digit grouping, "
                        "or delete the line"
                    ) from None
                for mark in ".,":
                    if mark in cell and mark not in marks and element is None:
                        marks[mark] = f"{cell.strip()!r} (line {number}, column '{name}')"
            if len(marks) == 2:  # one of them may group thousands, and which one would be a guess
                raise InputError(
                    f"{header.path}: {marks['.']} has a point but {marks[',']} has a comma; "
                    "use one decimal mark throughout and no digit grouping"
                )
        return values

    def _require_on_earth(self, values: Array, numbers: Sequence[int]) -> None:
        for name, (low, high) in _DEGREES.items():
            if name in self._names:
                degrees = values[:, self._names.index(name)]
                for row in np.flatnonzero(np.isfinite(degrees) & ((degrees < low) | (degrees > high)))[:1]:
                    raise InputError(
                        f"{self._header.where(numbers[row], name)}: {degrees[row]:.12g} is outside {low} to {high}; "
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


def _number(cell: str) -> float:
    plain = plain_number(cell)
    if "_" in plain:  # float() would read 1_5 as 15
        raise ValueError(cell)
    return math.nan if plain.lower() in NO_VALUE else float(plain)
