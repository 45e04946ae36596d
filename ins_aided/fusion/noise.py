"""Process noise, taken from how much the IMU shakes."""

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.estimate import Estimate
from ins_aided.kernels import Array
from ins_aided.sensors.epochs import Epoch
from ins_aided.settings import Settings

# A longer step than this is a gap, in which the vehicle may have turned or braked unseen.
_GAP_S = 0.25
_UNSEEN = np.array((0.02, 0.02, 0.05, 0.5, 0.5, 0.3))  # rad/s and m/s², per √s of gap


class ProcessNoise:
    def __init__(self, settings: Settings) -> None:
        imu = settings.imu
        self._white = np.repeat((imu.gyro_noise**2, imu.accel_noise**2), 3)
        self._walk = np.zeros(layout.SIZE)
        self._walk[layout.GYRO_BIAS] = imu.gyro_bias_walk**2 + 2.0 * imu.gyro_bias_instability**2 / imu.gyro_bias_time_s
        self._walk[layout.ACCEL_BIAS] = (
            imu.accel_bias_walk**2 + 2.0 * imu.accel_bias_instability**2 / imu.accel_bias_time_s
        )
        self._share = np.array([0.5, 0.5, 1.0, 0.5, 0.5, 0.5])
        self._bias_share = np.array([0.003] * 2 + [0.003] + [0.1] * 3) ** 2
        self._walk[layout.POSITION_DELAY] = self._walk[layout.VELOCITY_DELAY] = 1e-4**2
        self._walk[layout.MOUNTING] = 1e-4**2
        self._walk[layout.WHEEL_SCALE] = 5e-5**2

    def over(self, epoch: Epoch, estimate: Estimate) -> tuple[Array, Array]:
        """The variance of the six increments, and the variance that each state gains by itself."""
        density = epoch.shake * min(epoch.sample_period_s, _GAP_S)
        imu_variance = (self._white + self._share * density) * epoch.duration_s
        if epoch.longest_step_s > _GAP_S:
            imu_variance += _UNSEEN**2 * epoch.longest_step_s**3
        walk = self._walk * epoch.duration_s
        walk[9:15] += self._bias_share * density * epoch.duration_s
        return imu_variance, walk
