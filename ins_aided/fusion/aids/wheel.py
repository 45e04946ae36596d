"""Wheel speed: the forward speed of the unsteered axle, a little late and to an unknown scale."""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.axle import axle_velocity
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.lookback import acceleration_at, changes_since
from ins_aided.fusion.update import Observation
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, WheelSpeed

_PATIENCE_S = 5.0
_SURELY_REVERSING_SIGMAS = 3.0


class Wheel(Aid[WheelSpeed]):
    name = "wheel"
    noise_factors = (0.05, 100.0)

    def observe(self, estimate: Estimate, epoch: Epoch, reading: WheelSpeed) -> Observation | None:
        values = estimate.values
        if not math.isfinite(reading.speed_m_s) or (estimate.stationary and reading.speed_m_s == 0.0):
            return None
        velocity, by_state = axle_velocity(estimate.nav, values, estimate.rate_body)
        age_s = (epoch.end_ns - reading.stamp_ns) / NS_PER_S + values[layout.WHEEL_DELAY]
        ahead_nav = by_state[0, layout.VELOCITY]
        gained = changes_since(estimate.trail, age_s)[0]
        # The vehicle pointed another way then, so the gain is taken along the mean of the two directions.
        turn = 0.5 * age_s * estimate.rate_body[2]
        along_nav = ahead_nav - turn * by_state[1, layout.VELOCITY]
        forward = velocity[0] - along_nav @ gained
        speeding_up = (2.0 * along_nav - ahead_nav) @ acceleration_at(estimate.trail, age_s)

        # A car's diagnostic port gives speed without a sign.
        spread = math.sqrt(estimate.covariance.diagonal()[layout.VELOCITY].sum())
        unsigned = reading.speed_m_s > 0.0 and forward < -_SURELY_REVERSING_SIGMAS * spread
        gain = 1.0 + values[layout.WHEEL_SCALE]
        jacobian = gain * by_state[:1]
        jacobian[0, layout.WHEEL_SCALE], jacobian[0, layout.WHEEL_DELAY] = forward, -gain * speeding_up
        residual = (-reading.speed_m_s if unsigned else reading.speed_m_s) - gain * forward

        variance = self.settings.wheel.sigma**2 * estimate.status(self.name).noise_factor
        variance += (self.settings.vehicle.skid_m * estimate.rate_body[2]) ** 2 + (0.05 * speeding_up) ** 2
        return Observation(np.array((residual,)), jacobian, np.array((variance,)), self.repeats(estimate, 0.5))

    def recover(self, estimate: Estimate, observation: Observation, reading: WheelSpeed) -> bool:
        """Without GNSS to side with the estimate, turning wheels are believed. A dead encoder's zero never is."""
        backed = estimate.is_backed_by("gnss_position", _PATIENCE_S)
        if backed or reading.speed_m_s == 0.0 or self.rejected_for_s(estimate) < _PATIENCE_S:
            return False
        estimate.loosen(layout.VELOCITY, np.full(3, observation.residual[0] ** 2))
        return True
