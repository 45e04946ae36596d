"""Process noise, taken from how much the IMU shakes and from how much the filter then has to correct.

Shaking harms an IMU through aliasing, non-linearity and g-sensitivity, none of which a data sheet or a bench test
shows. It is first taken as white noise. The tilt corrections then show how far off that guess is.
"""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.ride import Ride
from ins_aided.fusion.aids.wheel import skidding
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.supervisor.grade import Grade
from ins_aided.geometry.tuples import ZERO, Vector, vector_at
from ins_aided.kernels import Array, Packed, kernel_part
from ins_aided.sensors.epochs import GAP_S, Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.settings import Settings

# Of the shaking, some is real motion, which is integrated correctly.
_HARMFUL_SHARE = np.array([0.5, 0.5, 1.0, 0.5, 0.5, 0.5])
# Rectified vibration moves the biases. After 1/rate seconds, that outweighs the white noise.
_RECTIFYING_RATES_HZ = np.array([0.003] * 3 + [0.1] * 3)
# Variance per metre rolled. Tyres creep and the path is not quite straight, which no wheel speed shows.
_CREEP_M = 0.002
# In a gap, the vehicle may have turned or braked unseen.
_UNSEEN = np.array((0.02, 0.02, 0.05, 0.5, 0.5, 0.3))  # rad/s and m/s², per √s of gap

_SLOW_M_S, _SPOT_TURN_RAD_S = 2.0, 0.3

_REVIEW_NS = 8 * NS_PER_S
_REVIEW_PACE, _STOP_PACE = 0.15, 0.5  # a stop shows the drift of the whole stretch before it
_LEAST_FACTOR, _FIRST_FACTOR, _LARGEST_FACTOR = 0.03, 3.0, 10.0
_TREND_KEPT, _DRIFT_PACE, _LARGEST_TREND_SQUARE = math.exp(-1.0 / 8.0), 0.05, 16.0  # from second to second
_DRIFT_FACTORS = 0.1, 1000.0
_LEVEL_AXES = np.array((1.0, 1.0, 0.0, 1.0, 1.0, 0.0))


class ProcessNoise(NamedTuple):
    """Of one epoch."""

    white: tuple[float, float]  # the gyros' and the accelerometers' noise density at rest
    variance_per_s: Array  # that each state gains by itself
    shake: Array
    shake_factor: float
    drift_factors: Vector
    sample_period_s: float
    longest_step_s: float
    rolled_m: float  # on measured wheels; it counts for less where they do not skid


class Review(NamedTuple):
    shake_factor: float = 1.0
    first_factor: float = _FIRST_FACTOR  # what is left of the wide start; only small corrections bring it down
    sums: tuple[float, ...] = (0.0, 0.0, 0.0)  # at the last review: the tilt corrections, and their expected square


class Drift(NamedTuple):
    factors: Vector = (1.0, 1.0, 1.0)  # how much more variance each gyro's bias gains than the settings say
    trend: Vector = ZERO  # of its corrections, in their own sigmas
    # A second ago:
    corrections: Vector = ZERO
    variances: Vector = ZERO


def shake_factor_of(estimate: Estimate) -> float:
    """How much more the shaking harms the tilt than was assumed.

    It starts wide where fixes can bring it down and no wheels would hold the speed in an outage.
    """
    learnt, first, _ = estimate.recall(Review)
    return first if first > learnt and estimate.place_known and "wheel" not in estimate.aids else learnt


def process_noise(estimate: Estimate, epoch: Epoch, settings: Settings) -> Packed:
    return (
        (float(settings.imu.gyro_noise) ** 2, float(settings.imu.accel_noise) ** 2),
        estimate.states.variance_per_s,
        epoch.shake,
        shake_factor_of(estimate),
        estimate.recall(Drift).factors,
        epoch.sample_period_s,
        epoch.longest_step_s,
        skidding(estimate) * estimate.speed_m_s * epoch.duration_s if estimate.has_odometry(2.0) else 0.0,
    )


def allow_for_gap(estimate: Estimate, epoch: Epoch) -> None:
    """Beyond the noise of any gap: a slow vehicle can turn on the spot."""
    if epoch.longest_step_s > 2.0 * GAP_S:
        estimate.gap_ns = epoch.end_ns
    if estimate.speed_m_s < _SLOW_M_S and not estimate.stationary:
        estimate.covariance[layout.HEADING, layout.HEADING] += (
            min(_SPOT_TURN_RAD_S * (epoch.longest_step_s - GAP_S), 1.0) ** 2
        )


def review_noise(estimate: Estimate, epoch: Epoch) -> None:
    """Over several seconds the tilt corrections add up to the true drift, however the filter is tuned."""
    if epoch.end_ns // _REVIEW_NS == epoch.start_ns // _REVIEW_NS:
        return
    (factor, first, before), ride = estimate.recall(Review), estimate.recall(Ride.Memory)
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
        first = max(first * math.exp(pace * min(ratio - 1.0, 0.0)), least) if watched else first
    estimate.remember(Review(factor, first, sums))


def review_drift(estimate: Estimate, epoch: Epoch) -> None:
    """Call it once a second. Corrections that keep their sign show a bias that moves, as when a gyro warms up."""
    first, factors, trends = layout.GYRO_BIAS.start, [], []
    now = vector_at(estimate.corrections, first), vector_at(estimate.covariance.diagonal(), first)
    walks = vector_at(estimate.states.variance_per_s, first)
    # Of gyros that have proved far better than assumed, such corrections show faults of the model instead.
    largest = 1.0 if math.isfinite(estimate.recall(Grade).spread_rad_s) else _DRIFT_FACTORS[1]
    for axis, (factor, trend, corrected, variance) in enumerate(zip(*estimate.recall(Drift), strict=True)):
        rectified = (_RECTIFYING_RATES_HZ.item(axis) ** 2) * epoch.shake.item(axis) * min(epoch.sample_period_s, GAP_S)
        gained = factor * walks[axis] + rectified + 1e-30
        if (expected := variance + gained - now[1][axis]) > 0.01 * gained:
            trend = _TREND_KEPT * trend + (now[0][axis] - corrected) * math.sqrt((1.0 - _TREND_KEPT**2) / expected)
            # They tell of the drift only so far as the filter is following it, and not still finding the first value.
            pace = _DRIFT_PACE * min(gained / expected, 1.0)
            factor *= math.exp(pace * (min(trend**2, _LARGEST_TREND_SQUARE) - 1.0))
        factors.append(min(max(factor, _DRIFT_FACTORS[0]), largest))
        trends.append(trend)
    estimate.remember(Drift((factors[0], factors[1], factors[2]), (trends[0], trends[1], trends[2]), *now))


@kernel_part
def variances(noise: ProcessNoise, duration_s: float) -> tuple[Array, Array]:
    """Over an epoch: that of the six increments, and that which each state gains by itself."""
    white, variance_per_s, shake, shake_factor, drift_factors, sample_period_s, longest_step_s, rolled_m = noise
    imu_variance, walk_variance = np.empty(6), variance_per_s * duration_s
    for axis in range(3):
        walk_variance[layout.GYRO_BIAS.start + axis] *= drift_factors[axis]
    for axis in range(6):
        density = shake[axis] * min(sample_period_s, GAP_S) * (1.0 + (shake_factor - 1.0) * _LEVEL_AXES[axis])
        imu_variance[axis] = (white[axis // 3] + _HARMFUL_SHARE[axis] * density) * duration_s
        if longest_step_s > GAP_S:
            imu_variance[axis] += _UNSEEN[axis] ** 2 * longest_step_s**3
        walk_variance[layout.GYRO_BIAS.start + axis] += _RECTIFYING_RATES_HZ[axis] ** 2 * density * duration_s
    for state in range(layout.POSITION.start, layout.POSITION.stop):
        walk_variance[state] += _CREEP_M * rolled_m
    return imu_variance, walk_variance
