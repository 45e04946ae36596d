"""The three gyros of an IMU are alike, so two of them tell what to expect of the third.

Gravity shows the x and y biases within seconds. The z bias, which decides heading, shows only at a stop or over
minutes of GNSS. Where x and y prove far better than the default spread, z is given their spread instead.
"""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.update import Observation, update

# Of uncalibrated MEMS gyros, fewer than one pair in a hundred comes within this share of their spread by chance.
_TELLING_SHARE = 0.06
_MARGIN = 2.0
_YAW_BIAS = layout.GYRO_BIAS.stop - 1


class Grade(NamedTuple):
    spread_rad_s: float = math.inf  # of the biases, as inferred so far


def infer_gyro_grade(estimate: Estimate) -> None:
    # A stop shows the bias itself, and a driver that zeroes the gyros at a stop would make any IMU look good.
    if estimate.status("zaru").fused:
        return
    level = slice(layout.GYRO_BIAS.start, _YAW_BIAS)
    size = math.sqrt((math.hypot(*estimate.values[level].tolist()) ** 2 + sum(estimate.variances(level))) / 2.0)
    spread, before = _MARGIN * size, estimate.recall(Grade).spread_rad_s
    if size > _TELLING_SHARE * estimate.states.settings.imu.gyro_bias_sigma or spread > 0.8 * before:
        return
    variance = 1.0 / (spread**-2 - before**-2)  # only what is new since the last time
    jacobian = np.eye(1, estimate.states.size, _YAW_BIAS)
    update(estimate, "gyro_grade", Observation(-jacobian @ estimate.values, jacobian, np.array((variance,))), 3.0**2)
    estimate.remember(Grade(spread))
