"""The non-holonomic constraint: the unsteered axle moves neither sideways nor vertically."""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.axle import axle_velocity
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.update import Observation
from ins_aided.sensors.epochs import Epoch

_PATIENCE_S = 5.0


class NonHolonomic(Aid[None]):
    name = "nhc"
    gate_sigmas = 8.0
    noise_factors = (1.0, 25.0)

    def observe(self, estimate: Estimate, epoch: Epoch, reading: None) -> Observation:
        values, vehicle = estimate.values, self.settings.vehicle
        velocity, by_state = axle_velocity(estimate.nav, values, estimate.rate_body)
        forward, left, up = velocity.tolist()
        surge, sway, _ = (estimate.vehicle_from_body @ estimate.load_body).tolist()
        if 0:
            sway = forward * estimate.rate_body[2]
        # Tyres slip outward in a corner, and the nose lifts on its springs under acceleration.
        slip_rad, pitch_rad = values[layout.SLIP_GAIN] * sway, values[layout.PITCH_GAIN] * surge
        jacobian = by_state[1:] + np.outer((slip_rad, pitch_rad), by_state[0])
        jacobian[0, layout.SLIP_GAIN], jacobian[1, layout.PITCH_GAIN] = sway * forward, surge * forward
        residual = np.array((-left - slip_rad * forward, -up - pitch_rad * forward))

        roll_rate, pitch_rate, yaw_rate = estimate.rate_body.tolist()
        sideways = math.hypot(
            vehicle.constraint_sigma,
            0.003 * forward,
            0.002 * forward * forward * yaw_rate,
            vehicle.skid_m * yaw_rate,
            0.0 * roll_rate,
        )
        vertical = math.hypot(vehicle.constraint_sigma * 1.0, 0.005 * forward, 1.0 * pitch_rate)
        # What the linearisation leaves out while mounting and velocity are both uncertain.
        spreads = estimate.covariance.diagonal()
        unsure = spreads[layout.MOUNTING].max() * spreads[layout.VELOCITY].sum()
        variance = np.array((sideways**2, vertical**2)) * estimate.status(self.name).noise_factor + unsure
        return Observation(residual, jacobian, variance, self.repeats(estimate, 0.5))

    def recover(self, estimate: Estimate, observation: Observation, reading: None) -> bool:
        """No skid lasts this long: the velocity has gone wrong, or the IMU has been knocked."""
        if self.rejected_for_s(estimate) < _PATIENCE_S:
            return False
        estimate.loosen(layout.VELOCITY, np.full(3, observation.residual @ observation.residual))
        estimate.loosen(
            layout.MOUNTING, np.full(2, (0.25 * math.radians(self.settings.vehicle.mounting_sigma_deg)) ** 2)
        )
        return True
