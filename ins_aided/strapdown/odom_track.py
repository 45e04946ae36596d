"""The pose in the odom frame: at the IMU's rate, and continuous (REP-105).

An inner INS takes each correction at its stamp and integrates again to the present. The odom pose takes only steps,
from the wheels where the filter does and else from that INS, so a correction changes how it moves on, never
where it is.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ins_aided.geometry.earth import ROUGH_GRAVITY_M_S2, STAND_IN_PLACE
from ins_aided.geometry.matrices import (
    Matrix,
    applied,
    matrix_at,
    matrix_plus,
    product,
    rotation_of,
    row_times,
    transposed,
)
from ins_aided.geometry.rotations import about_z, heading_between, quaternion_from_matrix, skew
from ins_aided.geometry.tuples import ZERO, Vector, cross, plus, scaled, turn, vector_at
from ins_aided.kernels import Array
from ins_aided.sensors.epochs import GAP_S
from ins_aided.sensors.samples import NO_SAMPLES, NS_PER_S, ClockStep, ImuSamples
from ins_aided.settings import Settings
from ins_aided.strapdown import drift
from ins_aided.strapdown.mechanisation import corrected, integrate, nav_from_body_in, nav_state, velocity_in
from ins_aided.strapdown.odometer import Odometer, Rolling, WheelErrors
from ins_aided.strapdown.parking import Parking
from ins_aided.strapdown.pose import ORIGIN, Pose

FILTER_SILENT_NS = NS_PER_S
_NO_EARTH_RATE = (0.0, 0.0, 0.0)  # the biases include it
_LEVELLING_TIME_S = 1.0
_STEADYING_TIME_S = 3.0  # in which the wheels pull an INS without a filter to their velocity, and so to the level
_CREEP_M_S = 0.03  # the filter's word on rest is a moment old, and an INS that is faster has pulled away since
_REST_LASTS_NS = 3 * NS_PER_S // 10


@dataclass(frozen=True)
class ImuErrors:
    """On the axes of the incoming samples."""

    gyro_bias: Array = field(default_factory=lambda: np.zeros(3))
    accel_bias: Array = field(default_factory=lambda: np.zeros(3))
    vehicle_from_body: Array = field(default_factory=lambda: np.eye(3))
    yaw_bias_variance: float = 0.0  # 0 if it is not known


class Correction(NamedTuple):
    stamp_ns: int
    level_from_vehicle: Array
    velocity_vehicle_m_s: Array  # of the IMU
    velocity_sigma_m_s: float
    tilt_sigma_rad: float
    errors: ImuErrors = ImuErrors()


def correction_from(
    stamp_ns: int,
    map_from_vehicle: Array,
    twist: tuple[Array, Array],
    variances: tuple[Array, Array],
    imu_position_m: Array,
    errors: ImuErrors,
) -> Correction:
    """From the filter's output for base_link. The variances are those of its velocity and of its tilt."""
    velocity_sigma, tilt_sigma = (math.sqrt(max(*each, 0.0)) for each in variances)
    velocity = twist[0] + skew(twist[1]) @ imu_position_m
    return Correction(stamp_ns, map_from_vehicle, velocity, velocity_sigma, tilt_sigma, errors)


class OdomState(NamedTuple):
    stamp_ns: int
    pose: Pose
    velocity_vehicle_m_s: Array
    rate_vehicle_rad_s: Array
    pose_covariance: Array  # of x, y, z, roll, pitch and yaw
    velocity_variance: float
    rate_variance: float
    source: str  # "rest", "wheels" or "INS"


class OdomTrack:
    def __init__(self, settings: Settings) -> None:
        self.imu_position_m = np.array(settings.imu.position_m)
        self.start = ORIGIN  # where base_link begins, level
        self.pose: Pose | None = None  # set it before the first correction to go on from there
        self.correction: Correction | None = None  # the last one taken
        self.resting_ns: int | None = None  # when the filter last said that the vehicle stands
        self.wheels_left_out = self.imu_left_out = False  # by the filter, and heeded while it lives
        self.odometer = Odometer(settings)
        self._settings = settings
        self._parking, self._drift = Parking(settings), drift.Drift(settings)
        self._period_s = 1.0 / settings.odom.rate_hz
        self._history_ns = round(settings.filter.history_s * NS_PER_S)
        self._samples = NO_SAMPLES
        self._offered: Correction | None = None
        self._errors = ImuErrors()
        self._aided = 0, 0.0, 0.0  # when the INS last was, and its sigmas of velocity and tilt then
        self._nav: Array | None = None
        self._stamp_ns = 0
        self._source = ""
        self._motion = 0.0, 0.0  # the last speed and yaw rate
        self.calibrate_wheels(self.odometer.errors)

    def calibrate_wheels(self, errors: WheelErrors) -> None:
        self.odometer.errors = errors
        self._drift.learn(drift.WHEEL_SCALE, errors.scale_sigma**2)
        self._drift.learn(drift.TURN_SCALE, errors.turn_scale_sigma**2)

    def offer(self, correction: Correction) -> None:
        """Takes it at once if its samples have come, so that the next ones need not wait for that work."""
        sigmas = correction.velocity_sigma_m_s + correction.tilt_sigma_rad
        if math.isfinite(sigmas + correction.level_from_vehicle.sum() + correction.velocity_vehicle_m_s.sum()):
            self._offered = correction
            if self._nav is not None:
                self._take_if_due(self._stamp_ns)

    def allow_for(self, step: ClockStep) -> None:
        self._drift.miss(*step.variances(*self._motion))

    def hold(self) -> None:
        """Keeps the pose and forgets the motion, until the next correction."""
        self._samples, self._offered, self._nav, self.correction = NO_SAMPLES, None, None, None
        self.resting_ns, self.wheels_left_out, self.imu_left_out = None, False, False

    def advance(self, samples: ImuSamples) -> OdomState | None:
        """Takes the next samples, and gives the state at the last of them once it has had a correction."""
        first = int(self._samples.stamps_ns.searchsorted(int(samples.stamps_ns[0]) - self._history_ns))
        self._samples = self._samples[max(min(first, len(self._samples) - 2), 0) :] + samples
        now_ns = int(samples.stamps_ns[-1])
        self._take_if_due(now_ns if self._nav is None else self._stamp_ns)
        if self._nav is None or self.pose is None or self.correction is None:
            self.odometer.roll(now_ns, 0.0)  # what they roll meanwhile is not owed
            return None

        before, step_s = self._nav, (now_ns - self._stamp_ns) / NS_PER_S
        self._nav, self._stamp_ns = self._integrated(before, self._stamp_ns, now_ns), now_ns
        alone = now_ns - self.correction.stamp_ns > FILTER_SILENT_NS
        gyro = vector_at(samples.gyro.sum(axis=0) / len(samples), 0)
        rate = vector_at(self._errors.vehicle_from_body @ (gyro - self._errors.gyro_bias), 0)
        rolling = self.odometer.roll(now_ns, step_s)
        rolling = None if self.wheels_left_out and not (alone or self.imu_left_out) else rolling
        is_blind = (self.imu_left_out and not alone) or step_s > self._period_s + GAP_S
        by_gyro = not (is_blind and rolling and self.odometer.counts_turns)
        if rolling and not by_gyro:
            rate = 0.0, 0.0, rolling.twist[2]
        if rolling and alone:
            self._nav = self._steadied(self._nav, self._velocity_by(rolling, rate), rate, step_s)

        swing = cross(rate, vector_at(self.imu_position_m, 0))
        velocity = plus(row_times(velocity_in(self._nav), nav_from_body_in(self._nav)), swing, -1.0)
        velocity_sigma, tilt_sigma = self._sigmas_at(now_ns)
        if rolling:
            velocity, velocity_sigma = self._velocity_by(rolling, rate), min(velocity_sigma, self._settings.wheel.sigma)

        self._drift.wait(rate[2], step_s)
        if self._rests(rolling, gyro if by_gyro else None, velocity, alone, step_s):
            self._source, velocity, rate = "rest", ZERO, ZERO
        else:
            self._source = "wheels" if rolling else "INS"
            self.pose, step_m = self._moved(self.pose, before, self._nav, rolling, by_gyro, step_s)
            if rolling:
                self._drift.roll(step_m, rate[2] * step_s, step_s, tilt_sigma, by_gyro)
            else:
                unaided_s = (now_ns - self._aided[0]) / NS_PER_S
                self._drift.coast(step_m, rate[2] * step_s, step_s, velocity_sigma, unaided_s)
        self._motion = math.hypot(*velocity), rate[2]
        spreads = self._drift.pose_covariance(tilt_sigma), velocity_sigma**2, self._drift.rate_variance
        return OdomState(now_ns, self.pose, np.array(velocity), np.array(rate), *spreads, self._source)

    def _take_if_due(self, reached_ns: int) -> None:
        if self._offered and self._offered.stamp_ns <= reached_ns:
            self._take(self._offered)
            self._offered = None

    def _take(self, correction: Correction) -> None:
        if len(self._samples) < 2 or correction.stamp_ns < self._samples.stamps_ns[1]:
            return  # older than the samples that are kept
        # A filter that has just restarted in motion knows less than this INS does.
        if self.correction and correction.velocity_sigma_m_s > 1.0 + 3.0 * self._sigmas_at(self._stamp_ns)[0]:
            return
        attitude, errors = correction.level_from_vehicle, correction.errors
        if errors.yaw_bias_variance > 0.0:
            self._drift.learn(drift.GYRO_BIAS, errors.yaw_bias_variance)
        if self._nav is None:
            self._stamp_ns = correction.stamp_ns
        if self.pose is None:
            self.pose = Pose(self.start.position_m, about_z(heading_between(self.start.rotation, attitude)) @ attitude)
        self.correction, self._errors = correction, errors
        self._aided = correction.stamp_ns, correction.velocity_sigma_m_s, correction.tilt_sigma_rad
        nav = nav_state(STAND_IN_PLACE, attitude @ correction.velocity_vehicle_m_s, attitude)
        self._nav = self._integrated(nav, correction.stamp_ns, self._stamp_ns)

    def _integrated(self, nav: Array, from_ns: int, to_ns: int) -> Array:
        if from_ns == to_ns:
            return nav
        first, last = self._samples.stamps_ns.searchsorted((from_ns, to_ns)).tolist()
        samples, errors = self._samples[max(first - 1, 0) : last + 1], self._errors
        gyro = (samples.gyro - errors.gyro_bias) @ errors.vehicle_from_body.T
        accel = (samples.accel - errors.accel_bias) @ errors.vehicle_from_body.T
        return integrate(nav, samples.stamps_ns, gyro, accel, _NO_EARTH_RATE, False)

    def _velocity_by(self, rolling: Rolling, rate: Vector) -> Vector:
        """Of base_link. The rate of turn alone counts, as wheels leave out the rocking of the body."""
        return plus((*rolling.twist[:2], 0.0), cross((0.0, 0.0, rate[2]), self.odometer.errors.axle_m), -1.0)

    def _steadied(self, nav: Array, on_wheels: Vector, rate: Vector, step_s: float) -> Array:
        """A critically damped loop. What the INS gains on the wheels is gravity, leaking in through its tilt."""
        imu_velocity = plus(on_wheels, cross(rate, vector_at(self.imu_position_m, 0)), 1.0)
        miss = plus(applied(nav_from_body_in(nav), imu_velocity), velocity_in(nav), -1.0)
        share = min(step_s / _STEADYING_TIME_S, 0.5)
        tilt = scaled((-miss[1], miss[0], 0.0), share / (_STEADYING_TIME_S * ROUGH_GRAVITY_M_S2))
        tilt_sigma_rad = min(self._aided[2], self._settings.imu.accel_bias_sigma / ROUGH_GRAVITY_M_S2)
        self._aided = self._stamp_ns, self._settings.wheel.sigma, tilt_sigma_rad
        return corrected(nav, tilt, scaled(miss, 2.0 * share), ZERO, False)

    def _rests(
        self, rolling: Rolling | None, gyro: Vector | None, velocity: Vector, alone: bool, step_s: float
    ) -> bool:
        """Without a filter, this also learns the gyros' bias."""
        parking = self._parking
        stands = parking.wheels_stand(rolling.twist if rolling else None, step_s)
        if gyro is None:
            return stands
        if not rolling and self.resting_ns is not None:
            stands = self._stamp_ns - self.resting_ns < _REST_LASTS_NS and math.hypot(*velocity) < _CREEP_M_S
        # Wheels that count no turns stand still in a turn on the spot too.
        largest_step_rad_s = math.inf if self.odometer.counts_turns else 6.0 * math.sqrt(self._drift.bias_variance)
        calm = parking.gyros_rest(gyro, vector_at(self._errors.gyro_bias, 0), largest_step_rad_s, step_s)
        if alone and parking.gyro_bias:
            self._errors = replace(self._errors, gyro_bias=np.array(parking.gyro_bias))
            self._drift.learn(drift.GYRO_BIAS, parking.gyro_bias_variance)
        return stands and calm

    def _moved(
        self, pose: Pose, before: Array, after: Array, rolling: Rolling | None, by_gyro: bool, step_s: float
    ) -> tuple[Pose, Vector]:
        """And the step that it took. In tuples, as this is on the way from an IMU message to its pose."""
        earlier = matrix_at(pose.rotation, 0, 0)
        odom_from_nav = product(earlier, transposed(nav_from_body_in(before)))
        share = min(step_s / _LEVELLING_TIME_S, 1.0)
        levelling = turn((share * odom_from_nav[1][2], -share * odom_from_nav[0][2], 0.0))
        odom_from_nav = product(rotation_of(levelling), odom_from_nav)
        later: Matrix = product(odom_from_nav, nav_from_body_in(after))
        if rolling and not by_gyro:
            later = product(earlier, rotation_of(turn((0.0, 0.0, rolling.step[2]))))
        later = rotation_of(quaternion_from_matrix(later))  # against rounding over days
        if rolling:
            step_m = applied(matrix_plus(later, earlier, 1.0), (0.5 * rolling.step[0], 0.5 * rolling.step[1], 0.0))
            lever_m = (*self.odometer.errors.axle_m[:2], 0.0)
        else:
            step_m = applied(odom_from_nav, scaled(plus(velocity_in(before), velocity_in(after), 1.0), 0.5 * step_s))
            lever_m = vector_at(self.imu_position_m, 0)
        step_m = plus(step_m, applied(matrix_plus(later, earlier, -1.0), lever_m), -1.0)
        return Pose(pose.position_m + step_m, np.array(later)), step_m

    def _sigmas_at(self, now_ns: int) -> tuple[float, float]:
        """Of velocity and tilt, for an INS that has run free since it was last aided."""
        aided_ns, velocity_sigma_m_s, tilt_sigma_rad = self._aided
        age_s = (now_ns - aided_ns) / NS_PER_S
        tilt_rad = tilt_sigma_rad + self._settings.imu.gyro_bias_sigma * age_s
        leaked_m_s = ROUGH_GRAVITY_M_S2 * 0.5 * (tilt_sigma_rad + tilt_rad) * age_s
        return velocity_sigma_m_s + leaked_m_s, min(tilt_rad, math.pi)
