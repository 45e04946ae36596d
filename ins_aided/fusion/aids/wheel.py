"""The wheels: how the unsteered axle moves and turns, a little late and to unknown scales."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Provides
from ins_aided.fusion.aids.axle import axle_velocity_then
from ins_aided.fusion.aids.speed import SpeedAid
from ins_aided.fusion.aids.turn_rate import Sums, Turning, TurnRate
from ins_aided.fusion.ekf.estimate import NEVER_NS, Estimate
from ins_aided.fusion.ekf.provides import ABSOLUTE, PRECISE
from ins_aided.fusion.ekf.states import DEGREES, DELAYS_S, Quantity, State
from ins_aided.fusion.ekf.update import Observation
from ins_aided.geometry.tuples import Vector
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, WheelSpeed
from ins_aided.strapdown.odometer import twist_of

_TIMING_JITTER_S = 0.05
_ERROR_LASTS_S = 0.5
_SURELY_REVERSING_SIGMAS, _CRAWL_M_S, _SETTING_OFF_NS = 3.0, 0.3, 2 * NS_PER_S
_POLLED_S = 0.35  # no encoder reports this seldom
_TURN_SIGMA_RAD_S = 0.03
_SKID_STEERING_SCALE = 0.4  # by which such a base typically overstates its turns
_JOLTS_RAD_M = 0.2  # rough ground makes such a base skid as if it were turning this much
_SENSIBLE_RATIO = 4.0  # between a stated sigma and the usual one


def _mean(readings: Sequence[WheelSpeed]) -> WheelSpeed:
    """An encoder's counting errors cancel from one reading to the next, so none may be left out."""
    return replace(
        readings[-1],
        stamp_ns=sum(each.stamp_ns for each in readings) // len(readings),
        speed_m_s=sum(each.speed_m_s for each in readings) / len(readings),
        yaw_rate_rad_s=sum(each.yaw_rate_rad_s for each in readings) / len(readings),
        side_speed_m_s=sum(each.side_speed_m_s for each in readings) / len(readings),
    )


def _sigma(stated: float, least_stated: float, usual: float) -> float:
    """Most drivers state a placeholder. A large sigma counts only from one that has also stated a sensible one."""
    sensible = stated > 0.0 and least_stated <= _SENSIBLE_RATIO * usual
    return max(stated, usual / _SENSIBLE_RATIO) if sensible else usual


def skid_m_s(estimate: Estimate, speed_m_s: float, rate_rad_s: float) -> float:
    """The sigma of a skid-steered base's sideways speed."""
    skid_m = estimate.states.settings.vehicle.skid_m
    return skid_m and skid_m * skidding(estimate) * math.hypot(rate_rad_s, _JOLTS_RAD_M * speed_m_s)


def skidding(estimate: Estimate) -> float:
    """From 0.1 to 1: the share of vehicle.skid_m that applies. Wheels that count turns rightly do not skid."""
    if not estimate.status(WheelTurn.name).fused:
        return 1.0
    scale = estimate.index_of(WheelTurn.scale)
    overstated = abs(estimate.values.item(scale)) + math.sqrt(estimate.covariance.item(scale, scale))
    return min(max(overstated / _SKID_STEERING_SCALE, 0.1), 1.0)


class Wheel(SpeedAid[WheelSpeed]):
    name, takes, switch = "wheel", WheelSpeed, "wheel"
    sensor = "wheel"
    shown_as = Quantity("Wheel speed", "m/s", ("forward", "sideways"))

    scale = State(
        prior="wheel.scale_sigma",
        walk=1.5e-4,  # tyres warm up
        within=(-0.15, 0.15),
        saved_as="wheel_scale",
        shown_as=Quantity("Wheel speed scale", "%", scale=100.0),
        shown_by=ABSOLUTE | {Provides.SPEED},
    )
    delay = State(
        prior="wheel.delay_sigma_s",
        within=DELAYS_S,
        saved_as="wheel_delay_s",
        shown_as=Quantity("Delay of wheel speed", "s"),
        shown_by=PRECISE,
    )

    class Memory(NamedTuple):
        # Drivers leave at zero what they do not measure, so each of these counts once it has been something else.
        turns: bool = False
        strafes: bool = False
        reverses: bool = False
        least_sigmas: tuple[float, float] = (math.inf, math.inf)  # stated so far, for speed and yaw rate
        slow_ns: int = NEVER_NS  # when it could last have changed direction
        backs: bool = False  # though it reads forward

    def merged(self, readings: Sequence[WheelSpeed]) -> WheelSpeed:
        return _mean(readings)

    def twists(self, estimate: Estimate, readings: Sequence[WheelSpeed]) -> list[tuple[int, Vector]]:
        read = ((each.stamp_ns, twist_of(each, self.settings.vehicle.sideways)) for each in readings)
        sign = -1.0 if estimate.recall(self.Memory).backs else 1.0
        return [(stamp_ns, (sign * twist[0], twist[1], twist[2])) for stamp_ns, twist in read if twist]

    def is_usable(self, reading: WheelSpeed) -> bool:
        return math.isfinite(reading.speed_m_s)

    def counts_turns(self, estimate: Estimate) -> bool:
        return estimate.recall(self.Memory).turns

    def may_be_dead(self, reading: WheelSpeed) -> bool:
        return reading.speed_m_s == 0.0

    def prepare(self, estimate: Estimate, epoch: Epoch, reading: WheelSpeed) -> bool:
        turns, strafes, reverses, (speed_sigma, rate_sigma), slow_ns, _ = memory = estimate.recall(self.Memory)
        turning, strafing = abs(reading.yaw_rate_rad_s) > 0.0, abs(reading.side_speed_m_s) > 0.0
        least = min(speed_sigma, reading.speed_sigma_m_s), min(rate_sigma, reading.yaw_rate_sigma_rad_s)
        seen = turns or turning, strafes or strafing, reverses or reading.speed_m_s < 0.0
        slow_ns = reading.stamp_ns if reading.speed_m_s < _CRAWL_M_S else slow_ns
        estimate.remember(self.Memory(*seen, least, slow_ns, self._backs(estimate, memory, reading.speed_m_s)))
        return True

    def observe(self, estimate: Estimate, epoch: Epoch, reading: WheelSpeed) -> Observation | None:
        values, speed_m_s, memory = estimate.values, float(reading.speed_m_s), estimate.recall(self.Memory)
        if not math.isfinite(speed_m_s) or (speed_m_s == 0.0 and estimate.is_backed(Provides.NO_MOTION, 0.0)):
            return None
        scale, delay = estimate.index_of(self.scale), estimate.index_of(self.delay)
        age_s = (epoch.end_ns - reading.stamp_ns) / NS_PER_S + values.item(delay)
        velocity, change, by_state = axle_velocity_then(estimate.motion, age_s)
        measured = [-speed_m_s if memory.backs else speed_m_s]
        if self.settings.vehicle.sideways and memory.strafes and math.isfinite(reading.side_speed_m_s):
            measured.append(reading.side_speed_m_s)

        sigma_m_s = _sigma(reading.speed_sigma_m_s, memory.least_sigmas[0], self.settings.wheel.sigma)
        common = sigma_m_s**2 * estimate.status(self.name).noise_factor
        if self.settings.vehicle.skid_m:
            common += (self.settings.vehicle.skid_m * skidding(estimate) * estimate.rate_body_rad_s[2]) ** 2
        gain, residual, variance = 1.0 + values.item(scale), [], []
        jacobian = gain * by_state[: len(measured)]
        for row, read_m_s in enumerate(measured):
            jacobian[row, scale], jacobian[row, delay] = velocity[row], -gain * change[row]
            residual.append(read_m_s - gain * velocity[row])
            variance.append(common + (_TIMING_JITTER_S * change[row]) ** 2)
        return Observation(np.array(residual), jacobian, np.array(variance), self.repeats(estimate, _ERROR_LASTS_S))

    def _backs(self, estimate: Estimate, memory: Memory, speed_m_s: float) -> bool:
        """A car's diagnostic port gives speed without a sign. The INS tells it, as the car sets off."""
        if not speed_m_s > 0.0 or memory.turns or memory.reverses:
            return False
        can_tell = estimate.carrier is None or estimate.faces_forward or self.interval_s(estimate) > _POLLED_S
        if not can_tell or estimate.stamp_ns - memory.slow_ns > _SETTING_OFF_NS:
            return memory.backs
        forward_m_s = estimate.velocity_nav @ estimate.nav_from_body[:, 0]
        return bool(forward_m_s < -_SURELY_REVERSING_SIGMAS * math.sqrt(sum(estimate.variances(layout.VELOCITY))))


class WheelTurn(TurnRate[WheelSpeed]):
    name, takes, switch = "wheel_turn", WheelSpeed, "wheel"
    sensor = "wheel"
    slips = True
    shown_as = Quantity("Yaw rate of the wheels", "°/s", scale=DEGREES)

    scale = State(
        prior="wheel.turn_scale_sigma",
        walk=1e-3,  # the ground changes
        within=(-0.5, 1.5),
        saved_as="wheel_turn_scale",
        shown_as=Quantity("Scale of the wheels' yaw rate", "%", scale=100.0),
    )
    curvature = State(prior=0.02, walk=2e-4, within=(-0.2, 0.2))  # wheels that differ by 1 %, half a metre apart

    class Memory(Sums):
        pass

    def merged(self, readings: Sequence[WheelSpeed]) -> WheelSpeed:
        return _mean(readings)

    def turning(self, estimate: Estimate, reading: WheelSpeed) -> Turning | None:
        memory = estimate.recall(Wheel.Memory)
        if not memory.turns or not math.isfinite(reading.yaw_rate_rad_s + reading.speed_m_s):
            return None
        sigma_rad_s = _sigma(reading.yaw_rate_sigma_rad_s, memory.least_sigmas[1], _TURN_SIGMA_RAD_S)
        return Turning(reading.yaw_rate_rad_s, reading.speed_m_s, sigma_rad_s, 0.3 * skidding(estimate))
