"""A second measure of the turn rate, set against the gyros'. It shows their bias while the vehicle moves."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid, Input
from ins_aided.fusion.aids.axle import vehicle_from_body_in
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.imu_errors import calibrated_rate, put_gyro_columns
from ins_aided.fusion.ekf.states import State
from ins_aided.fusion.ekf.update import Observation
from ins_aided.geometry.tuples import ZERO, Vector, dot, plus, scaled, vector_at
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S

_AVERAGING_NS = 45 * NS_PER_S // 100
_ERROR_LASTS_S = 2.0  # slip and its causes last
_TIMING_S = 0.1
_STEERED_RAD_S = 0.1


class Turning(NamedTuple):
    """What one reading says."""

    rate_rad_s: float
    speed_m_s: float
    sigma_rad_s: float  # of the mean over half a second
    spread: float  # the share by which its scale changes from turn to turn


class Sums(NamedTuple):
    readings: int = 0
    since_ns: int = 0
    first_rate_rad_s: float = 0.0  # the gyros', as the sums began
    gyro: Vector = ZERO
    rate_rad_s: float = 0.0
    speed_m_s: float = 0.0


class TurnRate(Aid[Input]):
    """The readings are averaged first, so that a difference in timing shows only at the two ends."""

    scale: ClassVar[State]
    curvature: ClassVar[State]  # rad/m that it reads on a straight path
    Memory: ClassVar[type[Sums]]
    spared = layout.GYRO_SCALES
    noise_factors = (0.05, 25.0)

    def turning(self, estimate: Estimate, reading: Input) -> Turning | None:
        raise NotImplementedError

    def fuse(self, estimate: Estimate, epoch: Epoch, reading: Input) -> bool:
        turning = self.turning(estimate, reading)
        if turning is None or estimate.stationary or "imu" in estimate.left_out:
            estimate.remember(self.Memory())
            return False
        sums = self._summed(estimate, epoch, turning)
        if epoch.end_ns - sums.since_ns < _AVERAGING_NS:
            estimate.remember(sums)
            return False
        observation = self.observe(estimate, epoch, reading)
        estimate.remember(self.Memory(0, epoch.end_ns, estimate.rate_body_rad_s[2]))
        return observation is not None and self.weigh(estimate, observation, reading)

    def observe(self, estimate: Estimate, epoch: Epoch, reading: Input) -> Observation | None:
        if (turning := self.turning(estimate, reading)) is None:
            return None
        sums, values = self._summed(estimate, epoch, turning), estimate.values
        scale, curvature = estimate.index_of(self.scale), estimate.index_of(self.curvature)
        rate_body, up = calibrated_rate(values, scaled(sums.gyro, 1.0 / sums.readings)), vehicle_from_body_in(values)[2]
        rate, speed_m_s, gain = dot(up, rate_body), sums.speed_m_s / sums.readings, 1.0 + values.item(scale)
        jacobian = np.zeros((3, estimate.states.size))
        put_gyro_columns(jacobian, 0, (scaled(up, gain), ZERO, ZERO), values, rate_body)
        # The rate about the vehicle's vertical changes with the mounting's pitch, though not with its yaw.
        jacobian[0, layout.MOUNTING.start] = gain * (rate_body[2] * up[0] - rate_body[0] * up[2])
        # On a straight path, the gyros' own errors and the ground's jolts would teach the scale.
        noise_rad_s = 3.0 * math.sqrt(estimate.variances(layout.GYRO_BIAS)[2]) + _STEERED_RAD_S
        jacobian[0, scale], jacobian[0, curvature] = rate * (abs(rate) > noise_rad_s), speed_m_s
        residual = sums.rate_rad_s / sums.readings - gain * rate - values.item(curvature) * speed_m_s

        duration_s = max(epoch.end_ns - sums.since_ns, _AVERAGING_NS) / NS_PER_S
        mistimed = _TIMING_S * gain * (estimate.rate_body_rad_s[2] - sums.first_rate_rad_s) / duration_s
        variance = (turning.sigma_rad_s**2 + (turning.spread * rate) ** 2) * estimate.status(self.name).noise_factor
        repeats = _ERROR_LASTS_S / duration_s
        return Observation(np.array((residual,)), jacobian[:1], np.array((variance + mistimed**2,)), max(repeats, 1.0))

    def _summed(self, estimate: Estimate, epoch: Epoch, turning: Turning) -> Sums:
        readings, since_ns, first_rate, gyro, rate, speed_m_s = estimate.recall(self.Memory)
        if not since_ns or epoch.end_ns - since_ns > 4 * _AVERAGING_NS:
            readings, since_ns, first_rate, gyro, rate, speed_m_s = Sums(0, epoch.start_ns, estimate.rate_body_rad_s[2])
        gyro = plus(gyro, vector_at(epoch.mean, 0), 1.0)
        return self.Memory(
            readings + 1, since_ns, first_rate, gyro, rate + turning.rate_rad_s, speed_m_s + turning.speed_m_s
        )
