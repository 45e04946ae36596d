"""The prediction step: the estimate follows the IMU, and its covariance follows the error equations."""

import math

import numpy as np

from ins_aided.fusion.ekf import noise
from ins_aided.fusion.ekf.carrier import carry, packed_carrier
from ins_aided.fusion.ekf.error_equations import imu_noise_in_errors, propagate, put_error_rates, put_transition
from ins_aided.fusion.ekf.estimate import Estimate, Motion, earth_rate_in_use
from ins_aided.fusion.ekf.imu_errors import calibrated, calibrated_force, calibrated_rate
from ins_aided.fusion.ekf.journal import Prediction
from ins_aided.fusion.ekf.states import NO_STATES
from ins_aided.fusion.layout import NAVIGATION, POSITION
from ins_aided.geometry.arrays import overwrite, paste
from ins_aided.geometry.matrices import applied
from ins_aided.geometry.tuples import Vector, plus, put_vector, scaled, vector_at
from ins_aided.kernels import Array, Indices, Packed, kernel, kernel_part
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import Stamps
from ins_aided.strapdown.mechanisation import ecef_from_nav_in, integrate, midway, velocity_in

_TRAIL_S = 1.5
_SPRING_TIME_S = 0.15


def predict(estimate: Estimate, epoch: Epoch, process: Packed, unused: Indices = NO_STATES) -> None:
    """The errors of the `unused` states do not drive the estimate, since a stand-in has replaced their sensor."""
    rows, shape = slice(epoch.first_row, epoch.stop_row), (NAVIGATION.stop, estimate.states.size)
    estimate.error_rates, estimate.transition = np.zeros(shape), np.empty(shape)
    stamps_ns, signals = epoch.all_stamps_ns[rows], epoch.all_signals[rows]
    estimate.trail, estimate.rate_body_rad_s, estimate.load_body = _predict(
        estimate.motion,
        estimate.covariance,
        estimate.transition,
        stamps_ns,
        signals,
        epoch.mean,
        process,
        packed_carrier(estimate),
        unused,
    )
    estimate.stamp_ns = epoch.end_ns
    if estimate.journal is not None:
        estimate.journal.append(Prediction(estimate.transition))


def coasted(estimate: Estimate, epoch: Epoch, from_row: int, to_row: int) -> Estimate:
    """A copy carried between two of the epoch's samples, for output between epochs. Its covariance stays."""
    later, taken = estimate.checkpoint(), slice(epoch.first_row + from_row - 1, epoch.first_row + to_row + 1)
    stamps_ns, signals = epoch.all_stamps_ns[taken], epoch.all_signals[taken]
    later.nav, later.rate_body_rad_s = _coast(later.motion, stamps_ns, signals)
    later.stamp_ns = stamps_ns.item(-1)
    return later


@kernel
def _coast(packed: Packed, stamps_ns: Stamps, signals: Array) -> tuple[Array, Vector]:
    """The state at the last sample, and the rate there."""
    motion = Motion(*packed)
    nav, (rate, force) = motion.nav, calibrated(motion.values, signals)
    earth_rate_ecef = applied(ecef_from_nav_in(nav), earth_rate_in_use(nav, motion.values, motion.georeferenced))
    return integrate(nav, stamps_ns, rate, force, earth_rate_ecef, motion.north_slaved), vector_at(rate[-1], 0)


@kernel
def _predict(
    packed: Packed,
    covariance: Array,
    transition: Array,
    stamps_ns: Stamps,
    signals: Array,
    mean: Array,
    process: Packed,
    carrier: Packed,
    unused: Indices,
) -> tuple[Array, Vector, Vector]:
    """Changes the arrays of the first three in place. Gives the trail, the rate and the load."""
    motion = Motion(*packed)
    nav, values, rates = motion.nav, motion.values, motion.error_rates
    duration_s = float(stamps_ns[-1] - stamps_ns[1]) * 1e-9
    later = _coast(packed, stamps_ns, signals)[0]

    rate, force = calibrated_rate(values, vector_at(mean, 0)), calibrated_force(values, vector_at(mean, 3))
    earth_rate = earth_rate_in_use(nav, values, motion.georeferenced)
    put_error_rates(rates, midway(nav, later), values, rate, force, earth_rate, motion.north_slaved)
    for state in unused:
        for row in range(NAVIGATION.stop):
            rates[row, state] = 0.0
    put_transition(transition, rates, duration_s)
    imu_variance, walk_variance = noise.variances(noise.ProcessNoise(*process), duration_s)
    imu_noise = imu_noise_in_errors(rates, imu_variance, duration_s)
    if carrier[4]:
        carry(nav, later, values, transition, carrier, motion.north_slaved)
        for row in range(POSITION.start, POSITION.stop):
            for column in range(NAVIGATION.stop):
                imu_noise[row, column] = imu_noise[column, row] = 0.0
    propagate(covariance, transition, imu_noise, walk_variance)

    acceleration = scaled(plus(velocity_in(later), velocity_in(nav), -1.0), 1.0 / duration_s)
    load = plus(motion.load_body, plus(force, motion.load_body, -1.0), 1.0 - math.exp(-duration_s / _SPRING_TIME_S))
    overwrite(nav, later)
    return _extended(motion.trail, duration_s, acceleration), rate, load


@kernel_part
def _extended(trail: Array, duration_s: float, acceleration: Vector) -> Array:
    kept, span_s = 0, 0.0
    while kept < len(trail) and span_s < _TRAIL_S:
        kept, span_s = kept + 1, span_s + trail[kept, 0]
    longer = np.empty((kept + 1, 4))
    longer[0, 0] = duration_s
    put_vector(longer, 0, 1, acceleration)
    paste(longer, 1, 0, trail[:kept])
    return longer
