"""Xsens MTData2: big-endian packets, each an identifier, a length and a value."""

import math
import struct
from collections import deque
from itertools import pairwise

from ins_aided.sensors.protocols.columns import NOMINAL_FIELD_T, NORMALISED_FIELD_REMARK
from ins_aided.sensors.protocols.events import Event, Pairing, Sensed, Unwrapper, Values
from ins_aided.sensors.protocols.ubx import PVT_FIELDS, epoch_of_pvt
from ins_aided.sensors.samples import NS_PER_S

FINE_TICK_NS = 100_000
FINE_PERIODS = (864_000_000, 2**32)  # some series start the count again after a day
_PACKET_COUNTER, _SAMPLE_TIME_FINE, _GNSS_PVT, _MAGNETIC_FIELD = 0x1020, 0x1060, 0x7010, 0xC020
_DELTA_V, _ACCELERATION, _FREE_ACCELERATION, _ACCELERATION_HR = 0x4010, 0x4020, 0x4030, 0x4040
_RATE_OF_TURN, _DELTA_Q, _RATE_OF_TURN_HR = 0x8020, 0x8030, 0x8040
_SENSED = (_ACCELERATION, _DELTA_V, _RATE_OF_TURN, _DELTA_Q, _MAGNETIC_FIELD)
_FLOAT32, _FIXED_12_20, _FIXED_16_32, _FLOAT64 = range(4)
_WIDTHS = {_FLOAT32: 4, _FIXED_12_20: 4, _FIXED_16_32: 6, _FLOAT64: 8}

_Packets = dict[int, tuple[int, bytes]]


class XsensDecoder:
    """The device's own fused position and attitude are passed over: they are not independent of its IMU."""

    def __init__(self, rate_hz: float, remarks: set[str]) -> None:
        self._rate_hz = rate_hz
        self._remarks = remarks
        self._fine = Unwrapper(*FINE_PERIODS)
        self._counter = Unwrapper(2**16)
        self._pairing = Pairing()
        self._has_ordinary_rate = False
        self._other_frames = 0
        self._increments_ns: deque[int] = deque(maxlen=8)

    def decode(self, content: bytes) -> list[Event]:
        packets = _packets(content)
        has_imu, epoch = not packets.keys().isdisjoint(_SENSED), None
        self._other_frames += not has_imu
        if _GNSS_PVT in packets and len(pvt := packets[_GNSS_PVT][1]) >= 84:
            epoch = epoch_of_pvt(struct.unpack_from(">" + PVT_FIELDS, pvt))
            if not epoch.velocity_enu_m_s and not has_imu:
                return [epoch]  # without a fix, the time in the receiver's own frames is arbitrary
        device_ns = None
        if _SAMPLE_TIME_FINE in packets:
            device_ns = self._fine(_whole(packets, _SAMPLE_TIME_FINE)) * FINE_TICK_NS
        elif _PACKET_COUNTER in packets and has_imu and self._rate_hz >= 1.0:
            count = self._counter(_whole(packets, _PACKET_COUNTER)) - self._other_frames  # it counts those too
            device_ns = round(count * NS_PER_S / self._rate_hz)
        events: list[Event] = []
        motion = self._motion(packets, device_ns)
        field = tuple(axis * NOMINAL_FIELD_T for axis in _numbers(packets, _MAGNETIC_FIELD, 3))
        if field:
            self._remarks.add(NORMALISED_FIELD_REMARK)
        if motion or field:
            events.append(Sensed(device_ns, motion, field))
        if device_ns is not None and not self._has_ordinary_rate:
            rates, forces = _numbers(packets, _RATE_OF_TURN_HR, 3), _numbers(packets, _ACCELERATION_HR, 3)
            events += self._pairing.add(device_ns, dict(enumerate(rates)) | dict(enumerate(forces, 3)))
        if epoch is not None:
            # In a frame shared with the IMU, the time is the IMU sample's.
            events.append(epoch if has_imu else epoch._replace(device_ns=device_ns))
        return events

    def _motion(self, packets: _Packets, device_ns: int | None) -> Values:
        rates, forces = _numbers(packets, _RATE_OF_TURN, 3), _numbers(packets, _ACCELERATION, 3)
        turn, push = _numbers(packets, _DELTA_Q, 4), _numbers(packets, _DELTA_V, 3)
        if not (rates and forces) and (rates or turn) and (forces or push) and device_ns is not None:
            interval_s = self._interval_s(device_ns)
            if interval_s > 0.0:
                rates = rates or tuple(angle / interval_s for angle in _rotation_vector(turn))
                forces = forces or tuple(change / interval_s for change in push)
        if rates and forces:
            self._has_ordinary_rate = True
            return rates + forces
        if _FREE_ACCELERATION in packets and not forces:
            self._remarks.add("free acceleration lacks gravity; make the device send Acceleration and RateOfTurn")
        return ()

    def _interval_s(self, device_ns: int) -> float:
        """What an increment covers: the shortest recent step, since a longer one means that a frame was lost."""
        self._increments_ns.append(device_ns)
        steps_ns = [later - earlier for earlier, later in pairwise(self._increments_ns) if later > earlier]
        return min(steps_ns, default=0) / NS_PER_S


def _packets(content: bytes) -> _Packets:
    """By type. The lowest two bits of an identifier give the number format, and the next two the frame of attitudes."""
    packets, place = {}, 0
    while place < len(content):
        identifier, length = struct.unpack_from(">HB", content, place)
        packets[identifier & 0xFFF0] = identifier & 0b11, content[place + 3 : place + 3 + length]
        place += 3 + length
    return packets


def _whole(packets: _Packets, kind: int) -> int:
    return int.from_bytes(packets[kind][1][:4], "big")


def _numbers(packets: _Packets, kind: int, count: int) -> Values:
    form, data = packets.get(kind, (_FLOAT32, b""))
    if len(data) != count * _WIDTHS[form]:
        return ()
    if form == _FIXED_12_20:
        return tuple(number / 2**20 for number in struct.unpack(f">{count}i", data))
    if form == _FIXED_16_32:  # the fraction comes first
        return tuple(whole + fraction / 2**32 for fraction, whole in struct.iter_unpack(">Ih", data))
    return struct.unpack(f">{count}{'f' if form == _FLOAT32 else 'd'}", data)


def _rotation_vector(scalar_first: Values) -> Values:
    cosine, *axis = scalar_first
    sine = math.hypot(*axis)
    scale = 2.0 * math.atan2(sine, cosine) / sine if sine > 0.0 else 2.0
    return tuple(part * scale for part in axis)
