"""Lines of numbers, as a microcontroller prints them."""

import re
from decimal import Decimal

from ins_aided.errors import InputError, suggest
from ins_aided.sensors.protocols.columns import ACCEL, GYRO, MAG, NAMES, TIME, column_of, factor_of
from ins_aided.sensors.protocols.events import Event, Sensed, Unwrapper
from ins_aided.sensors.samples import NS_PER_S

LONGEST_LINE = 1024
_SEPARATOR = re.compile(rb"\s*[,;]\s*|\s+")
_USED = (TIME, *GYRO, *ACCEL, *MAG, "speed")
_LATEST_NS = 2**62


class CsvLines:
    """Values are passed on in the device's own units. A line that does not fit the columns is counted and skipped."""

    def __init__(self, columns: str) -> None:
        self.lines = 0
        self.damaged = 0
        self.last_damaged = ""
        self._width = columns.count(",") + 1
        self._places, self._tick_ns = _layout(columns)
        self._ticks = Unwrapper(2**16, 2**32)
        self._held: bytes | None = None  # None within a line whose start was not seen

    def feed(self, data: bytes) -> list[Event]:
        first, *others = data.replace(b"\r", b"\n").split(b"\n")
        pieces = [None if self._held is None else self._held + first, *others]
        *lines, self._held = [None if piece is None or len(piece) > LONGEST_LINE else piece for piece in pieces]
        events: list[Event] = []
        for line in lines:
            if line and line.strip() and not line.startswith(b"$"):  # sentences are for the NMEA decoder
                try:
                    events.append(self._sensed(_SEPARATOR.split(line.strip(b" \t,;"))))
                    self.lines += 1
                except (ValueError, ArithmeticError):
                    self.damaged += 1
                    self.last_damaged = line[:80].decode("ascii", "replace")
        return events

    def _sensed(self, cells: list[bytes]) -> Sensed:
        if len(cells) != self._width:
            raise ValueError(cells)
        motion, field, speed = (
            tuple(float(cells[self._places[name]] or b"nan") for name in names if name in self._places)
            for names in (GYRO + ACCEL, MAG, ("speed",))
        )
        # A slower sensor leaves its cells empty between its readings.
        field, speed = (part if any(value == value for value in part) else () for part in (field, speed))
        return Sensed(
            self._device_ns(cells[self._places[TIME]]) if TIME in self._places else None, motion, field, speed
        )

    def _device_ns(self, cell: bytes) -> int:
        if not abs(float(cell)) * self._tick_ns < _LATEST_NS:
            raise ValueError(cell)
        return self._ticks(int(cell)) * self._tick_ns if cell.isdigit() else int(Decimal(cell.decode()) * self._tick_ns)


def _layout(columns: str) -> tuple[dict[str, int], int]:
    places, tick_ns = {}, NS_PER_S
    for place, cell in enumerate(columns.split(",")):
        if cell.strip() in ("", "-"):
            continue
        column = column_of(cell)
        if column is None or column.name not in _USED or column.name in places:
            raise InputError(
                f"device.columns: '{cell}' is repeated or none of {','.join(_USED)} and -"
                f"{'' if column else suggest(cell, NAMES)}"
            )
        if column.unit:
            factor = factor_of(column.name, column.unit)
            if column.name != TIME or factor is None:
                raise InputError(
                    f"device.columns: '{cell}' cannot have that unit; the time is t, t_ms, t_us or t_ns, and the "
                    "others' units are imu.gyro_unit, imu.accel_unit and imu.mag_unit"
                )
            tick_ns = int(factor)
        places[column.name] = place
    for name in GYRO + ACCEL + (MAG if places.keys() & MAG else ()):
        if name not in places:
            raise InputError(f"device.columns: '{name}' is missing; name every cell of a line, in order")
    return places, tick_ns
