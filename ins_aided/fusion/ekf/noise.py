"""The process noise of one epoch.

Shaking harms an IMU through aliasing, non-linearity and g-sensitivity, none of which a data sheet or a bench test
shows. It is taken as white noise, to scales that the supervisor learns.
"""

from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.geometry.tuples import Vector
from ins_aided.kernels import Array, kernel_part
from ins_aided.sensors.epochs import GAP_S

# Of the shaking, some is real motion, which is integrated correctly.
_HARMFUL_SHARE = np.array([0.5, 0.5, 1.0, 0.5, 0.5, 0.5])
# Rectified vibration moves the biases. After 1/rate seconds, that outweighs the white noise.
RECTIFYING_RATES_HZ = np.array([0.003] * 3 + [0.1] * 3)
# In a gap, the vehicle may have turned or braked unseen.
_UNSEEN = np.array((0.02, 0.02, 0.05, 0.5, 0.5, 0.3))  # rad/s and m/s², per √s of gap
_LEVEL_AXES = np.array((1.0, 1.0, 0.0, 1.0, 1.0, 0.0))


class ProcessNoise(NamedTuple):
    white: tuple[float, float]  # the gyros' and the accelerometers' noise density, beside the shaking
    variance_per_s: Array  # that each state gains by itself
    shake: Array
    shake_factor: float
    drift_factors: Vector
    sample_period_s: float
    longest_step_s: float
    creep_m2: Vector  # that the position gains


@kernel_part
def variances(noise: ProcessNoise, duration_s: float) -> tuple[Array, Array]:
    """Over an epoch: that of the six increments, and that which each state gains by itself."""
    white, variance_per_s, shake, shake_factor, drift_factors, sample_period_s, longest_step_s, creep_m2 = noise
    imu_variance, walk_variance = np.empty(6), variance_per_s * duration_s
    for axis in range(3):
        walk_variance[layout.GYRO_BIAS.start + axis] *= drift_factors[axis]
    for axis in range(6):
        density = shake[axis] * min(sample_period_s, GAP_S) * (1.0 + (shake_factor - 1.0) * _LEVEL_AXES[axis])
        imu_variance[axis] = (white[axis // 3] + _HARMFUL_SHARE[axis] * density) * duration_s
        if longest_step_s > GAP_S:
            imu_variance[axis] += _UNSEEN[axis] ** 2 * longest_step_s**3
        walk_variance[layout.GYRO_BIAS.start + axis] += RECTIFYING_RATES_HZ[axis] ** 2 * density * duration_s
    for state in range(layout.POSITION.start, layout.POSITION.stop):
        walk_variance[state] += creep_m2[state - layout.POSITION.start]
    return imu_variance, walk_variance
