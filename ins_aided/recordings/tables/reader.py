"""A streaming reader for stamped tables of numbers."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ins_aided.errors import InputError
from ins_aided.kernels import Array
from ins_aided.recordings.contents import GrowingSeries, Series
from ins_aided.recordings.tables.header import Header, find_header
from ins_aided.recordings.tables.records import record_blocks
from ins_aided.recordings.tables.rows import RowParser, is_cut
from ins_aided.recordings.times import NO_STAMP
from ins_aided.sensors.protocols.columns import NAMES, TIME
from ins_aided.sensors.protocols.events import Unwrapper
from ins_aided.sensors.protocols.xsens import FINE_PERIODS, FINE_TICK_NS
from ins_aided.sensors.samples import NS_PER_S, Stamps
from ins_aided.settings.sources import RecordingSettings

_CLOCKS = (TIME, "date", "nanosec")
_COUNTERS = ("sample_time_fine", "counter")
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")  # a cell, although it begins like a comment
_STATED_RATE = re.compile(r"(?:update|sample|sampling) rate\W{1,9}(\d+(?:[.,]\d+)?) ?hz", re.IGNORECASE)
_ROWS_THAT_SHOW_A_CUT = 20
_HEADER_SEARCH_LINES, _HEADER_SEARCH_CHARACTERS = 200, 1 << 17


@dataclass(frozen=True)
class Table:
    """Values are in SI units and degrees where the header gave a unit, and otherwise as written."""

    header: Header
    names: list[str]
    series: Series

    def has(self, name: str) -> bool:
        return name in self.names

    def stacked(self, names: Sequence[str]) -> Array:
        """The named columns side by side, with NaN for those that the file lacks; not a copy where they already are."""
        values = self.series.values
        start = self.names.index(names[0]) if self.has(names[0]) else 0
        if self.names[start : start + len(names)] == list(names):
            return values[:, start : start + len(names)]
        absent = np.full(len(values), np.nan)
        return np.column_stack([values[:, self.names.index(name)] if self.has(name) else absent for name in names])


def first_lines(path: Path) -> list[str]:
    """Those that a header may be among."""
    lines, size = [], 0
    for line in islice(chain.from_iterable(record_blocks(path, [])), _HEADER_SEARCH_LINES):
        lines.append(line)
        if (size := size + len(line)) > _HEADER_SEARCH_CHARACTERS:
            break
    return lines


def read_table(path: Path, wanted: Collection[str], settings: RecordingSettings, notes: list[str]) -> Table:
    """The time and those of the wanted columns that the file has. Rows keep their order."""
    header = find_header(path, first_lines(path), (*_CLOCKS, *_COUNTERS, *wanted), settings.columns, notes)
    has_time = TIME in header.places
    unused = (TIME, "date", *(_COUNTERS if has_time else ()))
    names = [name for name in NAMES if name in header.places and name not in unused]
    parser, growing, untimed = RowParser(header, names, settings.time_unit), GrowingSeries(), []
    for rows, numbers in rows_below(header, notes):
        (stamps_ns,), values = parser.parse(rows, numbers)
        known = (stamps_ns != NO_STAMP) | (not has_time)
        untimed += [numbers[row] for row in np.flatnonzero(~known)]
        growing.extend(stamps_ns[known], values[known])
    if untimed and not len(growing):
        raise InputError(f"{path}: column '{TIME}' holds no number; fill it with the time in seconds")
    if untimed:
        notes.append(f"{path}: rows without a time are left out: {len(untimed):,}, the first in line {untimed[0]}")
    if not len(growing):
        return Table(header, names, Series(np.empty(0, np.int64), np.empty((0, len(names)))))
    table = Table(header, names, growing.done())
    stamps_ns = table.series.stamps_ns
    if not has_time:
        stamps_ns[:] = _counted_ns(table, settings.rate_hz)
    if table.has("nanosec") and not (stamps_ns % NS_PER_S).any():
        stamps_ns += np.nan_to_num(table.stacked(["nanosec"])[:, 0]).clip(0, NS_PER_S).astype(np.int64)
    return table


def rows_below(header: Header, notes: list[str]) -> Iterator[tuple[list[str], list[int]]]:
    """The rows and their line numbers. The last few are held back until it is known whether the file ends there."""
    blank = ' \t\xa0"-' + header.delimiter
    repeated = set(header.lines)  # logs that were joined end to end
    rows: list[str] = []
    numbers: list[int] = []
    count = 0
    for block in record_blocks(header.path, notes):
        lines = block[max(len(header.lines) - count, 0) :]
        count += len(block) - len(lines)
        if len(rows) > 2 * _ROWS_THAT_SHOW_A_CUT:
            yield rows[:-_ROWS_THAT_SHOW_A_CUT], numbers[:-_ROWS_THAT_SHOW_A_CUT]
            del rows[:-_ROWS_THAT_SHOW_A_CUT], numbers[:-_ROWS_THAT_SHOW_A_CUT]
        if lines and "0" <= min(lines)[:1] <= max(lines)[:1] <= "9":  # the usual case, found cheaply
            rows += lines
            numbers += range(count + 1, count + 1 + len(lines))
        else:
            kept = [
                place
                for place, line in enumerate(lines)
                if (start := line.lstrip(blank))
                and (start[0].isdigit() or (line not in repeated and (start[0] not in "#%/" or _is_error(start))))
            ]
            rows += [lines[place] for place in kept]
            numbers += [count + 1 + place for place in kept]
        count += len(lines)
    if rows and is_cut(header, rows, terminated=numbers[-1] < count):
        notes.append(f"{header.path}, line {numbers.pop()}: the last line looks cut short and is left out")
        rows.pop()
    if rows:
        yield rows, numbers


def _is_error(start: str) -> bool:
    return _SPREADSHEET_ERROR.match(start) is not None


def _counted_ns(table: Table, rate_hz: float) -> Stamps:
    """Times for a table without a time column: from Xsens's clock, or from a counter or the row and the rate."""
    if (fine := _unwrapped(table, "sample_time_fine", FINE_PERIODS)) is not None:
        return fine * FINE_TICK_NS
    stated = _STATED_RATE.search("\n".join(table.header.lines))
    rate_hz = rate_hz or (float(stated[1].replace(",", ".")) if stated else 0.0)
    if rate_hz < 1e-3:
        raise InputError(
            f"{table.header.path}: has no column of times, and states no rate; name that column t, or give the rate "
            "at which it was recorded, as in --set recording.rate_hz=100"
        )
    counts = _unwrapped(table, "counter", (2**8, 2**16, 2**32))
    counts = np.arange(len(table.series)) if counts is None else counts - counts[0]
    return np.rint(counts * (NS_PER_S / rate_hz)).astype(np.int64)


def _unwrapped(table: Table, name: str, periods: Sequence[int]) -> Stamps | None:
    counts = table.stacked([name])[:, 0]
    if not (np.abs(counts) <= 2**32).all():
        return None
    return np.fromiter(map(Unwrapper(*periods), map(int, counts)), np.int64, len(counts))
