"""The non-holonomic constraint: the unsteered axle moves neither sideways nor vertically.

The constraint holds on average, not at each instant, because the body rocks on its springs. Fused at each instant,
that rocking would look like a measure of the forward speed and shrink it. So it is averaged first.
"""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.axle import axle_velocity, mounting
from ins_aided.fusion.dynamics import force_jacobian
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.update import Observation
from ins_aided.geometry.rotations import skew
from ins_aided.kernels import Array, kernel
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S

_AVERAGING_NS = NS_PER_S // 2  # about one swing of a body on its springs
# Sideways, wind and camber steer the tyres a little, and their slip is not quite in proportion to the load.
_WANDER_RAD, _SLIP_SPREAD_RAD_M_S2 = 0.002, 0.002
# Upward, springs give more than tyres do, and the body pitches about a point between the axles.
_SPRING_SHARE, _BOUNCE_RAD, _PITCH_CENTRE_M = 3.0, 0.005, 1.0
_PATIENCE_S = 5.0
_NO_CORRECTIONS = np.zeros(layout.SIZE)
# Columns of the running sums, after those of the Jacobian.
_RESIDUAL, _FORWARD, _TURNING, _DURATION = range(layout.SIZE, layout.SIZE + 4)


class NonHolonomic(Aid[None]):
    name = "nhc"
    gate_sigmas = 8.0
    spared = layout.ALL_SCALES
    noise_factors = (0.3, 25.0)

    def fuse(self, estimate: Estimate, epoch: Epoch, reading: None) -> bool:
        if estimate.stationary and "zvu" in self.settings.aids:
            estimate.gathered = None
            return False
        self.gather(estimate, epoch)
        if epoch.end_ns // _AVERAGING_NS == epoch.start_ns // _AVERAGING_NS:
            return False
        fused = super().fuse(estimate, epoch, reading)
        estimate.gathered = None
        return fused

    def gather(self, estimate: Estimate, epoch: Epoch) -> None:
        """Adds this epoch to the running sums."""
        sums = epoch.duration_s * _instant(estimate.nav, estimate.values, estimate.rate_body, estimate.load_body)
        if estimate.gathered is not None:
            sums += _carried(estimate.gathered, estimate.corrections, estimate.transition)
        estimate.gathered, estimate.corrections = sums, _NO_CORRECTIONS

    def observe(self, estimate: Estimate, epoch: Epoch, reading: None) -> Observation | None:
        if estimate.gathered is None:
            return None
        vehicle, duration_s = self.settings.vehicle, estimate.gathered[0, _DURATION]
        mean = estimate.gathered / duration_s
        forward, (yaw_rate, pitch_rate) = mean[0, _FORWARD], mean[:, _TURNING].tolist()
        slip_rad = math.hypot(_WANDER_RAD, _SLIP_SPREAD_RAD_M_S2 * forward * yaw_rate)
        sideways = math.hypot(vehicle.constraint_sigma, slip_rad * forward, vehicle.skid_m * yaw_rate)
        vertical = math.hypot(
            _SPRING_SHARE * vehicle.constraint_sigma, _BOUNCE_RAD * forward, _PITCH_CENTRE_M * pitch_rate
        )
        # What the linearisation leaves out while mounting and velocity are both uncertain.
        spreads = estimate.covariance.diagonal()
        unsure = spreads[layout.MOUNTING].max() * spreads[layout.VELOCITY].sum()
        # Only the sideways row may tighten: a tight vertical one brings back some of the shrinking of the speed.
        factor = estimate.status(self.name).noise_factor
        variance = np.array((sideways**2 * factor, vertical**2 * max(factor, 1.0))) + unsure
        return Observation(
            mean[:, _RESIDUAL].copy(),
            mean[:, : layout.SIZE].copy(),
            variance,
            max(_AVERAGING_NS / NS_PER_S / duration_s, 1.0),
        )

    def recover(self, estimate: Estimate, observation: Observation, reading: None) -> bool:
        """No skid lasts this long: the velocity has gone wrong, or the IMU has been knocked."""
        if self.rejected_for_s(estimate) < _PATIENCE_S:
            return False
        knock_rad = 0.25 * math.radians(self.settings.vehicle.mounting_sigma_deg)
        estimate.loosen(layout.VELOCITY, np.full(3, observation.residual @ observation.residual))
        estimate.loosen(layout.MOUNTING, np.full(2, knock_rad**2))
        return True


@kernel
def _instant(nav: Array, values: Array, rate_body: Array, load_body: Array) -> Array:
    """The sideways and the vertical row of the running sums, per second."""
    velocity, by_state = axle_velocity(nav, values, rate_body)
    vehicle_from_body, mounting_axes = mounting(values)
    load, load_by_state = vehicle_from_body @ load_body, vehicle_from_body @ force_jacobian(values, load_body)
    load_by_state[:, layout.MOUNTING] = -skew(load) @ mounting_axes
    rows = np.ones((2, _DURATION + 1))
    # Tyres slip outward in a corner, and the nose lifts on its springs under acceleration.
    for row, gain in enumerate((layout.SLIP_GAIN, layout.PITCH_GAIN)):
        angle_rad = values[gain] * load[1 - row]
        rows[row, : layout.SIZE] = (
            by_state[1 + row] + angle_rad * by_state[0] + values[gain] * velocity[0] * load_by_state[1 - row]
        )
        rows[row, gain] = load[1 - row] * velocity[0]
        rows[row, _RESIDUAL] = -velocity[1 + row] - angle_rad * velocity[0]
        rows[row, _FORWARD], rows[row, _TURNING] = velocity[0], rate_body[2 - row]
    return rows


@kernel
def _carried(sums: Array, corrections: Array, transition: Array) -> Array:
    """The sums of an epoch ago, restated for the present error state."""
    carried = sums.copy()
    on_navigation = sums[:, layout.NAVIGATION].copy()
    # Over one epoch the transition is so near the identity that I − (Φ − I) inverts it.
    carried[:, : layout.SIZE] -= on_navigation @ transition
    carried[:, layout.NAVIGATION] += on_navigation
    carried[:, _RESIDUAL] -= carried[:, : layout.SIZE].copy() @ corrections
    return carried
