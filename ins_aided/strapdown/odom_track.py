"""The pose in the odom frame: at the IMU's rate, and continuous (REP-105).

An inner INS takes each correction at its stamp and integrates again to the present. The odom pose takes only the
inner INS's motion, so a correction changes how it moves on, never where it is.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ins_aided.geometry.earth import ROUGH_GRAVITY_M_S2, STAND_IN_PLACE
from ins_aided.geometry.matrices import applied, matrix_at, matrix_plus, product, rotation_of, row_times, transposed
from ins_aided.geometry.rotations import about_z, heading_between, quaternion_from_matrix
from ins_aided.geometry.tuples import cross, plus, scaled, turn, vector_at
from ins_aided.kernels import Array
from ins_aided.sensors.samples import NO_SAMPLES, NS_PER_S, ImuSamples
from ins_aided.settings import Settings
from ins_aided.strapdown.mechanisation import integrate, nav_from_body_in, nav_state, velocity_in

_NO_EARTH_RATE = (0.0, 0.0, 0.0)  # the biases include it
_LEVELLING_TIME_S = 1.0
_VELOCITY_ERROR_LASTS_S = 10.0
_HEADING_WALK_RAD_SQRT_S = 1e-3


class Pose(NamedTuple):
    """A child frame in its parent."""

    position_m: Array
    rotation: Array

    def then(self, child: "Pose") -> "Pose":
        return Pose(self.position_m + self.rotation @ child.position_m, self.rotation @ child.rotation)

    def inverse(self) -> "Pose":
        return Pose(-self.position_m @ self.rotation, self.rotation.T)


@dataclass(frozen=True)
class ImuErrors:
    """On the axes of the incoming samples."""

    gyro_bias: Array = field(default_factory=lambda: np.zeros(3))
    accel_bias: Array = field(default_factory=lambda: np.zeros(3))
    vehicle_from_body: Array = field(default_factory=lambda: np.eye(3))


class Correction(NamedTuple):
    stamp_ns: int
    level_from_vehicle: Array
    velocity_vehicle_m_s: Array  # of the IMU
    velocity_sigma_m_s: float
    tilt_sigma_rad: float
    errors: ImuErrors = ImuErrors()


class OdomState(NamedTuple):
    stamp_ns: int
    pose: Pose
    velocity_vehicle_m_s: Array
    rate_vehicle_rad_s: Array
    pose_variance: Array  # x, y, z, roll, pitch, yaw
    velocity_variance: float


class OdomTrack:
    def __init__(self, settings: Settings) -> None:
        self.imu_position_m = np.array(settings.imu.position_m)
        self.pose: Pose | None = None  # set it before the first correction to go on from there
        self.correction: Correction | None = None  # the last one taken
        self._settings = settings
        self._history_ns = round(settings.filter.history_s * NS_PER_S)
        self._samples = NO_SAMPLES
        self._offered: Correction | None = None
        self._nav: Array | None = None
        self._stamp_ns = 0
        self._position_variance = self._yaw_variance = 0.0

    def offer(self, correction: Correction) -> None:
        """Takes it at once if its samples have come, so that the next ones need not wait for that work."""
        sigmas = correction.velocity_sigma_m_s + correction.tilt_sigma_rad
        if math.isfinite(sigmas + correction.level_from_vehicle.sum() + correction.velocity_vehicle_m_s.sum()):
            self._offered = correction
            if self._nav is not None:
                self._take_if_due(self._stamp_ns)

    def hold(self) -> None:
        """Keeps the pose and forgets the motion, until the next correction."""
        self._samples, self._offered, self._nav, self.correction = NO_SAMPLES, None, None, None

    def advance(self, samples: ImuSamples) -> OdomState | None:
        """Takes the next samples, and gives the state at the last of them once it has had a correction."""
        first = int(self._samples.stamps_ns.searchsorted(int(samples.stamps_ns[0]) - self._history_ns))
        self._samples = self._samples[max(min(first, len(self._samples) - 2), 0) :] + samples
        now_ns = int(samples.stamps_ns[-1])
        self._take_if_due(now_ns if self._nav is None else self._stamp_ns)
        if self._nav is None or self.pose is None or self.correction is None:
            return None

        errors, before, step_s = self.correction.errors, self._nav, (now_ns - self._stamp_ns) / NS_PER_S
        self._nav, self._stamp_ns = self._integrated(before, self._stamp_ns, now_ns, errors), now_ns
        self.pose = self._moved(self.pose, before, self._nav, step_s)
        velocity_sigma, tilt_sigma = self._sigmas_at(self.correction, now_ns)
        age_s = (now_ns - self.correction.stamp_ns) / NS_PER_S
        self._position_variance += 2.0 * velocity_sigma**2 * max(age_s, _VELOCITY_ERROR_LASTS_S) * step_s
        drift = 2.0 * self._settings.imu.gyro_bias_sigma**2 * max(age_s - 1.0, 0.0)
        self._yaw_variance += (_HEADING_WALK_RAD_SQRT_S**2 + drift) * step_s
        rate = errors.vehicle_from_body @ (samples.gyro.sum(axis=0) / len(samples) - errors.gyro_bias)
        swing = cross(vector_at(rate, 0), vector_at(self.imu_position_m, 0))
        velocity = np.array(plus(row_times(velocity_in(self._nav), nav_from_body_in(self._nav)), swing, -1.0))
        variance = np.array([self._position_variance] * 3 + [tilt_sigma**2] * 2 + [self._yaw_variance])
        return OdomState(now_ns, self.pose, velocity, rate, variance, velocity_sigma**2)

    def _take_if_due(self, reached_ns: int) -> None:
        if self._offered and self._offered.stamp_ns <= reached_ns:
            self._take(self._offered)
            self._offered = None

    def _take(self, correction: Correction) -> None:
        if len(self._samples) < 2 or correction.stamp_ns < self._samples.stamps_ns[1]:
            return  # older than the samples that are kept
        # A filter that has just restarted in motion knows less than this INS does.
        if (
            self.correction
            and correction.velocity_sigma_m_s > 1.0 + 3.0 * self._sigmas_at(self.correction, self._stamp_ns)[0]
        ):
            return
        attitude = correction.level_from_vehicle
        if self._nav is None:
            self._stamp_ns = correction.stamp_ns
        if self.pose is None:
            self.pose = Pose(np.zeros(3), about_z(heading_between(np.eye(3), attitude)) @ attitude)
        nav = nav_state(STAND_IN_PLACE, attitude @ correction.velocity_vehicle_m_s, attitude)
        self._nav = self._integrated(nav, correction.stamp_ns, self._stamp_ns, correction.errors)
        self.correction = correction

    def _integrated(self, nav: Array, from_ns: int, to_ns: int, errors: ImuErrors) -> Array:
        if from_ns == to_ns:
            return nav
        first, last = self._samples.stamps_ns.searchsorted((from_ns, to_ns)).tolist()
        samples = self._samples[max(first - 1, 0) : last + 1]
        gyro = (samples.gyro - errors.gyro_bias) @ errors.vehicle_from_body.T
        accel = (samples.accel - errors.accel_bias) @ errors.vehicle_from_body.T
        return integrate(nav, samples.stamps_ns, gyro, accel, _NO_EARTH_RATE, False)

    def _moved(self, pose: Pose, before: Array, after: Array, step_s: float) -> Pose:
        """In tuples, as this is on the way from an IMU message to its pose."""
        earlier = matrix_at(pose.rotation, 0, 0)
        odom_from_nav = product(earlier, transposed(nav_from_body_in(before)))
        share = min(step_s / _LEVELLING_TIME_S, 1.0)
        levelling = turn((share * odom_from_nav[1][2], -share * odom_from_nav[0][2], 0.0))
        odom_from_nav = product(rotation_of(levelling), odom_from_nav)
        # By way of a quaternion, against rounding over days.
        rotation = rotation_of(quaternion_from_matrix(product(odom_from_nav, nav_from_body_in(after))))
        imu_step_m = applied(odom_from_nav, scaled(plus(velocity_in(before), velocity_in(after), 1.0), 0.5 * step_s))
        swing_m = applied(matrix_plus(rotation, earlier, -1.0), vector_at(self.imu_position_m, 0))
        return Pose(pose.position_m + plus(imu_step_m, swing_m, -1.0), np.array(rotation))

    def _sigmas_at(self, correction: Correction, now_ns: int) -> tuple[float, float]:
        """Of velocity and tilt, for an INS that has run free since that correction."""
        age_s = (now_ns - correction.stamp_ns) / NS_PER_S
        tilt_rad = correction.tilt_sigma_rad + self._settings.imu.gyro_bias_sigma * age_s
        leaked_m_s = ROUGH_GRAVITY_M_S2 * 0.5 * (correction.tilt_sigma_rad + tilt_rad) * age_s
        return correction.velocity_sigma_m_s + leaked_m_s, min(tilt_rad, math.pi)
