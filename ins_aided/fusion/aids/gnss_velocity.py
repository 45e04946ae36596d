"""GNSS velocity: the antenna's, with a delay of its own."""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.aids.antenna import antenna_body, antenna_velocity
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.update import Observation
from ins_aided.geometry.tuples import vector_at
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, GnssVelocity
from ins_aided.settings import Settings

_SURELY_MOVING_M_S = 0.5
_TIMING_JITTER_S = 0.02
_ERROR_LASTS_S = 2.0  # receivers smooth, and reflections last
_GROSS_SHARE = 0.15
_LONGEST_DISTRUST_S = 60.0
_UPWARD_DILUTION = 2.0


class GnssVelocityAid(Aid[GnssVelocity]):
    name = "gnss_velocity"
    noise_factors = (0.05, 100.0)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._antenna_body = antenna_body(settings)

    def fuse(self, estimate: Estimate, epoch: Epoch, reading: GnssVelocity) -> bool:
        speed = math.hypot(*reading.velocity_enu_m_s[:2].tolist())
        if not math.isfinite(speed):
            return self.decline(estimate, "the velocity is not finite")
        if estimate.fix_frozen:
            return self.decline(estimate, "the receiver repeats its last position")
        estimate.seen_moving_ns = reading.stamp_ns if speed > _SURELY_MOVING_M_S else None
        if not estimate.georeferenced:
            return False
        observation = self.observe(estimate, epoch, reading)
        if not self._is_trusted(estimate, observation):
            return self.decline(estimate, "it contradicts the fixes; it must be east, north and up")
        return self.weigh(estimate, observation, reading)

    def _is_trusted(self, estimate: Estimate, observation: Observation) -> bool:
        """A velocity in another frame would pass the gate while the heading is loose, and then turn the heading.

        It also agrees by chance on some courses, so after a gross miss it must agree for longer than it missed.
        """
        status, step_s = estimate.status(self.name), min(self.interval_s(estimate), 1.0)
        delay_sigma_s = math.sqrt(estimate.covariance[layout.VELOCITY_DELAY, layout.VELOCITY_DELAY])
        late_m_s = math.hypot(*observation.jacobian[:2, layout.VELOCITY_DELAY].tolist()) * delay_sigma_s
        gross_m_s = _GROSS_SHARE * estimate.speed_m_s + 3.0 * min(math.sqrt(observation.variance[0]) + late_m_s, 0.5)
        if math.hypot(*observation.residual[:2].tolist()) < gross_m_s or not estimate.is_backed_by(
            "gnss_position", 2.0
        ):
            estimate.velocity_distrust_s = max(estimate.velocity_distrust_s - step_s, 0.0)
        else:
            estimate.velocity_distrust_s = min(estimate.velocity_distrust_s + 3.0 * step_s, _LONGEST_DISTRUST_S)
        if estimate.velocity_distrust_s:
            estimate.note(self.name, status._replace(last_seen_ns=estimate.stamp_ns))
        return not estimate.velocity_distrust_s

    def observe(self, estimate: Estimate, epoch: Epoch, reading: GnssVelocity) -> Observation:
        age_s = (epoch.end_ns - reading.stamp_ns) / NS_PER_S + estimate.values.item(layout.VELOCITY_DELAY)
        measured = vector_at(reading.velocity_enu_m_s, 0)
        residual, jacobian, acceleration_m_s2 = antenna_velocity(
            estimate.nav,
            estimate.values,
            estimate.rate_body_rad_s,
            estimate.trail,
            estimate.error_rates,
            self._antenna_body,
            age_s,
            measured,
        )
        own = self.settings.gnss.velocity_sigma**2 * estimate.status(self.name).noise_factor
        common = (_TIMING_JITTER_S * acceleration_m_s2) ** 2
        common += (estimate.covariance.item(layout.HEADING, layout.HEADING) * estimate.speed_m_s) ** 2
        variance = np.array((own + common, own + common, _UPWARD_DILUTION**2 * own + common))
        rows = 3 if math.isfinite(measured[2]) else 2
        return Observation(residual[:rows], jacobian[:rows], variance[:rows], self.repeats(estimate, _ERROR_LASTS_S))
