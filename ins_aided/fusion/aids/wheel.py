"""Wheel speed: the forward speed of the unsteered axle, a little late and to an unknown scale."""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.axle import axle_velocity
from ins_aided.fusion.estimate import Estimate, Motion
from ins_aided.fusion.lookback import acceleration_at, motion_then, restate
from ins_aided.fusion.states import Quantity, State
from ins_aided.fusion.update import Observation
from ins_aided.geometry.matrices import applied
from ins_aided.geometry.tuples import cross, dot, vector_in_row
from ins_aided.kernels import Array, Packed, kernel
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, WheelSpeed

_TIMING_JITTER_S = 0.05
_ERROR_LASTS_S = 0.5
_PATIENCE_S = 5.0
_SURELY_REVERSING_SIGMAS = 3.0


class Wheel(Aid[WheelSpeed]):
    name, takes, switch = "wheel", WheelSpeed, "wheel"
    shown_as = Quantity("Wheel speed", "m/s", ("forward",))
    noise_factors = (0.05, 100.0)

    scale = State(
        prior="wheel.scale_sigma",
        walk=1.5e-4,  # tyres warm up
        saved_as="wheel_scale",
        shown_as=Quantity("Wheel speed scale", "%", scale=100.0),
    )
    delay = State(prior="wheel.delay_sigma_s", saved_as="wheel_delay_s", shown_as=Quantity("Delay of wheel speed", "s"))

    def observe(self, estimate: Estimate, epoch: Epoch, reading: WheelSpeed) -> Observation | None:
        values, speed_m_s = estimate.values, float(reading.speed_m_s)
        if not math.isfinite(speed_m_s) or (estimate.stationary and speed_m_s == 0.0):
            return None
        scale, delay = estimate.index_of(self.scale), estimate.index_of(self.delay)
        age_s = (epoch.end_ns - reading.stamp_ns) / NS_PER_S + values.item(delay)
        forward, speeding_up, by_state = _forward_then(estimate.motion, age_s)

        # A car's diagnostic port gives speed without a sign.
        spread = math.sqrt(sum(estimate.variances(layout.VELOCITY)))
        unsigned = speed_m_s > 0.0 and forward < -_SURELY_REVERSING_SIGMAS * spread
        gain = 1.0 + values.item(scale)
        jacobian = gain * by_state
        jacobian[0, scale], jacobian[0, delay] = forward, -gain * speeding_up
        residual = (-speed_m_s if unsigned else speed_m_s) - gain * forward

        variance = self.settings.wheel.sigma**2 * estimate.status(self.name).noise_factor
        variance += (self.settings.vehicle.skid_m * estimate.rate_body_rad_s[2]) ** 2 + (
            _TIMING_JITTER_S * speeding_up
        ) ** 2
        return Observation(
            np.array((residual,)), jacobian, np.array((variance,)), self.repeats(estimate, _ERROR_LASTS_S)
        )

    def recover(self, estimate: Estimate, observation: Observation, reading: WheelSpeed) -> bool:
        """Without GNSS to side with the estimate, turning wheels are believed. A dead encoder's zero never is."""
        backed = estimate.is_backed_by("gnss_position", _PATIENCE_S)
        if backed or reading.speed_m_s == 0.0 or self.rejected_for_s(estimate) < _PATIENCE_S:
            return False
        estimate.loosen(layout.VELOCITY, np.full(3, observation.residual[0] ** 2))
        return True


@kernel
def _forward_then(packed: Packed, age_s: float) -> tuple[float, float, Array]:
    """The axle's forward speed a moment ago, how fast it was changing, and its Jacobian."""
    motion = Motion(*packed)
    velocity_nav, nav_from_body = motion_then(motion, age_s)
    velocity, jacobian = axle_velocity(velocity_nav, nav_from_body, motion.values, motion.rate_body)
    ahead_nav = vector_in_row(jacobian, 0, layout.VELOCITY.start)
    restate(jacobian, motion.error_rates, age_s)
    turning = cross(applied(nav_from_body, motion.rate_body), ahead_nav)
    return velocity[0], dot(ahead_nav, acceleration_at(motion.trail, age_s)) + dot(turning, velocity_nav), jacobian[:1]
