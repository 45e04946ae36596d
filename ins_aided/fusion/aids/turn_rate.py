"""A second measure of the turn rate, set against the gyros'. It shows their bias while the vehicle moves."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid, Provides
from ins_aided.fusion.aids.overrides import Input
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.imu_errors import calibrated_rate, put_gyro_columns
from ins_aided.fusion.ekf.mounting import vehicle_from_body_in
from ins_aided.fusion.ekf.states import State
from ins_aided.fusion.ekf.update import Observation
from ins_aided.geometry.tuples import ZERO, Vector, dot, plus, scaled, vector_at
from ins_aided.sensors.epochs import GAP_S, Epoch
from ins_aided.sensors.samples import NS_PER_S

_AVERAGING_NS = 45 * NS_PER_S // 100
_FRESH_NS = NS_PER_S // 2
_ERROR_LASTS_S = 2.0  # slip and its causes last
_TIMING_S = 0.1
_STEERED_RAD_S = 0.1
_ROUNDING_RAD_S = 1e-12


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
    # Of the last reading:
    last_ns: int = 0
    last_rate_rad_s: float = 0.0
    last: Turning | None = None
    last_gyro_rad_s: float = 0.0  # as read


class TurnRate(Aid[Input]):
    """The readings are averaged first, so that a difference in timing shows only at the two ends."""

    provides = Provides.TURN
    scale: State
    curvature: State  # rad/m that it reads on a straight path
    Memory: ClassVar[type[Sums]]
    slips = False
    spared = layout.GYRO_SCALES
    noise_factors = (0.05, 25.0)

    def turning(self, estimate: Estimate, reading: Input) -> Turning | None:
        raise NotImplementedError

    def latest(self, estimate: Estimate) -> Turning | None:
        """The last reading with its learnt errors taken out, if it is fresh."""
        sums = estimate.recall(self.Memory)
        if sums.last is None or estimate.stamp_ns - sums.last_ns > _FRESH_NS:
            return None
        curvature, scale = (estimate.values.item(estimate.index_of(each)) for each in (self.curvature, self.scale))
        return sums.last._replace(rate_rad_s=(sums.last.rate_rad_s - curvature * sums.last.speed_m_s) / (1.0 + scale))

    def rates(self, estimate: Estimate, as_configured: bool) -> tuple[float, float, float]:
        """The gyro's mean and its own over the last observation, less their errors, and how long that was."""
        sums, values = estimate.recall(self.Memory), estimate.values
        curvature, scale = (values.item(estimate.index_of(each)) for each in (self.curvature, self.scale))
        if as_configured:
            curvature, scale = 0.0, self.scale.start(self.settings)[0].item()
        by_gyro = dot(vehicle_from_body_in(values)[2], calibrated_rate(values, scaled(sums.gyro, 1.0 / sums.readings)))
        own = (sums.rate_rad_s - curvature * sums.speed_m_s) / sums.readings / (1.0 + scale)
        return by_gyro, own, (sums.last_ns - sums.since_ns) / NS_PER_S

    def gyro_is_mute(self, estimate: Estimate) -> bool:
        """Exactly zero is no measurement: it is dead, or its firmware zeroes small rates."""
        sums = estimate.recall(self.Memory)
        return sums.readings > 0 and abs(sums.gyro[2]) < _ROUNDING_RAD_S

    def gyro_repeats(self, estimate: Estimate) -> bool:
        sums = estimate.recall(self.Memory)
        return abs(sums.gyro[2] / sums.readings - sums.last_gyro_rad_s) < _ROUNDING_RAD_S

    def prepare(self, estimate: Estimate, epoch: Epoch, reading: Input) -> bool:
        turning, sums = self.turning(estimate, reading), estimate.recall(self.Memory)
        now = epoch.end_ns, calibrated_rate(estimate.values, vector_at(epoch.mean, 0))[2], turning, epoch.mean.item(2)
        if turning is None or estimate.stationary or epoch.longest_step_s > GAP_S:  # the gyros saw nothing of a gap
            estimate.remember(self.Memory(0, 0, 0.0, ZERO, 0.0, 0.0, *now))
            return False
        if not sums.readings or epoch.end_ns - sums.since_ns > 4 * _AVERAGING_NS:
            sums = Sums(0, epoch.start_ns, now[1])
        elif sums.last_ns - sums.since_ns >= _AVERAGING_NS:  # those have been observed
            sums = Sums(0, sums.last_ns, sums.last_rate_rad_s)
        gyro, rate_rad_s = plus(sums.gyro, vector_at(epoch.mean, 0), 1.0), sums.rate_rad_s + turning.rate_rad_s
        summed = (
            sums.readings + 1,
            sums.since_ns,
            sums.first_rate_rad_s,
            gyro,
            rate_rad_s,
            sums.speed_m_s + turning.speed_m_s,
        )
        estimate.remember(self.Memory._make((*summed, *now)))
        return epoch.end_ns - sums.since_ns >= _AVERAGING_NS

    def observe(self, estimate: Estimate, epoch: Epoch, reading: Input) -> Observation | None:
        sums, values = estimate.recall(self.Memory), estimate.values
        if (turning := sums.last) is None:
            return None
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
        mistimed = _TIMING_S * gain * (sums.last_rate_rad_s - sums.first_rate_rad_s) / duration_s
        slipped = turning.spread * rate * (sums.rate_rad_s * rate > 0.0)  # no slip reverses a turn
        variance = (turning.sigma_rad_s**2 + slipped**2) * estimate.status(self.name).noise_factor
        repeats = _ERROR_LASTS_S / duration_s
        return Observation(np.array((residual,)), jacobian[:1], np.array((variance + mistimed**2,)), max(repeats, 1.0))
