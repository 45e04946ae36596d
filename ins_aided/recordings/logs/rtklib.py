"""Solutions that RTKLIB writes, usually named .pos."""

import math
import re
from itertools import chain
from pathlib import Path

import numpy as np

from ins_aided.errors import InputError
from ins_aided.recordings.contents import FIX, VELOCITY, Contents, GrowingSeries
from ins_aided.recordings.heights import settle_heights
from ins_aided.recordings.text import line_blocks
from ins_aided.recordings.times import GPS_EPOCH_NS, calendar_ns, exact_ns, gps_ahead_of_utc_s
from ins_aided.sensors.protocols.events import DAY_NS, UNKNOWN
from ins_aided.sensors.samples import NS_PER_S

HEADER = re.compile(r"%\s{0,9}(GPST|UTC|JST)[\s,;]{1,40}(?:latitude|x-ecef|e-baseline)", re.IGNORECASE)
_DATUM = re.compile(r"lat/lon/height=(\w+)/(\w+)", re.IGNORECASE)
_SEPARATOR = re.compile(r"[\s,;]+")
_USED = ("latitude(deg)", "longitude(deg)", "height(m)", "q", "sde(m)", "sdn(m)", "sdu(m)")
_VELOCITY = ("ve(m/s)", "vn(m/s)", "vu(m/s)")
_NOT_MEASURED = (0, 7)  # the qualities: none, dead reckoning
_JST_NS = 9 * 3600 * NS_PER_S


def read_rtklib(path: Path) -> Contents:
    """Stamps become Unix times, as those of bags and receivers' logs are."""
    contents, fixes, velocities = Contents(path), GrowingSeries(), GrowingSeries()
    system, names = "", ["?"]
    is_geodetic, above_sea = False, []
    unreadable = 0  # allowed of the last line only
    for number, line in enumerate(chain.from_iterable(line_blocks(path, contents.notes)), 1):
        cells = _SEPARATOR.split(line.strip("% \t,;").lower())
        if datum := _DATUM.search(line):
            if datum[1].upper() != "WGS84":
                raise InputError(f"{path}, line {number}: the datum is {datum[1]}; make RTKLIB write WGS84")
            is_geodetic = datum[2].lower() == "geodetic"
        elif found := HEADER.search(line):
            system, names = found[1].upper(), _SEPARATOR.split(line[found.end(1) :].strip(" \t,;").lower())
            if not set(_USED) <= set(names):
                raise InputError(
                    f"{path}, line {number}: the columns {', '.join(_USED)} are needed; make RTKLIB write latitude, "
                    "longitude and height in decimal degrees (out-solformat=llh, out-degform=deg)"
                )
        elif system and any(cells) and not line.startswith("%"):
            if unreadable:
                raise InputError(f"{path}, line {unreadable}: does not fit the header; mend or delete the line")
            try:
                stamp_ns, row = (
                    _stamp_ns(cells[0], cells[1], system),
                    dict(zip(names, map(float, cells[2:]), strict=True)),
                )
            except (ValueError, IndexError, ArithmeticError):
                unreadable = number
                continue
            latitude, longitude, height_m, quality, *sigmas_m = (row[name] for name in _USED)
            measured = quality not in _NOT_MEASURED
            place = (math.radians(latitude), math.radians(longitude), height_m) if measured else UNKNOWN
            fixes.add(stamp_ns, (*place, *sigmas_m))
            above_sea.append(is_geodetic)
            # A mode that does not estimate velocity fills its columns, sigmas included, with zeros.
            if measured and row.get("sdvn"):
                velocities.add(stamp_ns, [row.get(name, math.nan) for name in _VELOCITY])
    if unreadable:
        contents.notes.append(f"{path}, line {unreadable}: the last line looks cut short and is left out")
    contents.add(FIX, fixes.done())
    settle_heights(contents, np.array(above_sea, bool), "RTKLIB was set to out-height=geodetic")
    contents.add(VELOCITY, velocities.done())
    if system == "GPST" and len(fixes):
        ahead_s = gps_ahead_of_utc_s(int(contents.streams[FIX].stamps_ns[0]))
        contents.note(f"its GPS time is brought to UTC by taking off {ahead_s} s")
    return contents


def _stamp_ns(first: str, second: str, system: str) -> int:
    """From a date and a time of day, or a GPS week and seconds."""
    if ":" in second:
        stamp_ns = calendar_ns(f"{first} {second}")
    elif 0 <= int(first) < 7000 and 0.0 <= float(second) < 1e6:
        stamp_ns = GPS_EPOCH_NS + int(first) * 7 * DAY_NS + exact_ns(second, NS_PER_S)
    else:
        raise ValueError(first)
    return stamp_ns - {"GPST": gps_ahead_of_utc_s(stamp_ns) * NS_PER_S, "JST": _JST_NS, "UTC": 0}[system]
