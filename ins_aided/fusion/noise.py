"""Process noise, taken from how much the IMU shakes and from how much the filter then has to correct.

Shaking harms an IMU through aliasing, non-linearity and g-sensitivity, none of which a data sheet or a bench test
shows. It is first taken as white noise. The tilt corrections then show how far off that guess is.
"""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.ride import Ride
from ins_aided.fusion.estimate import Estimate
from ins_aided.kernels import Array, Packed, kernel_part
from ins_aided.sensors.epochs import GAP_S, Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.settings import Settings

# Of the shaking, some is real motion, which is integrated correctly.
_HARMFUL_SHARE = np.array([0.5, 0.5, 1.0, 0.5, 0.5, 0.5])
# Rectified vibration moves the biases. After 1/rate seconds, that outweighs the white noise.
_RECTIFYING_RATES_HZ = np.array([0.003] * 3 + [0.1] * 3)
# In a gap, the vehicle may have turned or braked unseen.
_UNSEEN = np.array((0.02, 0.02, 0.05, 0.5, 0.5, 0.3))  # rad/s and m/s², per √s of gap

_REVIEW_NS = 8 * NS_PER_S
_REVIEW_PACE, _STOP_PACE = 0.15, 0.5  # a stop shows the drift of the whole stretch before it
_LEAST_FACTOR, _LARGEST_FACTOR = 0.03, 10.0
_LEVEL_AXES = np.array((1.0, 1.0, 0.0, 1.0, 1.0, 0.0))


class ProcessNoise(NamedTuple):
    """Of one epoch."""

    white: tuple[float, float]  # the gyros' and the accelerometers' noise density at rest
    variance_per_s: Array  # that each state gains by itself
    shake: Array
    shake_factor: float
    sample_period_s: float
    longest_step_s: float
    creep_m2: float  # tyres creep and the path is not quite straight, which no wheel speed shows


class Review(NamedTuple):
    shake_factor: float = 1.0  # how much more the shaking harms the tilt than was assumed
    sums: tuple[float, ...] = (0.0, 0.0, 0.0)  # at the last review: the tilt corrections, and their expected square


def process_noise(estimate: Estimate, epoch: Epoch, settings: Settings) -> Packed:
    return (
        (float(settings.imu.gyro_noise) ** 2, float(settings.imu.accel_noise) ** 2),
        estimate.states.variance_per_s,
        epoch.shake,
        estimate.recall(Review).shake_factor,
        epoch.sample_period_s,
        epoch.longest_step_s,
        settings.vehicle.creep_m * estimate.speed_m_s * epoch.duration_s if estimate.has_odometry(2.0) else 0.0,
    )


def review_noise(estimate: Estimate, epoch: Epoch) -> None:
    """Over several seconds the tilt corrections add up to the true drift, however the filter is tuned."""
    if epoch.end_ns // _REVIEW_NS == epoch.start_ns // _REVIEW_NS:
        return
    (factor, before), ride = estimate.recall(Review), estimate.recall(Ride.Memory)
    sums = (*estimate.corrections[:2].tolist(), estimate.tilt_variance_removed)
    about_x, about_y, expected = (now - then for now, then in zip(sums, before, strict=True))
    watched = estimate.is_placed(2.0) or estimate.has_odometry(2.0)
    stop_ns = estimate.status("zvu").trusted_since_ns
    stopped = stop_ns is not None and epoch.end_ns - stop_ns < _REVIEW_NS and ride.moving_shake > 0.0
    if expected > 0.0 and (ride.top_speed_m_s > 0.0 or (stopped and not watched)):
        ratio = min((about_x**2 + about_y**2) / expected, 9.0)
        pace = _STOP_PACE if stopped and not watched else _REVIEW_PACE
        # The wheel constraint alone hardly shows pitch, so its small corrections are no sign of a small drift.
        least = _LEAST_FACTOR if watched or stopped else min(factor, 1.0)
        factor = min(max(factor * math.exp(pace * (ratio - 1.0)), least), _LARGEST_FACTOR)
    estimate.remember(Review(factor, sums))


@kernel_part
def variances(noise: ProcessNoise, duration_s: float) -> tuple[Array, Array]:
    """Over an epoch: that of the six increments, and that which each state gains by itself."""
    white, variance_per_s, shake, shake_factor, sample_period_s, longest_step_s, creep_m2 = noise
    imu_variance, walk_variance = np.empty(6), variance_per_s * duration_s
    for axis in range(6):
        density = shake[axis] * min(sample_period_s, GAP_S) * (1.0 + (shake_factor - 1.0) * _LEVEL_AXES[axis])
        imu_variance[axis] = (white[axis // 3] + _HARMFUL_SHARE[axis] * density) * duration_s
        if longest_step_s > GAP_S:
            imu_variance[axis] += _UNSEEN[axis] ** 2 * longest_step_s**3
        walk_variance[layout.GYRO_BIAS.start + axis] += _RECTIFYING_RATES_HZ[axis] ** 2 * density * duration_s
    for state in range(layout.POSITION.start, layout.POSITION.stop):
        walk_variance[state] += creep_m2
    return imu_variance, walk_variance
