"""Distance along a track, from a forward accelerometer and position fixes."""

import math
from dataclasses import dataclass

import numpy as np

from ins_aided.kernels import Array


@dataclass(frozen=True)
class AlongTrackUpdate:
    residual_m: float  # the fix minus the prediction
    sigma_m: float  # what the filter expected of that residual
    correction_m: float  # added to the distance


class AlongTrackFilter:
    """A Kalman filter over distance, speed and accelerometer bias, for a vehicle that follows a known line.

    The bias is what the accelerometer reads in excess. The filter knows no attitude, so gravity on a grade counts as
    bias too: `bias_walk` (m/s²/√s) must cover how fast the grade changes. `accel_noise` is in m/s²/√Hz.
    """

    def __init__(
        self,
        distance_m: float = 0.0,
        speed_m_s: float = 0.0,
        *,
        distance_sigma_m: float = 10.0,
        speed_sigma_m_s: float = 1.0,
        bias_sigma_m_s2: float = 0.5,
        accel_noise: float = 0.02,
        bias_walk: float = 0.01,
    ) -> None:
        sigmas = (distance_sigma_m, speed_sigma_m_s, bias_sigma_m_s2)
        if not all(0.0 <= sigma < math.inf for sigma in (*sigmas, accel_noise, bias_walk)):
            raise ValueError("sigmas and noise densities must be finite and not negative")
        if not math.isfinite(distance_m + speed_m_s):
            raise ValueError(f"cannot start at {distance_m} m and {speed_m_s} m/s")
        self._state = np.array((distance_m, speed_m_s, 0.0))
        self._covariance = np.diag(np.square(sigmas, dtype=float))
        self._accel_noise, self._bias_walk = accel_noise, bias_walk

    @property
    def distance_m(self) -> float:
        return float(self._state[0])

    @property
    def speed_m_s(self) -> float:
        return float(self._state[1])

    @property
    def bias_m_s2(self) -> float:
        return float(self._state[2])

    @property
    def covariance(self) -> Array:
        """Of distance, speed and bias."""
        return self._covariance.copy()

    def predict(self, accel_m_s2: float, step_s: float) -> None:
        """Moves on by a step over which the accelerometer read this on average."""
        if not (math.isfinite(accel_m_s2) and 0.0 <= step_s < math.inf):
            raise ValueError(f"cannot predict with {accel_m_s2} m/s² over {step_s} s")
        t = step_s
        transition = np.array(((1.0, t, -(t**2) / 2.0), (0.0, 1.0, -t), (0.0, 0.0, 1.0)))
        # Both noises integrated exactly, so that the covariance does not depend on the sample rate.
        white = np.array(((t**3 / 3.0, t**2 / 2.0, 0.0), (t**2 / 2.0, t, 0.0), (0.0, 0.0, 0.0)))
        walk = np.array(
            (
                (t**5 / 20.0, t**4 / 8.0, -(t**3) / 6.0),
                (t**4 / 8.0, t**3 / 3.0, -(t**2) / 2.0),
                (-(t**3) / 6.0, -(t**2) / 2.0, t),
            )
        )
        self._state = transition @ self._state + accel_m_s2 * np.array((t**2 / 2.0, t, 0.0))
        self._covariance = (
            transition @ self._covariance @ transition.T + self._accel_noise**2 * white + self._bias_walk**2 * walk
        )

    def correct(self, distance_m: float, variance_m2: float) -> AlongTrackUpdate:
        """Takes a fix of the distance, made at the present instant."""
        if not (math.isfinite(distance_m) and 0.0 < variance_m2 < math.inf):
            raise ValueError(f"cannot correct with {distance_m} m of variance {variance_m2} m²")
        residual_m = distance_m - self.distance_m
        expected_m2 = self._covariance[0, 0] + variance_m2
        gain = self._covariance[:, 0] / expected_m2
        self._state = self._state + gain * residual_m
        # Joseph's form stays positive when a fix is far more precise than the prediction.
        keep = np.eye(3) - np.outer(gain, (1.0, 0.0, 0.0))
        self._covariance = keep @ self._covariance @ keep.T + variance_m2 * np.outer(gain, gain)
        return AlongTrackUpdate(residual_m, math.sqrt(expected_m2), float(gain[0] * residual_m))
