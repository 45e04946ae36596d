"""How far the wheels have rolled from one moment to the next."""

import math
from collections import deque
from typing import NamedTuple

from ins_aided.geometry.tuples import ZERO, Vector, plus, scaled
from ins_aided.sensors.samples import NS_PER_S, WheelSpeed
from ins_aided.settings import Settings

_FRESH_NS, _SLOWEST_NS = NS_PER_S // 2, 3 * NS_PER_S // 2
_FASTEST = 200.0  # m/s or rad/s
_HARDEST_M_S2, _JITTER_M_S = 20.0, 2.0  # twice what tyres give, and more than any coarse count of ticks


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


class Count(NamedTuple):
    """A reading is the mean since the one before. Past the last, its twist is held, and the next makes that good."""

    read_ns: int | None = None
    twist: Vector = ZERO
    believed_ns: int = 0  # when that twist was read
    fresh_ns: int = _FRESH_NS  # for how long it may be held
    owed: Vector | None = None  # counted up to the last reading, less what was handed out

    def after(self, stamp_ns: int, twist: Vector) -> "Count":
        """With one more reading."""
        spacing_ns = -1 if self.read_ns is None else stamp_ns - self.read_ns
        if not 0 <= spacing_ns <= _SLOWEST_NS:
            return Count(stamp_ns, twist, stamp_ns, self.fresh_ns)
        possible_m_s = _JITTER_M_S + _HARDEST_M_S2 * (stamp_ns - self.believed_ns) / NS_PER_S
        believed = math.dist(twist[:2], self.twist[:2]) < possible_m_s  # a counter that wraps gives one wild reading
        twist, believed_ns = (twist, stamp_ns) if believed else (self.twist, self.believed_ns)
        owed = self.owed and plus(self.owed, twist, spacing_ns / NS_PER_S)
        return Count(stamp_ns, twist, believed_ns, max(_FRESH_NS, min(2 * spacing_ns, _SLOWEST_NS)), owed)

    def up_to(self, now_ns: int, step_s: float) -> tuple["Count", Vector | None]:
        """Hands out the step since the last call, or None unless the readings are fresh."""
        read_ns, twist, believed_ns, fresh_ns, owed = self
        if read_ns is None or not 0 <= now_ns - read_ns <= fresh_ns:
            return Count(read_ns, twist, believed_ns, fresh_ns), None
        held_s = (now_ns - read_ns) / NS_PER_S
        step = scaled(twist, step_s) if owed is None else plus(owed, twist, held_s)
        return Count(read_ns, twist, believed_ns, fresh_ns, scaled(twist, -held_s)), step


def twist_of(reading: WheelSpeed, sideways: bool) -> Vector | None:
    """Forward, left and the yaw rate, with 0 for what is not measured. None if the speed is no number."""
    if not abs(reading.speed_m_s) < _FASTEST:
        return None
    left_m_s = reading.side_speed_m_s if sideways and abs(reading.side_speed_m_s) < _FASTEST else 0.0
    rate_rad_s = reading.yaw_rate_rad_s if abs(reading.yaw_rate_rad_s) < _FASTEST else 0.0
    return float(reading.speed_m_s), float(left_m_s), float(rate_rad_s)


class Odometer:
    """Takes readings as they come, and counts them as their stamps are reached."""

    def __init__(self, settings: Settings) -> None:
        self.errors = WheelErrors.configured(settings)
        self.counts_turns = False  # drivers leave at zero what they do not measure
        self._sideways = settings.vehicle.sideways
        self._coming: deque[tuple[int, Vector]] = deque(maxlen=2000)
        self._count = Count()

    def add(self, reading: WheelSpeed) -> None:
        if twist := twist_of(reading, self._sideways):
            while self._coming and self._coming[-1][0] >= reading.stamp_ns:  # one of the two stamps is wrong
                self._coming.pop()
            self._coming.append((reading.stamp_ns, twist))

    def roll(self, now_ns: int, step_s: float) -> Rolling | None:
        """Since the last call. None unless the readings are fresh."""
        while self._coming and self._coming[0][0] <= now_ns:
            stamp_ns, (forward_m_s, left_m_s, rate_rad_s) = self._coming.popleft()
            self.counts_turns |= rate_rad_s != 0.0
            gain, turn_gain = 1.0 + self.errors.scale, 1.0 + self.errors.turn_scale
            self._count = self._count.after(stamp_ns, (forward_m_s / gain, left_m_s / gain, rate_rad_s / turn_gain))
        self._count, step = self._count.up_to(now_ns, step_s)
        return step and Rolling(step, self._count.twist)
