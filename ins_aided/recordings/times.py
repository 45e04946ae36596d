"""Times as files write them, to whole nanoseconds."""

import re
from decimal import Decimal
from functools import lru_cache

import numpy as np

from ins_aided.kernels import Array
from ins_aided.sensors.protocols.events import DAY_NS, midnight_ns
from ins_aided.sensors.samples import NS_PER_S, Stamps

NO_STAMP = np.iinfo(np.int64).min
LATEST_NS = 4.6e18  # half of what 64 bits hold, so that differences and offsets fit too
GPS_EPOCH_NS = midnight_ns(1980, 1, 6)
_UNIX_TIMES_S = 9e8, 4.2e9  # 1998 to 2103
_LONGEST_STEP_S = 60.0
_CALENDAR = re.compile(
    r"(?:(\d{4}[-/.]\d\d?[-/.]\d\d?)(?:T|\s+|_))?(\d\d?):([0-5]\d):([0-5]\d|60)(?:[.,](\d*))?"
    r"\s*(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
# The first month in which GPS time was ahead of UTC by 13 s, by 14 s, and so on.
_LEAPS_NS = [midnight_ns(*month, 1) for month in ((1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1))]


def calendar_ns(cell: str) -> int:
    """An ISO 8601 time, in UTC unless it has an offset, or a time of day. Raises ValueError for anything else."""
    found = _CALENDAR.fullmatch(cell.strip())
    if found is None or int(found[2]) > 24:
        raise ValueError(cell)
    day, hour, minute, second, fraction, sign, zone_hours, zone_minutes = found.groups("")
    seconds = int(hour) * 3600 + int(minute) * 60 + int(second)
    if sign:
        seconds -= int(sign + "1") * (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60)
    stamp_ns = (_day_ns(day) if day else 0) + seconds * NS_PER_S + int(fraction[:9].ljust(9, "0"))
    if abs(stamp_ns) > LATEST_NS:
        raise ValueError(cell)
    return stamp_ns


@lru_cache(maxsize=16)
def _day_ns(day: str) -> int:
    return midnight_ns(*map(int, re.split(r"\D", day)))


def exact_ns(number: str, unit_ns: int) -> int:
    """A double cannot hold a Unix time to the nanosecond."""
    return round(Decimal(number) * unit_ns)


def exact_stamps_ns(numbers: list[str], unit_ns: int) -> Stamps:
    """The same for many. Where all have as many decimals, their digits count whole steps, which is quicker to read."""
    decimals = {len(number.partition(".")[2]) for number in numbers}
    digits = ",".join(numbers).replace(".", "")
    step_ns, rest = divmod(unit_ns, 10 ** max(decimals))
    if len(decimals) == 1 and not rest and re.fullmatch("[0-9,]*", digits):
        return np.fromstring(digits, np.int64, sep=",") * step_ns
    return np.array([exact_ns(number, unit_ns) for number in numbers], np.int64)


def nearest_day_ns(of_day_ns: int, near_ns: int) -> int:
    """A time of day, on the day that brings it nearest to another time."""
    return of_day_ns + round((near_ns - of_day_ns) / DAY_NS) * DAY_NS


def gps_ahead_of_utc_s(stamp_ns: int) -> int:
    return 12 + sum(stamp_ns >= leap_ns for leap_ns in _LEAPS_NS)


def unix_unit_ns(times: Array) -> int | None:
    """The unit in which these are Unix times, of our era and not minutes apart; None if there is none."""
    typical = float(np.median(times))
    step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    for unit_ns in (NS_PER_S, 1_000_000, 1000, 1):
        in_era = _UNIX_TIMES_S[0] < typical * unit_ns / NS_PER_S < _UNIX_TIMES_S[1]
        # A clock that counts finer units from start-up passes through these values too, but in huge steps.
        if in_era and step * unit_ns / NS_PER_S <= _LONGEST_STEP_S:
            return unit_ns
    return None
