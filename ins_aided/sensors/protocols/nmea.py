"""NMEA 0183: GGA, RMC, GST and ZDA, from any talker."""

import math
from datetime import time
from typing import Any

from ins_aided.errors import InputError
from ins_aided.sensors.protocols.events import DAY_NS, SEA_LEVEL_REMARK, UNKNOWN, Event, GnssEpoch, Values, midnight_ns
from ins_aided.sensors.samples import NS_PER_S

NO_SEPARATION_REMARK = f"GGA states no geoid separation, so {SEA_LEVEL_REMARK}"
_KNOT_M_S = 1852.0 / 3600.0
_MEASURED_QUALITIES = (1, 2, 3, 4, 5, 9)  # the others: none, dead reckoning, typed in, simulated
_NOT_MEASURED_MODES = ("N", "E", "M", "S")
# Typical of fixed and of float RTK, per unit of HDOP. Other fixes vary too much among receivers to be given one.
_RTK_SIGMA_M = {4: 0.03, 5: 0.5}
_STATED_SIGMA_LASTS_NS = 2 * NS_PER_S
_SLOWEST_WITH_COURSE_M_S = 0.2


class NmeaDecoder:
    """Each sentence is delivered as it comes. Until one gives the date, the day is 1 January 1970."""

    def __init__(self, remarks: set[str]) -> None:
        self._remarks = remarks
        self._separation_m: float | None = None
        self._now_ns: int | None = None
        self._stated: tuple[int, Values] | None = None
        self._has_gga = False
        self._first_rmc_ns: int | None = None

    def decode(self, content: bytes) -> list[Event]:
        read = {b"GGA": self._gga, b"RMC": self._rmc, b"GST": self._gst, b"ZDA": self._zda}.get(content[3:6])
        if read is None or content.startswith(b"$P"):  # a maker's own sentence, such as Garmin's PGRMC
            return []
        try:
            import pynmea2
        except ImportError:
            raise InputError("NMEA needs pynmea2: apt install python3-nmea2, or pip install pynmea2") from None
        try:
            return read(pynmea2.parse(content.decode()))
        except (ValueError, TypeError, AttributeError):  # the library hands over a malformed field as text or None
            return []

    def _stamp_ns(self, clock: time, day_ns: int | None = None) -> int:
        of_day_ns = (clock.hour * 3600 + clock.minute * 60 + clock.second) * NS_PER_S
        of_day_ns += round(clock.microsecond, -1) * 1000  # the library truncates 0.29 s to 289,999 µs
        if day_ns is None:
            day_ns = 0 if self._now_ns is None else round((self._now_ns - of_day_ns) / DAY_NS) * DAY_NS
        self._now_ns = day_ns + of_day_ns
        return self._now_ns

    def _gga(self, sentence: Any) -> list[Event]:
        self._has_gga = True
        utc_ns = self._stamp_ns(sentence.timestamp) if sentence.timestamp is not None else None
        if utc_ns is None or sentence.gps_qual not in _MEASURED_QUALITIES:
            return [GnssEpoch(utc_ns, UNKNOWN, from_nmea=True)]
        height_m = self._height_m(_number(sentence.altitude), _number(sentence.geo_sep))
        sigma_m = _RTK_SIGMA_M.get(sentence.gps_qual, math.nan) * _number(sentence.horizontal_dil)
        sigma_enu_m: Values = (sigma_m, sigma_m, 2.0 * sigma_m)
        # GST usually follows the fix, and waiting for it would delay every fix; the last one is nearly as good.
        if self._stated and abs(utc_ns - self._stated[0]) <= _STATED_SIGMA_LASTS_NS:
            sigma_enu_m = self._stated[1]
        return [GnssEpoch(utc_ns, _place(sentence, height_m), sigma_enu_m, from_nmea=True)]

    def _height_m(self, altitude_m: float, separation_m: float) -> float:
        """The first height decides the kind of all, since a change would look like a jump of up to 100 m."""
        if math.isnan(altitude_m) or NO_SEPARATION_REMARK in self._remarks:
            return altitude_m
        if math.isfinite(separation_m):
            self._separation_m = separation_m  # the geoid is smooth, so this also serves where a sentence lacks it
        elif self._separation_m is None:
            self._remarks.add(NO_SEPARATION_REMARK)
        return altitude_m + (self._separation_m or 0.0)

    def _rmc(self, sentence: Any) -> list[Event]:
        if sentence.status != "A" or "".join(sentence.data[11:12]) in _NOT_MEASURED_MODES:
            return []
        day = sentence.datestamp
        utc_ns = self._stamp_ns(sentence.timestamp, day and midnight_ns(day.year, day.month, day.day))
        if self._first_rmc_ns is None:
            self._first_rmc_ns = utc_ns
        # Only once a whole epoch has passed is it clear that no GGA comes, with the same place and a height.
        place = () if self._has_gga or utc_ns == self._first_rmc_ns else _place(sentence, math.nan)
        speed_m_s, course = _number(sentence.spd_over_grnd) * _KNOT_M_S, math.radians(_number(sentence.true_course))
        velocity: Values = ()
        if math.isfinite(speed_m_s + course):
            velocity = speed_m_s * math.sin(course), speed_m_s * math.cos(course), math.nan
        elif speed_m_s < _SLOWEST_WITH_COURSE_M_S:  # receivers leave the course out at rest
            velocity = 0.0, 0.0, math.nan
        return [GnssEpoch(utc_ns, place, velocity_enu_m_s=velocity, from_nmea=True)]

    def _gst(self, sentence: Any) -> list[Event]:
        sigmas = sentence.std_dev_longitude, sentence.std_dev_latitude, sentence.std_dev_altitude
        self._stated = self._stamp_ns(sentence.timestamp), tuple(map(_number, sigmas))
        return []

    def _zda(self, sentence: Any) -> list[Event]:
        self._stamp_ns(sentence.timestamp, midnight_ns(sentence.year, sentence.month, sentence.day))
        return []


def _number(field: Any) -> float:
    return math.nan if field in (None, "") else float(field)


def _place(sentence: Any, height_m: float) -> Values:
    if not (sentence.lat and sentence.lon and sentence.lat_dir in ("N", "S") and sentence.lon_dir in ("E", "W")):
        return UNKNOWN
    return math.radians(sentence.latitude), math.radians(sentence.longitude), height_m
