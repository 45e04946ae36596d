"""How far the odom pose may have drifted: the covariance of dead reckoning, with the errors that cause it."""

import math

import numpy as np

from ins_aided.geometry.tuples import Vector
from ins_aided.kernels import Array
from ins_aided.settings import Settings

X, Y, YAW, GYRO_BIAS, GYRO_SCALE, WHEEL_SCALE, TURN_SCALE = range(7)
_SLIP_M = 1e-4  # variance per metre rolled: a centimetre after one metre, a decimetre after a hundred
_SKID_SHARE = 0.1  # of vehicle.skid_m that a turn of one radian leaves to chance
_WHEEL_TURN_VARIANCE = 1e-3  # rad² per radian turned or metre rolled, on wheels alone
_VELOCITY_ERROR_LASTS_S = 10.0
_TILT_ERROR_LASTS_M = 10.0


class Drift:
    def __init__(self, settings: Settings) -> None:
        imu = self._imu = settings.imu
        self._skid_m = _SKID_SHARE * settings.vehicle.skid_m
        self._covariance = np.diag(np.square((0.0, 0.0, 0.0, imu.gyro_bias_sigma, imu.gyro_scale_sigma, 0.0, 0.0)))
        self._height_variance = 0.0
        self._rates_rad_s = 0.0, 0.0
        self._shake = 0.0  # variance of the yaw rate's white noise, as measured

    @property
    def bias_variance(self) -> float:
        return self._covariance.item(GYRO_BIAS, GYRO_BIAS)

    @property
    def rate_variance(self) -> float:
        return self.bias_variance + self._shake

    def pose_covariance(self, tilt_sigma_rad: float) -> Array:
        (xx, xy, xa), (_, yy, ya), (_, _, aa) = self._covariance[:3, :3].tolist()
        covariance = np.zeros(36)
        covariance[::7] = xx, yy, self._height_variance, tilt_sigma_rad**2, tilt_sigma_rad**2, aa
        covariance[1] = covariance[6] = xy
        covariance[5] = covariance[30] = xa
        covariance[11] = covariance[31] = ya
        return covariance.reshape(6, 6)

    def learn(self, state: int, variance: float) -> None:
        """The error is now known this well. What it has done to the pose stays, but it will do that less."""
        before = self._covariance.item(state, state)
        if variance < before:
            self._covariance[state] *= variance / before
            self._covariance[:, state] *= variance / before
        self._covariance[state, state] = variance

    def wait(self, rate_rad_s: float, step_s: float) -> None:
        """For every step, moving or not."""
        self._covariance[GYRO_BIAS, GYRO_BIAS] += self._imu.gyro_bias_walk**2 * step_s
        earlier, last = self._rates_rad_s
        self._rates_rad_s = last, rate_rad_s
        # A second difference leaves out the turning itself, and has six times the noise's variance.
        self._shake += min(step_s, 1.0) * ((rate_rad_s - 2.0 * last + earlier) ** 2 / 6.0 - self._shake)

    def miss(self, variance_m2: float, variance_rad2: float) -> None:
        """For motion that may have gone unseen."""
        self._covariance[:3, :3] += np.diag((variance_m2, variance_m2, variance_rad2))

    def roll(self, step_m: Vector, turn_rad: float, step_s: float, tilt_sigma_rad: float, by_gyro: bool) -> None:
        """A step on the wheels."""
        length_m = math.hypot(*step_m)
        self._move(step_m, turn_rad, step_s, _SLIP_M * length_m + self._skid_m**2 * abs(turn_rad), True, by_gyro)
        self._height_variance += (_SLIP_M + 2.0 * tilt_sigma_rad**2 * _TILT_ERROR_LASTS_M) * length_m

    def coast(self, step_m: Vector, turn_rad: float, step_s: float, sigma_m_s: float, unaided_s: float) -> None:
        """A step by the INS."""
        variance = 2.0 * sigma_m_s**2 * max(unaided_s, _VELOCITY_ERROR_LASTS_S) * step_s
        self._move(step_m, turn_rad, step_s, variance, False, True)
        self._height_variance += variance

    def _move(
        self, step_m: Vector, turn_rad: float, step_s: float, variance_m2: float, by_wheels: bool, by_gyro: bool
    ) -> None:
        (x, y, _), transition = step_m, np.eye(7)
        transition[X, YAW], transition[Y, YAW] = -y, x
        if by_wheels:
            transition[X, WHEEL_SCALE], transition[Y, WHEEL_SCALE] = x, y
        if by_gyro:
            transition[YAW, GYRO_BIAS], transition[YAW, GYRO_SCALE] = step_s, turn_rad
            yaw_variance = max(self._imu.gyro_noise**2, self._shake * step_s) * step_s
        else:
            transition[YAW, TURN_SCALE] = turn_rad
            yaw_variance = _WHEEL_TURN_VARIANCE * (abs(turn_rad) + math.hypot(x, y))
        covariance = self._covariance = transition @ self._covariance @ transition.T
        covariance[X, X] += variance_m2
        covariance[Y, Y] += variance_m2
        covariance[YAW, YAW] += yaw_variance
