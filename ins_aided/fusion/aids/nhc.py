"""The non-holonomic constraint: the unsteered axle moves neither sideways nor vertically.

The constraint holds on average, not at each instant, because the body rocks on its springs. Fused at each instant,
that rocking would look like a measure of the forward speed and shrink it. So it is averaged first.
"""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid, Provides
from ins_aided.fusion.aids.axle import axle_velocity
from ins_aided.fusion.aids.wheel import skid_m_s
from ins_aided.fusion.antenna_offset import antenna_doubt_m
from ins_aided.fusion.ekf.estimate import Estimate, Motion
from ins_aided.fusion.ekf.imu_errors import put_accel_columns
from ins_aided.fusion.ekf.mounting import put_mounting_columns, vehicle_from_body_in
from ins_aided.fusion.ekf.provides import PRECISE
from ins_aided.fusion.ekf.states import DEGREES, Quantity, State
from ins_aided.fusion.ekf.update import Observation
from ins_aided.geometry.arrays import add_to, columns, paste
from ins_aided.geometry.matrices import applied, crossed_with
from ins_aided.kernels import Array, Packed, kernel, kernel_part
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.strapdown.mechanisation import nav_from_body_in, velocity_in

_AVERAGING_NS = NS_PER_S // 2  # about one swing of a body on its springs
# Sideways, wind and camber steer the tyres a little, and their slip is not quite in proportion to the load.
_WANDER_RAD, _SLIP_SPREAD_RAD_M_S2 = 0.002, 0.002
# Upward, springs give more than tyres do, and the body pitches about a point between the axles.
_SPRING_SHARE, _BOUNCE_RAD, _PITCH_CENTRE_M = 3.0, 0.005, 1.0
_GAINS = -0.02, 0.05  # rad per m/s²: 3° for a tenth of g is more than tyres or springs give
_FREE_M_S = 100.0  # a sigma that says nothing
# Columns of the running sums. Those of the Jacobian follow.
_RESIDUAL, _FORWARD, _TURNING, _DURATION, _JACOBIAN = range(5)


class NonHolonomic(Aid[Epoch]):
    name, takes, switch = "nhc", Epoch, "nhc"
    provides, sensor = Provides.CONSTRAINT, "vehicle"
    shown_as = Quantity("No sideways or vertical slip", "m/s", ("sideways", "vertical"))
    gate_sigmas = 8.0
    spared = layout.ALL_SCALES
    noise_factors = (0.3, 25.0)

    slip_gain = State(
        initial="vehicle.slip_gain",
        prior="vehicle.slip_gain",
        within=_GAINS,
        saved_as="slip_gain",
        shown_as=Quantity("Tyre slip in corners", "° per m/s²", scale=DEGREES),
        shown_by=PRECISE,
    )
    pitch_gain = State(
        initial="vehicle.pitch_gain",
        prior="vehicle.pitch_gain",
        within=_GAINS,
        saved_as="pitch_gain",
        shown_as=Quantity("Pitch on the springs", "° per m/s²", scale=DEGREES),
        shown_by=PRECISE,
    )

    class Memory(NamedTuple):
        sums: Array = np.zeros((2, 0))
        # Of the estimate, when they were last added to.
        corrections: Array = np.zeros(0)
        breaks: int = -1
        complete: bool = False

    def prepare(self, estimate: Estimate, epoch: Epoch, reading: Epoch) -> bool:
        stands = estimate.is_backed(Provides.NO_MOTION, 0.0)
        if stands or estimate.recall(self.Memory).complete:
            estimate.remember(self.Memory())
        if not stands:
            self.gather(estimate, epoch)
        return estimate.recall(self.Memory).complete

    def gather(self, estimate: Estimate, epoch: Epoch) -> None:
        """Adds this epoch to the running sums."""
        (sums, corrections, breaks, _), size = estimate.recall(self.Memory), estimate.states.size
        if breaks != estimate.breaks:
            sums, corrections = np.zeros((2, _JACOBIAN + size)), estimate.corrections
        elif joined := size - len(corrections):
            sums, corrections = np.pad(sums, ((0, 0), (0, joined))), np.pad(corrections, (0, joined))
        places = estimate.states.places
        gains = places[self.slip_gain].start, places[self.pitch_gain].start
        corrected = estimate.corrections, corrections
        sums = _gathered(sums, corrected, estimate.transition, estimate.motion, gains, epoch.duration_s)
        complete = epoch.end_ns // _AVERAGING_NS != epoch.start_ns // _AVERAGING_NS
        estimate.remember(self.Memory(sums, estimate.corrections, estimate.breaks, complete))

    def observe(self, estimate: Estimate, epoch: Epoch, reading: Epoch) -> Observation:
        vehicle, sums = self.settings.vehicle, estimate.recall(self.Memory).sums
        duration_s = sums.item(0, _DURATION)
        mean = sums / duration_s
        forward, yaw_rate, pitch_rate = mean.item(0, _FORWARD), mean.item(0, _TURNING), mean.item(1, _TURNING)
        slip_rad = math.hypot(_WANDER_RAD, _SLIP_SPREAD_RAD_M_S2 * forward * yaw_rate)
        # Where base_link is in doubt, so is the IMU's distance from the axle.
        swing_m_s = math.hypot(skid_m_s(estimate, forward, yaw_rate), antenna_doubt_m(estimate) * yaw_rate)
        sideways = math.hypot(vehicle.constraint_sigma, slip_rad * forward, swing_m_s)
        vertical = math.hypot(
            _SPRING_SHARE * vehicle.constraint_sigma, _BOUNCE_RAD * forward, _PITCH_CENTRE_M * pitch_rate
        )
        # What the linearisation leaves out while mounting and velocity are both uncertain.
        unsure = max(estimate.variances(layout.MOUNTING)) * sum(estimate.variances(layout.VELOCITY))
        # Only the sideways row may tighten: a tight vertical one brings back some of the shrinking of the speed.
        factor = estimate.status(self.name).noise_factor
        variance = np.array((sideways**2 * factor + unsure, vertical**2 * max(factor, 1.0) + unsure))
        repeats = max(_AVERAGING_NS / NS_PER_S / duration_s, 1.0)
        if vehicle.sideways:
            variance[0] = _FREE_M_S**2
        return Observation(mean[:, _RESIDUAL].copy(), mean[:, _JACOBIAN:].copy(), variance, repeats)


@kernel
def _gathered(
    before: Array,
    corrected: tuple[Array, Array],
    transition: Array,
    motion: Packed,
    gains: tuple[int, int],
    duration_s: float,
) -> Array:
    """`corrected` has the sum of all corrections now, and as it was an epoch ago."""
    sums = before.copy()
    _carry(sums, corrected[0] - corrected[1], transition)
    add_to(sums, _instant(Motion(*motion), gains), duration_s)
    return sums


@kernel_part
def _instant(motion: Motion, gains: tuple[int, int]) -> Array:
    """The sideways and the vertical row of the running sums, per second."""
    nav, values, rate_body, load_body = motion.nav, motion.values, motion.rate_body, motion.load_body
    velocity, by_state = axle_velocity(velocity_in(nav), nav_from_body_in(nav), values, rate_body)
    vehicle_from_body, load_by_state = vehicle_from_body_in(values), np.zeros((3, len(values)))
    load = applied(vehicle_from_body, load_body)
    put_accel_columns(load_by_state, 0, vehicle_from_body, values, load_body)
    put_mounting_columns(load_by_state, 0, crossed_with(load), values)
    rows = np.zeros((2, _JACOBIAN + len(values)))
    # Tyres slip outward in a corner, and the nose lifts on its springs under acceleration.
    for row in range(2):
        gain = gains[row]
        angle_rad, jacobian = values[gain] * load[1 - row], rows[row, _JACOBIAN:]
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
    jacobian = columns(sums, _JACOBIAN, sums.shape[1])
    on_navigation = columns(jacobian, 0, layout.NAVIGATION.stop)
    # Over one epoch the transition is so near the identity that I − (Φ − I) inverts it.
    add_to(jacobian, on_navigation @ transition, -1.0)
    for row in range(2):
        add_to(jacobian[row, : layout.NAVIGATION.stop], on_navigation[row], 1.0)
        sums[row, _RESIDUAL] -= jacobian[row] @ corrections
    paste(sums, 0, _JACOBIAN, jacobian)
