"""Visual or lidar odometry, used step by step: its own frame drifts, and a reset costs only the step across it."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Provides
from ins_aided.fusion.aids.axle import axle_velocity_then
from ins_aided.fusion.aids.speed import SpeedAid
from ins_aided.fusion.aids.turn_rate import Sums, Turning, TurnRate
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.provides import ABSOLUTE
from ins_aided.fusion.ekf.states import DEGREES, DELAYS_S, Quantity, State
from ins_aided.fusion.ekf.update import Observation
from ins_aided.geometry.rotations import wrap
from ins_aided.geometry.tuples import Vector, vector_at
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, OdometryPose
from ins_aided.settings import Settings

_LONGEST_STEP_S = 1.2
_FASTEST_M_S, _FASTEST_RAD_S = 70.0, 6.0  # beyond these, a step is a reset
_ERROR_LASTS_S = 0.5
_TIMING_JITTER_S, _LEVER_ERROR_M = 0.05, 0.05
_TURN_SIGMA_RAD_S, _TURN_SPREAD = 0.01, 0.02


class _Step(NamedTuple):
    middle_ns: int
    duration_s: float
    velocity_m_s: complex  # forward + left · j
    rate_rad_s: float


class _Poses(NamedTuple):
    last: OdometryPose | None = None
    step: _Step | None = None  # up to it


def _step_to(estimate: Estimate, pose: OdometryPose) -> _Step | None:
    last, step = estimate.recall(_Poses)
    if last is None or last is pose:
        return step
    duration_s, turn_rad = (pose.stamp_ns - last.stamp_ns) / NS_PER_S, wrap(pose.yaw_rad - last.yaw_rad)
    moved_m = complex(pose.x_m - last.x_m, pose.y_m - last.y_m)
    possible = abs(moved_m) < _FASTEST_M_S * duration_s and abs(turn_rad) < _FASTEST_RAD_S * duration_s
    if not possible or duration_s > _LONGEST_STEP_S:
        return None
    velocity_m_s = moved_m / duration_s / cmath.rect(1.0, last.yaw_rad + 0.5 * turn_rad)
    return _Step((pose.stamp_ns + last.stamp_ns) // 2, duration_s, velocity_m_s, turn_rad / duration_s)


class OdometrySpeed(SpeedAid[OdometryPose]):
    name, takes, switch = "odometry", OdometryPose, "odometry"
    sensor = "odometry"
    shown_as = Quantity("Speed by visual or lidar odometry", "m/s", ("forward", "sideways"))

    scale = State(
        prior=0.02,
        walk=1e-4,
        within=(-0.15, 0.15),
        shown_as=Quantity("Scale of visual or lidar odometry", "%", scale=100.0),
        shown_by=ABSOLUTE | {Provides.SPEED},
    )
    delay = State(prior=0.1, within=DELAYS_S, shown_by=ABSOLUTE | {Provides.SPEED})

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.offset_m = vector_at(-np.array(settings.imu.position_m, float), 0)  # base_link, wherever the axle is

    def twists(self, estimate: Estimate, readings: Sequence[OdometryPose]) -> list[tuple[int, Vector]]:
        step = _step_to(estimate, pose := readings[-1])
        return [(pose.stamp_ns, (step.velocity_m_s.real, step.velocity_m_s.imag, step.rate_rad_s))] if step else []

    def prepare(self, estimate: Estimate, epoch: Epoch, reading: OdometryPose) -> bool:
        estimate.remember(_Poses(reading, _step_to(estimate, reading)))
        return True

    def observe(self, estimate: Estimate, epoch: Epoch, reading: OdometryPose) -> Observation | None:
        if (step := _step_to(estimate, reading)) is None:
            return None
        scale, delay = estimate.index_of(self.scale), estimate.index_of(self.delay)
        at_base = estimate.values.copy()
        at_base[layout.AXLE_OFFSET] = self.offset_m
        age_s, gain = (epoch.end_ns - step.middle_ns) / NS_PER_S + at_base.item(delay), 1.0 + at_base.item(scale)
        nav, _, *rest = estimate.motion
        velocity, change, by_state = map(np.asarray, axle_velocity_then((nav, at_base, *rest), age_s))
        jacobian = gain * by_state[:2]
        jacobian[:, layout.AXLE_OFFSET], jacobian[:, scale], jacobian[:, delay] = 0.0, velocity[:2], -gain * change[:2]
        residual = (step.velocity_m_s.real, step.velocity_m_s.imag) - gain * velocity[:2]
        variance = self.settings.odometry.sigma**2 * estimate.status(self.name).noise_factor
        variance += (_LEVER_ERROR_M * step.rate_rad_s) ** 2
        mistimed = math.hypot(_TIMING_JITTER_S, 0.25 * step.duration_s) * change[:2]
        return Observation(residual, jacobian, variance + mistimed**2, self.repeats(estimate, _ERROR_LASTS_S))


class OdometryTurn(TurnRate[OdometryPose]):
    name, takes, switch = "odometry_turn", OdometryPose, "odometry"
    sensor = "odometry"
    shown_as = Quantity("Yaw rate by visual or lidar odometry", "°/s", scale=DEGREES)

    scale = State(prior=0.01, within=(-0.1, 0.1))
    curvature = State(prior=0.002, within=(-0.02, 0.02))

    class Memory(Sums):
        pass

    def turning(self, estimate: Estimate, reading: OdometryPose) -> Turning | None:
        if (step := _step_to(estimate, reading)) is None:
            return None
        return Turning(step.rate_rad_s, step.velocity_m_s.real, _TURN_SIGMA_RAD_S, _TURN_SPREAD)
