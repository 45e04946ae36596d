"""Decides, from the IMU and any wheel speed, whether the vehicle stands still.

No IMU can tell rest from perfectly smooth motion, so the filter checks each verdict against its own speed.
"""

import math
from bisect import insort

from ins_aided.geometry.tuples import Vector
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, SURE_STANDSTILL_M_S, Standstill, WheelSpeed
from ins_aided.settings import Settings
from ins_aided.stationarity.window import SampleWindow

_LARGEST_GYRO_BIAS_RAD_S, _LARGEST_GYRO_BIAS_SIGMAS = 0.1, 6.0
_STILL_SHARE_OF_WHEEL_NOISE = 0.2
_HALF_TRACK_M = 0.2  # of a small robot: turns the yaw rate into a speed of the wheels
_WHEEL_SPEED_LASTS_NS = 3 * NS_PER_S // 2
# Wheel speed counts only once it is this old, by when it has arrived: the verdict then depends on stamps alone.
_WHEEL_LATENCY_NS = NS_PER_S // 10
# A window that rocks by this many thresholds needs longer to calm than the time between two glances.
_PLAINLY_MOVING, _GLANCE_NS = 2.0, NS_PER_S // 4
# Pulling away is smooth and has nothing in the band of the ride, but it shifts the means.
_DEPARTURE_IN_THRESHOLDS = 1.5
# The thresholds let passengers move, so a crawl can pass them too. Rocking grows with speed, and no crawl stays
# steady for long.
_LEAST_SIGMA_M_S, _CRAWL_AT_THRESHOLD_M_S = 0.01, 0.2
_SURE_AFTER_S = 4.0


class StopDetector:
    takes = (WheelSpeed,)

    def __init__(self, settings: Settings) -> None:
        self._settings = settings.zupt
        self._uses_wheels = "wheel" in settings.aids
        self._wheels_still_m_s = _STILL_SHARE_OF_WHEEL_NOISE * settings.wheel.sigma
        self._largest_bias = max(_LARGEST_GYRO_BIAS_RAD_S, _LARGEST_GYRO_BIAS_SIGMAS * settings.imu.gyro_bias_sigma)
        self._wheel_speeds: list[tuple[int, float]] = []
        self._start_over()

    def _start_over(self) -> None:
        self.reason = "the window is not full yet"
        self._window = SampleWindow(self._settings)
        self._at_stop: tuple[Vector, Vector] | None = None
        self._still_s = self._share_of_threshold = 0.0

    def add(self, wheel: WheelSpeed) -> None:
        if self._uses_wheels and math.isfinite(wheel.speed_m_s):
            # NaN never wins in max, unless it comes first.
            speed_m_s = max(abs(wheel.speed_m_s), abs(wheel.side_speed_m_s), _HALF_TRACK_M * abs(wheel.yaw_rate_rad_s))
            insort(self._wheel_speeds, (wheel.stamp_ns, speed_m_s))
            del self._wheel_speeds[:-1000]

    def step(self, epoch: Epoch) -> Standstill | None:
        """Takes each epoch in turn. Where there is no standstill, `reason` says why."""
        if epoch.begins_stream:
            self._start_over()
        self._window.add(epoch)
        wheels_m_s = self._wheel_speed_at(epoch.end_ns) if self._wheel_speeds else math.nan
        if wheels_m_s > self._wheels_still_m_s:
            self.reason, self._share_of_threshold = "the wheels turn", 0.0
        elif self._share_of_threshold < _PLAINLY_MOVING or epoch.end_ns // _GLANCE_NS != epoch.start_ns // _GLANCE_NS:
            self.reason = self._imu_objection()
        if self.reason:
            self._at_stop, self._still_s = None, 0.0
            return None
        self._still_s += epoch.duration_s
        sigma_m_s = _LEAST_SIGMA_M_S + _CRAWL_AT_THRESHOLD_M_S * self._share_of_threshold
        if wheels_m_s == 0.0:  # they can only second the IMU: a dead encoder reads zero too
            sigma_m_s = min(sigma_m_s, self._wheels_still_m_s)
        return Standstill(
            epoch.end_ns, min(sigma_m_s, SURE_STANDSTILL_M_S) if self._still_s > _SURE_AFTER_S else sigma_m_s
        )

    def _wheel_speed_at(self, now_ns: int) -> float:
        """NaN while they are silent."""
        speeds, due_ns = self._wheel_speeds, now_ns - _WHEEL_LATENCY_NS
        while len(speeds) > 1 and speeds[1][0] <= due_ns:
            del speeds[0]
        return speeds[0][1] if 0 <= due_ns - speeds[0][0] < _WHEEL_SPEED_LASTS_NS else math.nan

    def _imu_objection(self) -> str:
        gyro_threshold, accel_threshold = self._settings.gyro_threshold, self._settings.accel_threshold
        motion = self._window.motion()
        if not motion.is_full:
            return "the window is not full yet"
        self._share_of_threshold = max(motion.rocking_rad_s / gyro_threshold, motion.swaying_m_s2 / accel_threshold)
        if self._share_of_threshold > 1.0:
            return "the IMU rocks"
        if math.hypot(*motion.mean_rate) > self._largest_bias:
            return "the IMU turns"
        rate_at_stop, force_at_stop = self._at_stop = self._at_stop or (motion.mean_rate, motion.mean_force)
        if (
            math.dist(motion.onset_rate, rate_at_stop) > _DEPARTURE_IN_THRESHOLDS * gyro_threshold
            or math.dist(motion.onset_force, force_at_stop) > _DEPARTURE_IN_THRESHOLDS * accel_threshold
        ):
            return "the IMU is pulling away"
        return ""
