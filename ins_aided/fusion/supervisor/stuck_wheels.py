"""Wheel speed that keeps its last value at a stop, as when a driver times the pulses and the next never comes.

So small a speed is within what the accelerometers may miss. But rolling shakes a vehicle, and this one has become as
quiet as it is at rest. Where rest and motion feel alike, as in a simulator, nothing is concluded.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from ins_aided.fusion.aids.zaru import Rest
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.supervisor.carriage import Carriage
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, WheelSpeed

_REPEATED_NS = NS_PER_S
_PACE = 0.02  # of the means, per reading
# In variances of the shaking at rest: what rolling must give, what counts as rest, and what ends it.
_ROLLING_SHAKE, _RESTING_SHAKE, _STIRRED_SHAKE = 10.0, 1.5, 4.0
_LEAST_JITTER = 0.25  # noise gives 2/3; a simulator's ramps and steady speeds give none
_SLOWED_TO, _STILL_M_S = 0.5, 0.01  # a smaller speed passes for rest anyway


class _Rolling(NamedTuple):
    """Means over the readings of a vehicle that moves, up to the last that changed."""

    speed_m_s: float = 0.0
    shake: float = 0.0
    jitter: float = 0.0  # the share of them whose change reversed the one before

    def after(self, speed_m_s: float, shake: float, jitters: bool) -> "_Rolling":
        return _Rolling._make(
            old + _PACE * (new - old) for old, new in zip(self, (speed_m_s, shake, jitters), strict=True)
        )


class _Repeats(NamedTuple):
    speed_m_s: float = 0.0
    change_m_s: float = 0.0  # that led to it
    since_ns: int = 0  # when it was first read
    is_stuck: bool = False
    resting_shake: float = math.inf
    rolling: _Rolling = _Rolling()


def stuck_since_ns(estimate: Estimate) -> int | None:
    repeats = estimate.recall(_Repeats)
    return repeats.since_ns if repeats.is_stuck else None


def has_calmed(estimate: Estimate, epoch: Epoch) -> bool:
    """Whether the vehicle shakes clearly less than when its wheels last rolled."""
    return _STIRRED_SHAKE * epoch.force_shake < estimate.recall(_Repeats).rolling.shake


def as_zero_if_stuck(estimate: Estimate, epoch: Epoch, readings: list[WheelSpeed]) -> list[WheelSpeed]:
    """Takes each epoch's readings."""
    speed_m_s, change_m_s, since_ns, was_stuck, resting, rolling = estimate.recall(_Repeats)
    shake, last = epoch.force_shake, readings[-1]
    if last.speed_m_s != speed_m_s and math.isfinite(last.speed_m_s):
        rolling = rolling.after(abs(last.speed_m_s), shake, (last.speed_m_s - speed_m_s) * change_m_s < 0.0)
        speed_m_s, change_m_s, since_ns, was_stuck = last.speed_m_s, last.speed_m_s - speed_m_s, last.stamp_ns, False
    if estimate.stationary and estimate.recall(Rest).imu_is_quiet:
        resting = shake if _STIRRED_SHAKE * shake < resting else resting + _PACE * (shake - resting)

    has_stopped_short = (
        last.stamp_ns - since_ns > _REPEATED_NS and _STILL_M_S < abs(speed_m_s) < _SLOWED_TO * rolling.speed_m_s
    )
    can_tell = rolling.jitter > _LEAST_JITTER and rolling.shake > _ROLLING_SHAKE * resting > 0.0
    is_quiet = shake < (_STIRRED_SHAKE if was_stuck else _RESTING_SHAKE) * resting
    is_stuck = has_stopped_short and can_tell and is_quiet and estimate.recall(Carriage).prefers_odometry
    estimate.remember(_Repeats(speed_m_s, change_m_s, since_ns, is_stuck, resting, rolling))
    if not is_stuck:
        return readings
    return [replace(each, speed_m_s=0.0, yaw_rate_rad_s=0.0, side_speed_m_s=0.0) for each in readings]
