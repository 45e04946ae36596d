"""The times in one column of a table."""

from collections.abc import Sequence

import numpy as np

from ins_aided.errors import InputError
from ins_aided.kernels import Array
from ins_aided.recordings.tables.header import Header, split
from ins_aided.recordings.times import LATEST_NS, NO_STAMP, calendar_ns, exact_stamps_ns, nearest_day_ns, unix_unit_ns
from ins_aided.sensors.protocols.columns import TIME, TIME_UNITS, factor_of
from ins_aided.sensors.protocols.events import DAY_NS
from ins_aided.sensors.samples import NS_PER_S, Stamps

NO_VALUE = frozenset(("", "na", "n/a", "#n/a", "null", "none", "nan"))
_EXACT_IN_A_DOUBLE_NS = 1e15  # up to here a double resolves an eighth of a nanosecond


def plain_number(cell: str) -> str:
    return cell.strip().replace(",", ".").replace("\N{MINUS SIGN}", "-")


class Clock:
    """Remembers the form and the unit that the first times set. The table need not have the column."""

    def __init__(self, header: Header, name: str, time_unit: str, tick_ns: int) -> None:
        self.name = name
        self._header = header
        self._tick_ns = tick_ns
        self._unit_ns = int(factor_of(TIME, header.units.get(name, "")) or TIME_UNITS.get(time_unit, 0))
        self._is_calendar: bool | None = None
        self._last_ns: int | None = None

    def holds_numbers(self, rows: list[str]) -> bool:
        if self.name in self._header.places and self._is_calendar is None:
            self._is_calendar = any(":" in self._cell(row, self.name) for row in rows[:20])
        return self._is_calendar is False

    def stamps_ns(self, rows: list[str], numbers: Sequence[int], times: Array | None, is_plain: bool) -> Stamps:
        """`times` are the column's numbers. `is_plain` says that the rows have no quotes and no decimal commas."""
        if self._is_calendar:
            return np.array(list(map(self._calendar_ns, rows, numbers)), np.int64)
        return np.full(len(rows), NO_STAMP) if times is None else self._counted_ns(rows, numbers, times, is_plain)

    def _cell(self, row: str, name: str) -> str:
        place = self._header.places[name]
        return "".join(split(row, self._header.delimiter)[place : place + 1]).strip()

    def _calendar_ns(self, row: str, number: int) -> int:
        cell = self._cell(row, self.name)
        if cell.lower() in NO_VALUE:
            return NO_STAMP
        if "date" in self._header.places and ":" in cell[:3]:
            cell = f"{self._cell(row, 'date')} {cell}"
        try:
            stamp_ns = calendar_ns(cell)
        except ValueError:
            raise InputError(
                f"{self._header.where(number, self.name)}: {cell[:40]!r} is no ISO time; write it with the year first "
                "and with seconds, as in 2025-07-08T19:34:18.499Z"
            ) from None
        if self._last_ns is not None and abs(stamp_ns) <= DAY_NS:  # a time of day starts again at midnight
            stamp_ns = nearest_day_ns(stamp_ns, self._last_ns)
        self._last_ns = stamp_ns
        return stamp_ns

    def _counted_ns(self, rows: list[str], numbers: Sequence[int], times: Array, is_plain: bool) -> Stamps:
        known = np.isfinite(times)
        times = np.where(known, times, 0.0)
        if not self._unit_ns and times.any():
            self._unit_ns = unix_unit_ns(times[times != 0.0]) or (NS_PER_S if (times % 1.0).any() else self._tick_ns)
        unit_ns = self._unit_ns or NS_PER_S
        for index in np.flatnonzero(np.abs(times) > LATEST_NS / unit_ns)[:1]:
            raise InputError(
                f"{self._header.where(numbers[index], self.name)}: {times[index]:.6g} is too large for "
                f"{'seconds' if unit_ns == NS_PER_S else 'its unit'}; mend the line, or if all are so, "
                "set recording.time_unit to ms, us or ns"
            )
        stamps_ns = np.rint(times * unit_ns).astype(np.int64)
        if large := np.flatnonzero(np.abs(stamps_ns) > _EXACT_IN_A_DOUBLE_NS).tolist():
            place, delimiter = self._header.places[self.name], self._header.delimiter
            if is_plain:
                cells = [rows[index].split(delimiter, place + 1)[place] for index in large]
            else:
                cells = [plain_number(self._cell(rows[index], self.name)) for index in large]
            stamps_ns[large] = exact_stamps_ns(cells, unit_ns)
        stamps_ns[~known] = NO_STAMP
        return stamps_ns
