"""The non-holonomic constraint: the unsteered axle moves neither sideways nor vertically.

The constraint holds on average, not at each instant, because the body rocks on its springs. Fused at each instant,
that rocking would look like a measure of the forward speed and shrink it. So it is averaged first.
"""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.axle import axle_velocity, put_mounting_columns, vehicle_from_body_in
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.imu_errors import put_accel_columns
from ins_aided.fusion.update import Observation
from ins_aided.geometry.arrays import add_to, columns, paste
from ins_aided.geometry.matrices import applied, crossed_with
from ins_aided.geometry.tuples import Vector
from ins_aided.kernels import Array, kernel, kernel_part
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.strapdown.mechanisation import nav_from_body_in, velocity_in

_AVERAGING_NS = NS_PER_S // 2  # about one swing of a body on its springs
# Sideways, wind and camber steer the tyres a little, and their slip is not quite in proportion to the load.
_WANDER_RAD, _SLIP_SPREAD_RAD_M_S2 = 0.002, 0.002
# Upward, springs give more than tyres do, and the body pitches about a point between the axles.
_SPRING_SHARE, _BOUNCE_RAD, _PITCH_CENTRE_M = 3.0, 0.005, 1.0
_PATIENCE_S = 5.0
_NO_CORRECTIONS = np.zeros(layout.SIZE)
# Columns of the running sums, after those of the Jacobian.
_RESIDUAL, _FORWARD, _TURNING, _DURATION = range(layout.SIZE, layout.SIZE + 4)
_NO_SUMS = np.zeros((2, _DURATION + 1))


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
        estimate.gathered = (_NO_SUMS if estimate.gathered is None else estimate.gathered).copy()
        _gather(
            estimate.gathered,
            estimate.corrections,
            estimate.transition,
            estimate.nav,
            estimate.values,
            estimate.rate_body_rad_s,
            estimate.load_body,
            epoch.duration_s,
        )
        estimate.corrections = _NO_CORRECTIONS

    def observe(self, estimate: Estimate, epoch: Epoch, reading: None) -> Observation | None:
        if estimate.gathered is None:
            return None
        vehicle, duration_s = self.settings.vehicle, estimate.gathered.item(0, _DURATION)
        mean = estimate.gathered / duration_s
        forward, yaw_rate, pitch_rate = mean.item(0, _FORWARD), mean.item(0, _TURNING), mean.item(1, _TURNING)
        slip_rad = math.hypot(_WANDER_RAD, _SLIP_SPREAD_RAD_M_S2 * forward * yaw_rate)
        sideways = math.hypot(vehicle.constraint_sigma, slip_rad * forward, vehicle.skid_m * yaw_rate)
        vertical = math.hypot(
            _SPRING_SHARE * vehicle.constraint_sigma, _BOUNCE_RAD * forward, _PITCH_CENTRE_M * pitch_rate
        )
        # What the linearisation leaves out while mounting and velocity are both uncertain.
        unsure = max(estimate.variances(layout.MOUNTING)) * sum(estimate.variances(layout.VELOCITY))
        # Only the sideways row may tighten: a tight vertical one brings back some of the shrinking of the speed.
        factor = estimate.status(self.name).noise_factor
        variance = np.array((sideways**2 * factor + unsure, vertical**2 * max(factor, 1.0) + unsure))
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
def _gather(
    sums: Array,
    corrections: Array,
    transition: Array,
    nav: Array,
    values: Array,
    rate_body: Vector,
    load_body: Vector,
    duration_s: float,
) -> None:
    _carry(sums, corrections, transition)
    add_to(sums, _instant(nav, values, rate_body, load_body), duration_s)


@kernel_part
def _instant(nav: Array, values: Array, rate_body: Vector, load_body: Vector) -> Array:
    """The sideways and the vertical row of the running sums, per second."""
    velocity, by_state = axle_velocity(velocity_in(nav), nav_from_body_in(nav), values, rate_body)
    vehicle_from_body, load_by_state = vehicle_from_body_in(values), np.zeros((3, layout.SIZE))
    load = applied(vehicle_from_body, load_body)
    put_accel_columns(load_by_state, 0, vehicle_from_body, values, load_body)
    put_mounting_columns(load_by_state, 0, crossed_with(load), values)
    rows = np.zeros((2, _DURATION + 1))
    # Tyres slip outward in a corner, and the nose lifts on its springs under acceleration.
    for row in range(2):
        gain = (layout.SLIP_GAIN, layout.PITCH_GAIN)[row]
        angle_rad, jacobian = values[gain] * load[1 - row], rows[row, : layout.SIZE]
        add_to(jacobian, by_state[1 + row], 1.0)
        add_to(jacobian, by_state[0], angle_rad)
        add_to(jacobian, load_by_state[1 - row], values[gain] * velocity[0])
        jacobian[gain] = load[1 - row] * velocity[0]
        rows[row, _RESIDUAL] = -velocity[1 + row] - angle_rad * velocity[0]
        rows[row, _FORWARD], rows[row, _TURNING], rows[row, _DURATION] = velocity[0], rate_body[2 - row], 1.0
    return rows


@kernel_part
def _carry(sums: Array, corrections: Array, transition: Array) -> None:
    """Restates the sums of an epoch ago for the present error state."""
    jacobian, on_navigation = columns(sums, 0, layout.SIZE), columns(sums, 0, layout.NAVIGATION.stop)
    # Over one epoch the transition is so near the identity that I − (Φ − I) inverts it.
    add_to(jacobian, on_navigation @ transition, -1.0)
    for row in range(2):
        add_to(jacobian[row, : layout.NAVIGATION.stop], on_navigation[row], 1.0)
        sums[row, _RESIDUAL] -= jacobian[row] @ corrections
    paste(sums, 0, 0, jacobian)
