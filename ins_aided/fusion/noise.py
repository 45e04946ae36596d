"""Process noise, taken from how much the IMU shakes and from how much the filter then has to correct.

Shaking harms an IMU through aliasing, non-linearity and g-sensitivity, none of which a data sheet or a bench test
shows. It is first taken as white noise. The tilt corrections then show how far off that guess is.
"""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.estimate import Estimate
from ins_aided.geometry.arrays import add_to
from ins_aided.kernels import Array, kernel_part
from ins_aided.sensors.epochs import GAP_S, Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.settings import Settings

# Of the shaking, some is real motion, which is integrated correctly.
_HARMFUL_SHARE = np.array([0.5, 0.5, 1.0, 0.5, 0.5, 0.5])
# Rectified vibration moves the biases. After 1/rate seconds, that outweighs the white noise.
_RECTIFYING_RATES_HZ = np.array([0.003] * 3 + [0.1] * 3)
# Per √s. Load shifts, tyres warm up, and clocks drift apart.
_MOUNTING_WALK_RAD, _WHEEL_SCALE_WALK, _DELAY_WALK_S = 1e-4, 1.5e-4, 1e-4
# Variance per metre rolled. Tyres creep and the path is not quite straight, which no wheel speed shows.
_CREEP_M = 0.002
# In a gap, the vehicle may have turned or braked unseen.
_UNSEEN = np.array((0.02, 0.02, 0.05, 0.5, 0.5, 0.3))  # rad/s and m/s², per √s of gap

_REVIEW_NS = 8 * NS_PER_S
_REVIEW_PACE, _STOP_PACE = 0.15, 0.5  # a stop shows the drift of the whole stretch before it
_LEAST_FACTOR, _LARGEST_FACTOR = 0.03, 10.0
_LEVEL_AXES = np.array((1.0, 1.0, 0.0, 1.0, 1.0, 0.0))

# An epoch's sample period and longest step in seconds, the shake factor, and the metres rolled on measured wheels.
Exposure = tuple[float, float, float, float]


class ProcessNoise:
    """`white` is the six signals' noise density at rest; `walk` is the variance that each state gains a second."""

    def __init__(self, settings: Settings) -> None:
        imu = settings.imu
        self.white = np.repeat((imu.gyro_noise**2, imu.accel_noise**2), 3)
        # One state holds each bias, so its Gauss-Markov part counts with the rate at which it first spreads.
        walk = self.walk = np.zeros(layout.SIZE)
        walk[layout.GYRO_BIAS] = imu.gyro_bias_walk**2 + 2.0 * imu.gyro_bias_instability**2 / imu.gyro_bias_time_s
        walk[layout.ACCEL_BIAS] = imu.accel_bias_walk**2 + 2.0 * imu.accel_bias_instability**2 / imu.accel_bias_time_s
        walk[layout.MOUNTING] = _MOUNTING_WALK_RAD**2 * (settings.vehicle.mounting_sigma_deg > 0.0)
        walk[layout.WHEEL_SCALE] = _WHEEL_SCALE_WALK**2 * (settings.wheel.scale_sigma > 0.0)
        walk[[layout.POSITION_DELAY, layout.VELOCITY_DELAY]] = _DELAY_WALK_S**2 * (settings.gnss.delay_sigma_s > 0.0)

    def review(self, epoch: Epoch, estimate: Estimate) -> None:
        """Over several seconds the tilt corrections add up to the true drift, however the filter is tuned."""
        if epoch.end_ns // _REVIEW_NS == epoch.start_ns // _REVIEW_NS:
            return
        about_x, about_y, expected = estimate.tilt_corrections
        watched = estimate.is_backed_by("gnss_position", 2.0) or estimate.is_backed_by("wheel", 2.0)
        stop_ns = estimate.status("zvu").trusted_since_ns
        stopped = stop_ns is not None and epoch.end_ns - stop_ns < _REVIEW_NS and estimate.moving_shake > 0.0
        if expected > 0.0 and (estimate.top_speed_m_s > 0.0 or (stopped and not watched)):
            ratio = min((about_x**2 + about_y**2) / expected, 9.0)
            pace = _STOP_PACE if stopped and not watched else _REVIEW_PACE
            # The wheel constraint alone hardly shows pitch, so its small corrections are no sign of a small drift.
            least = _LEAST_FACTOR if watched or stopped else min(estimate.shake_factor, 1.0)
            factor = estimate.shake_factor * math.exp(pace * (ratio - 1.0))
            estimate.shake_factor = min(max(factor, least), _LARGEST_FACTOR)
        estimate.tilt_corrections = (0.0, 0.0, 0.0)


def exposure(epoch: Epoch, estimate: Estimate) -> Exposure:
    rolled_m = estimate.speed_m_s * epoch.duration_s if estimate.is_backed_by("wheel", 2.0) else 0.0
    return epoch.sample_period_s, epoch.longest_step_s, estimate.shake_factor, rolled_m


@kernel_part
def variances(white: Array, walk: Array, shake: Array, duration_s: float, exposure: Exposure) -> tuple[Array, Array]:
    """Over an epoch: that of the six increments, and that which each state gains by itself."""
    sample_period_s, longest_step_s, shake_factor, rolled_m = exposure
    imu_variance, walk_variance = np.empty(6), np.zeros(layout.SIZE)
    add_to(walk_variance, walk, duration_s)
    for axis in range(6):
        density = shake[axis] * min(sample_period_s, GAP_S) * (1.0 + (shake_factor - 1.0) * _LEVEL_AXES[axis])
        imu_variance[axis] = (white[axis] + _HARMFUL_SHARE[axis] * density) * duration_s
        if longest_step_s > GAP_S:
            imu_variance[axis] += _UNSEEN[axis] ** 2 * longest_step_s**3
        walk_variance[layout.GYRO_BIAS.start + axis] += _RECTIFYING_RATES_HZ[axis] ** 2 * density * duration_s
    for state in range(layout.POSITION.start, layout.POSITION.stop):
        walk_variance[state] += _CREEP_M * rolled_m
    return imu_variance, walk_variance
