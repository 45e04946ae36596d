"""How far the wheels have rolled from one moment to the next."""

import math
from collections import deque
from typing import NamedTuple

from ins_aided.geometry.tuples import ZERO, Vector, plus, scaled
from ins_aided.sensors.samples import NS_PER_S, WheelSpeed
from ins_aided.settings import Settings

_FRESH_NS, _SLOWEST_NS = NS_PER_S // 2, 3 * NS_PER_S // 2
_FASTEST = 200.0  # m/s or rad/s


class WheelErrors(NamedTuple):
    axle_m: Vector  # from base_link
    scale: float  # the share by which speed reads high
    scale_sigma: float
    turn_scale: float
    turn_scale_sigma: float

    @classmethod
    def configured(cls, settings: Settings) -> "WheelErrors":
        x, y, z = settings.vehicle.axle_m
        scale = settings.calibration.wheel_scale or (0.0, settings.wheel.scale_sigma)
        turn_scale = settings.calibration.wheel_turn_scale or (0.0, settings.wheel.turn_scale_sigma)
        return cls((x, y, z), scale[0], scale[1], turn_scale[0], turn_scale[1])


class Rolling(NamedTuple):
    """Of the unsteered axle: forward, left, and the turn about the vertical."""

    step: Vector  # m, m and rad
    twist: Vector  # the same per second, as last read


class Odometer:
    """A reading is the mean since the one before. Past the last, its twist is held, and the next makes that good."""

    def __init__(self, settings: Settings) -> None:
        self.errors = WheelErrors.configured(settings)
        self.counts_turns = False  # drivers leave at zero what they do not measure
        self._sideways = settings.vehicle.sideways
        self._coming: deque[WheelSpeed] = deque(maxlen=2000)
        self._read_ns: int | None = None
        self._fresh_ns = _FRESH_NS
        self._twist = ZERO
        self._owed: Vector | None = None  # counted up to the last reading, less what was handed out

    def add(self, reading: WheelSpeed) -> None:
        if abs(reading.speed_m_s) < _FASTEST:
            while self._coming and self._coming[-1].stamp_ns >= reading.stamp_ns:  # one of the two stamps is wrong
                self._coming.pop()
            self._coming.append(reading)

    def roll(self, now_ns: int, step_s: float) -> Rolling | None:
        """Since the last call. None unless the readings are fresh."""
        while self._coming and self._coming[0].stamp_ns <= now_ns:
            self._count(self._coming.popleft())
        if self._read_ns is None or not 0 <= now_ns - self._read_ns <= self._fresh_ns:
            self._owed = None
            return None
        held_s = (now_ns - self._read_ns) / NS_PER_S
        step = scaled(self._twist, step_s) if self._owed is None else plus(self._owed, self._twist, held_s)
        self._owed = scaled(self._twist, -held_s)
        return Rolling(step, self._twist)

    def _count(self, reading: WheelSpeed) -> None:
        left_m_s = reading.side_speed_m_s if self._sideways and abs(reading.side_speed_m_s) < _FASTEST else 0.0
        rate_rad_s = reading.yaw_rate_rad_s if abs(reading.yaw_rate_rad_s) < _FASTEST else 0.0
        self.counts_turns |= rate_rad_s != 0.0
        gain = 1.0 + self.errors.scale
        self._twist = reading.speed_m_s / gain, left_m_s / gain, rate_rad_s / (1.0 + self.errors.turn_scale)
        spacing_ns = math.inf if self._read_ns is None else reading.stamp_ns - self._read_ns
        if 0 <= spacing_ns <= _SLOWEST_NS:
            self._fresh_ns = max(_FRESH_NS, min(2 * int(spacing_ns), _SLOWEST_NS))
            self._owed = self._owed and plus(self._owed, self._twist, spacing_ns / NS_PER_S)
        else:
            self._owed = None
        self._read_ns = reading.stamp_ns
