"""The prediction step: the estimate follows the IMU, and its covariance follows the error equations."""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.journal import Prediction
from ins_aided.fusion.layout import ATTITUDE, NAVIGATION, POSITION, VELOCITY
from ins_aided.geometry.earth import SEMI_MAJOR_AXIS_M, normal_gravity
from ins_aided.geometry.rotations import skew
from ins_aided.geometry.tuples import vector_at
from ins_aided.kernels import Array, kernel
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import ImuSamples, Stamps
from ins_aided.strapdown.mechanisation import (
    HEIGHT,
    ecef_from_nav_of,
    frame_turn,
    integrate,
    nav_from_body_of,
    velocity_of,
)

_TRAIL_S = 1.5
_SPRING_TIME_S = 0.15


def predict(estimate: Estimate, epoch: Epoch, imu_variance: Array, walk_variance: Array) -> None:
    """`imu_variance` is that of the angle and velocity increments; `walk_variance` is added to each state's."""
    samples = epoch.samples
    (
        estimate.nav,
        estimate.covariance,
        estimate.error_rates,
        estimate.transition,
        estimate.trail,
        estimate.rate_body,
        force_body,
    ) = _predict(
        estimate.nav,
        estimate.values,
        estimate.covariance,
        estimate.trail,
        samples.stamps_ns,
        samples.gyro,
        samples.accel,
        epoch.mean,
        estimate.earth_rate_nav,
        imu_variance,
        walk_variance,
        estimate.north_slaved,
    )
    settled = 1.0 - math.exp(-epoch.duration_s / _SPRING_TIME_S)
    estimate.load_body = estimate.load_body + (force_body - estimate.load_body) * settled
    estimate.stamp_ns = epoch.end_ns
    estimate.record(Prediction(estimate.transition))


def coasted(estimate: Estimate, samples: ImuSamples) -> Estimate:
    """A copy carried from the second of these samples to the last, for output between epochs. Its covariance stays."""
    later = estimate.checkpoint()
    rate, force = calibrated(estimate.values, samples.gyro, samples.accel)
    earth_rate_ecef = ecef_from_nav_of(estimate.nav) @ estimate.earth_rate_nav
    later.nav = integrate(estimate.nav, samples.stamps_ns, rate, force, earth_rate_ecef, estimate.north_slaved)
    later.stamp_ns, later.rate_body = int(samples.stamps_ns[-1]), rate[-1]
    return later


@kernel
def calibrated(values: Array, gyro: Array, accel: Array) -> tuple[Array, Array]:
    """Rows of rate and of specific force, less the errors that have been estimated."""
    unbiased = gyro - values[layout.GYRO_BIAS]
    rate = unbiased * (1.0 + values[layout.GYRO_SCALE])
    rate[:, :2] += unbiased[:, 2:] * values[layout.GYRO_COUPLING]
    return rate, (accel - values[layout.ACCEL_BIAS]) * (1.0 + values[layout.ACCEL_SCALE])


@kernel
def rate_jacobian(values: Array, rate_body: Array) -> Array:
    """How the calibrated rate depends on the error state."""
    jacobian = np.zeros((3, layout.SIZE))
    bias, scale, coupling = layout.GYRO_BIAS.start, layout.GYRO_SCALE.start, layout.GYRO_COUPLING.start
    about_z = rate_body[2] / (1.0 + values[scale + 2])
    for axis in range(3):
        share = values[coupling + axis] if axis < 2 else 0.0
        jacobian[axis, bias + 2] = -share
        jacobian[axis, bias + axis] = -1.0 - values[scale + axis]
        jacobian[axis, scale + axis] = (rate_body[axis] - share * about_z) / (1.0 + values[scale + axis])
        if axis < 2:
            jacobian[axis, coupling + axis] = about_z
    return jacobian


@kernel
def force_jacobian(values: Array, force_body: Array) -> Array:
    """How the calibrated specific force depends on the error state."""
    jacobian = np.zeros((3, layout.SIZE))
    for axis in range(3):
        gain = 1.0 + values[layout.ACCEL_SCALE.start + axis]
        jacobian[axis, layout.ACCEL_BIAS.start + axis] = -gain
        jacobian[axis, layout.ACCEL_SCALE.start + axis] = force_body[axis] / gain
    return jacobian


@kernel
def error_rates(
    nav: Array, values: Array, rate_body: Array, force_body: Array, earth_rate_nav: Array, north_slaved: bool
) -> Array:
    """The derivative of the nine navigation errors, as a matrix on the whole error state."""
    nav_from_body, velocity = nav_from_body_of(nav), velocity_of(nav)
    pole = vector_at(ecef_from_nav_of(nav)[2], 0)
    transport = skew(np.array(frame_turn(pole, nav[HEIGHT], vector_at(velocity, 0), north_slaved)))
    earth, moving = skew(earth_rate_nav), skew(velocity)
    gravity = normal_gravity(pole[2], nav[HEIGHT])

    turning = nav_from_body @ rate_jacobian(values, rate_body)
    turning[:, layout.EARTH_RATE] -= np.eye(3)
    rates = np.zeros((9, layout.SIZE))
    rates[ATTITUDE] = turning
    rates[ATTITUDE, ATTITUDE] = -earth - transport
    rates[VELOCITY] = moving @ turning + nav_from_body @ force_jacobian(values, force_body)
    rates[VELOCITY, layout.EARTH_RATE] = moving
    rates[VELOCITY, ATTITUDE] = skew(np.array((0.0, 0.0, -gravity))) + moving @ earth
    rates[VELOCITY, VELOCITY] = -2.0 * earth - transport
    rates[VELOCITY, POSITION] = np.diag(np.array((-1.0, -1.0, 2.0)) * gravity / SEMI_MAJOR_AXIS_M)
    rates[POSITION, ATTITUDE] = -moving
    rates[POSITION, VELOCITY] = np.eye(3)
    rates[POSITION, POSITION] = -transport
    return rates


@kernel
def transition(rates: Array, duration_s: float) -> Array:
    """The navigation rows of the transition matrix. Third order, as gyro bias needs three steps to reach position."""
    term = rates * duration_s
    own = term[:, NAVIGATION].copy()
    total = term + own @ (0.5 * term + own @ term / 6.0)
    total[:, NAVIGATION] += np.eye(9)
    return total


@kernel
def _midway(before: Array, after: Array) -> Array:
    middle = 0.5 * (before + after)
    for start in (0, 8):
        middle[start : start + 4] /= math.sqrt((middle[start : start + 4] ** 2).sum())
    return middle


@kernel
def _predict(
    nav: Array,
    values: Array,
    covariance: Array,
    trail: Array,
    stamps_ns: Stamps,
    gyro: Array,
    accel: Array,
    mean: Array,
    earth_rate_nav: Array,
    imu_variance: Array,
    walk_variance: Array,
    north_slaved: bool,
) -> tuple[Array, Array, Array, Array, Array, Array, Array]:
    duration_s = (stamps_ns[-1] - stamps_ns[1]) * 1e-9
    rate, force = calibrated(values, gyro, accel)
    later = integrate(nav, stamps_ns, rate, force, ecef_from_nav_of(nav) @ earth_rate_nav, north_slaved)

    rate, force = calibrated(values, mean[:3].reshape(1, 3), mean[3:].reshape(1, 3))
    middle = _midway(nav, later)
    rates = error_rates(middle, values, rate[0], force[0], earth_rate_nav, north_slaved)
    step = transition(rates, duration_s)
    # White noise enters as the biases do, on average halfway through the epoch.
    entry = rates[:, layout.GYRO_BIAS.start : layout.ACCEL_BIAS.stop].copy()
    entry += 0.5 * duration_s * rates[:, NAVIGATION].copy() @ entry
    moved = step @ covariance
    grown = covariance + np.diag(walk_variance)
    grown[NAVIGATION] = moved
    grown[:, NAVIGATION] = moved.T
    corner = moved @ step.T + (entry * imu_variance) @ entry.T + np.diag(walk_variance[NAVIGATION])
    grown[NAVIGATION, NAVIGATION] = 0.5 * (corner + corner.T)

    kept = min(int(np.searchsorted(np.cumsum(trail[:, 0]), _TRAIL_S)) + 1, len(trail))
    longer = np.empty((kept + 1, 4))
    longer[0, 0], longer[0, 1:] = duration_s, (velocity_of(later) - velocity_of(nav)) / duration_s
    longer[1:] = trail[:kept]
    return later, grown, rates, step, longer, rate[0], force[0]
