"""GNSS velocity: the antenna's, with a delay of its own."""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.dynamics import rate_jacobian
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.lookback import acceleration_at, velocity_then
from ins_aided.fusion.update import Observation
from ins_aided.geometry.rotations import skew
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, GnssVelocity
from ins_aided.settings import Settings
from ins_aided.strapdown.mechanisation import enu_from_nav_of

_SURELY_MOVING_M_S = 0.5
_DILUTION = np.array((1.0, 1.0, 2.0))


class GnssVelocityAid(Aid[GnssVelocity]):
    name = "gnss_velocity"
    noise_factors = (0.05, 100.0)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._antenna_body = np.subtract(settings.gnss.antenna_m, settings.imu.position_m)

    def fuse(self, estimate: Estimate, epoch: Epoch, reading: GnssVelocity) -> bool:
        speed = math.hypot(*reading.velocity_enu_m_s[:2].tolist())
        if not math.isfinite(speed):
            return self.decline(estimate, "the velocity is not finite")
        estimate.seen_moving_ns = reading.stamp_ns if speed > _SURELY_MOVING_M_S else None
        return estimate.georeferenced and super().fuse(estimate, epoch, reading)

    def observe(self, estimate: Estimate, epoch: Epoch, reading: GnssVelocity) -> Observation:
        age_s = (epoch.end_ns - reading.stamp_ns) / NS_PER_S + estimate.values[layout.VELOCITY_DELAY]
        velocity, jacobian = velocity_then(estimate.velocity_nav, estimate.trail, age_s)
        acceleration = acceleration_at(estimate.trail, age_s)
        jacobian[:, layout.VELOCITY_DELAY] = -acceleration
        if self._antenna_body.any():
            by_rate = -estimate.nav_from_body @ skew(self._antenna_body)
            swing = by_rate @ estimate.rate_body
            velocity = velocity + swing
            jacobian += by_rate @ rate_jacobian(estimate.values, estimate.rate_body)
            jacobian[:, layout.ATTITUDE] -= skew(swing)
        enu_from_nav = enu_from_nav_of(estimate.nav)

        variance = (self.settings.gnss.velocity_sigma * _DILUTION) ** 2 * estimate.status(self.name).noise_factor
        variance += 0.02**2 * (acceleration @ acceleration)
        variance += (estimate.covariance[layout.HEADING, layout.HEADING] * estimate.speed_m_s) ** 2
        rows = 3 if math.isfinite(reading.velocity_enu_m_s[2]) else 2
        residual = reading.velocity_enu_m_s - enu_from_nav @ velocity
        return Observation(
            residual[:rows], (enu_from_nav @ jacobian)[:rows], variance[:rows], self.repeats(estimate, 1.0)
        )
