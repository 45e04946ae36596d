"""u-blox UBX: NAV-PVT, ESF-RAW and ESF-MEAS."""

import math
import struct
from itertools import groupby

from ins_aided.sensors.protocols.events import (
    NS_PER_MS,
    UNKNOWN,
    Event,
    GnssEpoch,
    Pairing,
    Sensed,
    Unwrapper,
    midnight_ns,
)
from ins_aided.sensors.samples import NS_PER_S

PVT_FIELDS = "4xHBBBBBB4xiBB2xiii4xIIiii"  # up to the velocity; Xsens sends the same fields in the other byte order
_NAV_PVT, _ESF_MEAS, _ESF_RAW = b"\x01\x07", b"\x10\x02", b"\x10\x03"
_DATE_AND_TIME_VALID = 0b11
_FIX_OK = 0b1
_FIX_2D, _FIX_3D, _FIX_WITH_DEAD_RECKONING = 2, 3, 4
_CALIBRATED_TAG_VALID = 0b1000
_RAD_S, _M_S2 = math.radians(2**-12), 2**-10
_AXES = {14: (0, _RAD_S), 13: (1, _RAD_S), 5: (2, _RAD_S), 16: (3, _M_S2), 17: (4, _M_S2), 18: (5, _M_S2)}
_REAR_LEFT_TICKS, _REAR_RIGHT_TICKS, _SINGLE_TICKS, _SPEED_MM_S = 8, 9, 10, 11
_BACKWARD = 1 << 23
_SENSOR_TICK_NS = 39_062.5  # not in the protocol's description: it is the tick of the Bosch IMU inside


def epoch_of_pvt(fields: tuple[int, ...]) -> GnssEpoch:
    year, month, day, hour, minute, second, valid, nano, fix_type, flags, *solution = fields
    longitude, latitude, height_mm, horizontal_mm, vertical_mm, north, east, down = solution
    try:
        utc_ns = midnight_ns(year, month, day) + (hour * 3600 + minute * 60 + second) * NS_PER_S + nano
    except ValueError:
        valid = 0
    known_ns = utc_ns if valid & _DATE_AND_TIME_VALID == _DATE_AND_TIME_VALID else None
    # Dead reckoning alone is no fix: it would feed the receiver's own drift back as a measurement.
    if not flags & _FIX_OK or fix_type not in (_FIX_2D, _FIX_3D, _FIX_WITH_DEAD_RECKONING):
        return GnssEpoch(known_ns, UNKNOWN)
    vertical = math.nan if fix_type == _FIX_2D else 1e-3
    place = math.radians(latitude * 1e-7), math.radians(longitude * 1e-7), height_mm * vertical
    sigma_enu_m = horizontal_mm * 1e-3, horizontal_mm * 1e-3, vertical_mm * vertical
    return GnssEpoch(known_ns, place, sigma_enu_m, (east * 1e-3, north * 1e-3, -down * vertical))


class UbxDecoder:
    """Sensor data are stamped with the receiver's milliseconds since start-up."""

    def __init__(self, wheel_tick_m: float, remarks: set[str]) -> None:
        self._wheel_tick_m = wheel_tick_m
        self._remarks = remarks
        self._receiver_ms = Unwrapper(2**32)
        self._sensor_ticks = Unwrapper(2**24, 2**32)
        self._pairing = Pairing()
        self._has_raw = False
        self._last_ticks: dict[int, tuple[int, int]] = {}

    def decode(self, content: bytes) -> list[Event]:
        kind, payload = content[:2], content[4:]
        if kind == _NAV_PVT and len(payload) >= 84:
            return [epoch_of_pvt(struct.unpack_from("<" + PVT_FIELDS, payload))]
        if kind == _ESF_RAW and len(payload) >= 12 and len(payload) % 8 == 4:
            return self._raw(payload)
        if kind == _ESF_MEAS and len(payload) >= 12 and len(payload) % 4 == 0:
            return self._measurements(payload)
        return []

    def _raw(self, payload: bytes) -> list[Event]:
        """Every sample of the IMU, in batches, each value with the time on the IMU's own clock."""
        # That clock is 0.3 % off in real captures. The word that the description calls reserved holds the receiver's
        # time of the first sample, so the IMU's clock only has to space the samples within a batch.
        first_ms = int.from_bytes(payload[:4], "little")
        start_ns = None
        events = []
        for tag, blocks in groupby(struct.iter_unpack("<II", payload[4:]), key=lambda block: block[1]):
            sensor_ns = round(self._sensor_ticks(tag) * _SENSOR_TICK_NS)
            if start_ns is None:
                start_ns = self._receiver_ms(first_ms) * NS_PER_MS - sensor_ns if first_ms else 0
            events += self._pairing.add(start_ns + sensor_ns, _axes(_by_type([word for word, _ in blocks])))
        self._has_raw |= bool(events)
        return events

    def _measurements(self, payload: bytes) -> list[Event]:
        """Wheel data, and the IMU averaged down to about 10 Hz, which is used only where ESF-RAW is absent."""
        tag_ms, flags, _, *words = struct.unpack(f"<IHH{len(payload) // 4 - 2}I", payload)
        if flags & _CALIBRATED_TAG_VALID:
            tag_ms = words.pop()
        device_ns, fields = self._receiver_ms(tag_ms) * NS_PER_MS, _by_type(words)
        events = [] if self._has_raw else self._pairing.add(device_ns, _axes(fields))
        if _SPEED_MM_S in fields:
            return [*events, Sensed(device_ns, speed=(_signed(fields[_SPEED_MM_S]) * 1e-3,))]
        return events + self._wheel_speed(device_ns, fields)

    def _wheel_speed(self, device_ns: int, fields: dict[int, int]) -> list[Event]:
        wheels = [kind for kind in (_REAR_LEFT_TICKS, _REAR_RIGHT_TICKS, _SINGLE_TICKS) if kind in fields]
        if wheels and not self._wheel_tick_m:
            self._remarks.add("the wheel ticks are not used; set device.wheel_tick_m to the distance per tick")
            return []
        speeds_m_s, middle_ns = [], device_ns
        for wheel in wheels:
            then_ns, before = self._last_ticks.get(wheel, (device_ns, 0))
            self._last_ticks[wheel] = device_ns, fields[wheel]
            if 0 < device_ns - then_ns <= 2 * NS_PER_S:
                # A running count in 23 bits, with the direction above it.
                ticks = min((fields[wheel] - before) % _BACKWARD, (before - fields[wheel]) % _BACKWARD)
                distance_m = (-ticks if fields[wheel] & _BACKWARD else ticks) * self._wheel_tick_m
                speeds_m_s.append(distance_m * NS_PER_S / (device_ns - then_ns))
                middle_ns = (device_ns + then_ns) // 2
        return [Sensed(middle_ns, speed=(sum(speeds_m_s) / len(speeds_m_s),))] if speeds_m_s else []


def _by_type(words: list[int]) -> dict[int, int]:
    return {word >> 24 & 0x3F: word & 0xFFFFFF for word in words}


def _signed(field: int) -> int:
    return field - (field >> 23 << 24)


def _axes(fields: dict[int, int]) -> dict[int, float]:
    return {axis: _signed(fields[kind]) * scale for kind, (axis, scale) in _AXES.items() if kind in fields}
