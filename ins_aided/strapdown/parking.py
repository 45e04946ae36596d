"""Says when the odom pose must stand exactly still, and what the gyros read meanwhile."""

import math

from ins_aided.geometry.tuples import ZERO, Vector, plus
from ins_aided.settings import Settings

_STILL_SHARE_OF_WHEEL_NOISE = 0.2
_HALF_TRACK_M = 0.2  # of a small robot: turns the yaw rate into a speed of the wheels
_SETTLING_S = 0.2  # a coarse encoder reads zero between two ticks
_SMOOTHING_S = 0.1  # against an idling engine
_BLOCK_S, _MEAN_LASTS_S = 0.5, 10.0
_LARGEST_BIAS_RAD_S = 0.1


class Parking:
    def __init__(self, settings: Settings) -> None:
        self.gyro_bias: Vector | None = None  # once the gyros have been steady for a while on standing wheels
        self.gyro_bias_variance = 0.0
        self._settings = settings
        self._smooth = self._mean = self._earlier_mean = ZERO  # of the gyros
        self._scatter = 0.0  # variance of the z gyro about its mean
        self._stood_s = self._steady_s = 0.0

    def wheels_stand(self, twist: Vector | None, step_s: float) -> bool:
        still_m_s = _STILL_SHARE_OF_WHEEL_NOISE * self._settings.wheel.sigma
        stand = twist is not None and math.hypot(twist[0], twist[1], _HALF_TRACK_M * twist[2]) < still_m_s
        self._stood_s = self._stood_s + step_s if stand else 0.0
        return self._stood_s > _SETTLING_S

    def gyros_rest(self, gyro: Vector, bias: Vector, largest_step_rad_s: float, step_s: float) -> bool:
        """Call it after `wheels_stand`. A steady rate within `largest_step_rad_s` of the bias is a new bias."""
        tolerance = self._settings.zupt.gyro_threshold
        self._smooth = plus(self._smooth, plus(gyro, self._smooth, -1.0), min(step_s / _SMOOTHING_S, 1.0))
        if self._stood_s > _SETTLING_S and math.dist(self._smooth, self._mean) < tolerance:
            self._average(gyro, step_s)
        else:
            self._mean, self._steady_s, self.gyro_bias = self._smooth, 0.0, None
        largest = max(_LARGEST_BIAS_RAD_S, 6.0 * self._settings.imu.gyro_bias_sigma)
        if self.gyro_bias and math.dist(self.gyro_bias, bias) > tolerance + min(largest_step_rad_s, largest):
            self.gyro_bias = None
        return self.gyro_bias is not None or math.dist(self._smooth, bias) < tolerance

    def _average(self, gyro: Vector, step_s: float) -> None:
        blocks, self._steady_s = self._steady_s // _BLOCK_S, self._steady_s + step_s
        span_s = min(self._steady_s, _MEAN_LASTS_S)
        share = min(step_s / span_s, 1.0)
        self._mean = plus(self._mean, plus(gyro, self._mean, -1.0), share)
        self._scatter += share * ((gyro[2] - self._mean[2]) ** 2 - self._scatter)
        if self._steady_s // _BLOCK_S > blocks:
            # A block late, since the latest may hold the start of a turn that the wheels have yet to report.
            self.gyro_bias, self._earlier_mean = self._earlier_mean if blocks else None, self._mean
            self.gyro_bias_variance = self._scatter * share + self._settings.imu.gyro_bias_walk**2 * span_s / 3.0
