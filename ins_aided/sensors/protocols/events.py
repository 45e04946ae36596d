"""What the decoders deliver, and the helpers that they share."""

import math
from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from ins_aided.geometry.earth import Geodetic
from ins_aided.sensors.samples import NS_PER_S, Fix, GnssVelocity

Values = tuple[float, ...]
UNKNOWN: Values = (math.nan,) * 3
NS_PER_MS = 1_000_000
DAY_NS = 86_400 * NS_PER_S
SEA_LEVEL_REMARK = "the heights are above sea level, not above the ellipsoid; they are used as they are"
_PAIRED_WITHIN_NS = 20 * NS_PER_MS


class Sensed(NamedTuple):
    """What the device's own sensors read at one time. A part that it did not send is empty."""

    device_ns: int | None  # None from a device that sends no time
    motion: Values = ()  # three rates, then three specific forces
    field: Values = ()
    speed: Values = ()


class GnssEpoch(NamedTuple):
    """A receiver's solution. A part that the message does not carry is empty; without a fix the place is NaN."""

    utc_ns: int | None
    place: Values = ()  # radians, radians, metres above the ellipsoid unless the decoder remarks otherwise
    sigma_enu_m: Values = UNKNOWN
    velocity_enu_m_s: Values = ()
    device_ns: int | None = None  # the same instant on the sensors' clock, where the device tells it
    from_nmea: bool = False

    def readings(self, stamp_ns: int) -> list[Fix | GnssVelocity]:
        fixes = [Fix(stamp_ns, Geodetic(*self.place), np.array(self.sigma_enu_m))] if self.place else []
        return [*fixes, *([GnssVelocity(stamp_ns, np.array(self.velocity_enu_m_s))] if self.velocity_enu_m_s else [])]


Event = Sensed | GnssEpoch


def midnight_ns(year: int, month: int, day: int) -> int:
    """The Unix time at which a date begins. Raises ValueError for one that does not exist or no stamp can hold."""
    if not 1900 <= year <= 2200:
        raise ValueError(year)
    return (date(year, month, day) - date(1970, 1, 1)).days * DAY_NS


class Unwrapper:
    """Continues a counter that starts again from zero at one of the given periods."""

    def __init__(self, *periods: int) -> None:
        self._periods = periods
        self._last: int | None = None
        self._added = 0

    def __call__(self, count: int) -> int:
        if self._last is not None:
            step = count - self._last
            for period in self._periods:
                # Only a step of nearly a whole period is a wrap: any other is a restart, which must stay visible.
                if 0 <= min(count, self._last) <= max(count, self._last) < period and abs(step) > period * 63 // 64:
                    self._added += period if step < 0 else -period
                    break
        self._last = count
        return count + self._added


class Pairing:
    """Joins gyro and accelerometer axes, numbered 0 to 5, that arrive in separate messages."""

    def __init__(self) -> None:
        self._waiting: dict[int, tuple[int, float]] = {}

    def add(self, device_ns: int, values: Mapping[int, float]) -> list[Event]:
        waiting = {axis: held for axis, held in self._waiting.items() if abs(device_ns - held[0]) <= _PAIRED_WITHIN_NS}
        waiting.update((axis, (device_ns, value)) for axis, value in values.items())
        if len(waiting) < 6:
            self._waiting = waiting
            return []
        self._waiting = {}
        # The gyro's time is kept, because attitude suffers more from a lag than velocity does.
        return [Sensed(waiting[0][0], tuple(waiting[axis][1] for axis in range(6)))]
