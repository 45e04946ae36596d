"""What to simulate: a route and the sensors that ride along. By default every sensor is perfect."""

from collections.abc import Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any

import numpy as np

from ins_aided.errors import InputError

_MOST_SAMPLES = 4_000_000  # a drive is simulated in memory; this allows ten hours at 100 Hz
_LONGEST_S = 86_400.0
_QUICKEST_BUMP_S = 0.25  # the route is integrated in steps of about this length


def _within(low: float, high: float, default: Any = MISSING) -> Any:
    return field(default=default, metadata={"range": (low, high)})


class _Ranged:
    def __post_init__(self: Any) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            if "range" in spec.metadata and value is not None:
                low, high = spec.metadata["range"]
                if not all(low <= number <= high for number in np.ravel(value)):
                    raise InputError(f"{spec.name} is {value}; it must lie between {low:g} and {high:g}")


@dataclass(frozen=True)
class Start(_Ranged):
    """The middle of the rear axle at time zero, on level ground. Yaw 0 is east and 90 is north."""

    latitude_deg: float = _within(-90, 90, 48.0)
    longitude_deg: float = _within(-180, 180, 11.0)
    height_m: float = _within(-12_000, 50_000, 500.0)
    yaw_deg: float = _within(-360, 360, 0.0)
    speed_m_s: float = _within(-1000, 1000, 0.0)


@dataclass(frozen=True)
class Leg(_Ranged):
    """A smooth change, spread over the whole duration, to speeds and a grade; None keeps the present ones."""

    duration_s: float = _within(0.1, _LONGEST_S)
    speed_m_s: float | None = _within(-1000, 1000, None)  # negative in reverse
    turn_deg: float = _within(-36_000, 36_000, 0.0)  # positive is anticlockwise seen from above
    grade_percent: float | None = _within(-100, 100, None)  # positive is nose up
    side_speed_m_s: float | None = _within(-1000, 1000, None)  # positive is to the left


@dataclass(frozen=True)
class Ground(_Ranged):
    """Bumps, which roll and pitch the vehicle as it drives forward or back."""

    tilt_deg: float = _within(0, 10, 0.0)  # RMS of each of the two
    wavelength_m: float = _within(0.1, 10_000, 2.0)  # of the shortest


@dataclass(frozen=True)
class Outage(_Ranged):
    start_s: float = _within(0, _LONGEST_S)
    duration_s: float = _within(0, _LONGEST_S)


@dataclass(frozen=True)
class Imu(_Ranged):
    rate_hz: float = _within(5, 10_000, 100.0)
    jitter_s: float = _within(0, 0.1, 0.0)  # of the sampling instants, which the stamps report truly
    position_m: tuple[float, float, float] = _within(-50, 50, (0.0, 0.0, 0.0))  # forward, left, up from the rear axle
    mounting_rpy_deg: tuple[float, float, float] = _within(-360, 360, (0.0, 0.0, 0.0))  # in the vehicle, as in URDF
    gyro_bias_sigma_rad_s: float = _within(0, 1, 0.0)
    gyro_bias_walk_rad_s_sqrt_s: float = _within(0, 1, 0.0)
    gyro_scale_sigma: float = _within(0, 0.2, 0.0)
    gyro_noise_rad_s_sqrt_hz: float = _within(0, 1, 0.0)
    accel_bias_sigma_m_s2: float = _within(0, 10, 0.0)
    accel_bias_walk_m_s2_sqrt_s: float = _within(0, 10, 0.0)
    accel_scale_sigma: float = _within(0, 0.2, 0.0)
    accel_noise_m_s2_sqrt_hz: float = _within(0, 10, 0.0)
    engine_hz: float = _within(1, 1000, 27.0)  # four cylinders fire at 27 Hz when idling at 810 rpm
    engine_gyro_rad_s: float = _within(0, 10, 0.0)  # RMS on each axis, moving or not
    engine_accel_m_s2: float = _within(0, 100, 0.0)
    road_gyro_rad_s: float = _within(0, 10, 0.0)  # RMS on each axis at 10 m/s, in proportion to speed
    road_accel_m_s2: float = _within(0, 100, 0.0)
    gyro_bias_rad_s: tuple[float, float, float] = _within(-1, 1, (0.0, 0.0, 0.0))  # the same at every start
    gyro_bias_instability_rad_s: float = _within(0, 1, 0.0)  # the sigma of a Gauss-Markov process
    gyro_bias_time_s: float = _within(0.01, 1e6, 100.0)
    gyro_coupling_sigma: float = _within(0, 0.2, 0.0)  # the share of another axis's rate that an axis reads
    gyro_g_sensitivity_sigma_rad_s_g: float = _within(0, 1, 0.0)
    gyro_resolution_rad_s: float = _within(0, 1, 0.0)
    accel_bias_m_s2: tuple[float, float, float] = _within(-10, 10, (0.0, 0.0, 0.0))
    accel_bias_instability_m_s2: float = _within(0, 10, 0.0)
    accel_bias_time_s: float = _within(0.01, 1e6, 100.0)
    accel_coupling_sigma: float = _within(0, 0.2, 0.0)
    accel_resolution_m_s2: float = _within(0, 10, 0.0)


@dataclass(frozen=True)
class Gnss(_Ranged):
    """Errors are given for one horizontal axis, and are twice as large vertically."""

    rate_hz: float = _within(0.001, 100, 5.0)
    antenna_m: tuple[float, float, float] = _within(-50, 50, (0.0, 0.0, 0.0))  # forward, left, up from the rear axle
    noise_m: float = _within(0, 1000, 0.0)
    wander_m: float = _within(0, 1000, 0.0)
    wander_time_s: float = _within(0.001, 1e6, 60.0)
    stated_sigma_m: float | None = _within(0, 1000, None)  # None states the true sigma, and 0 states none
    position_delay_s: float = _within(0, 10, 0.0)
    velocity: bool = True
    velocity_noise_m_s: float = _within(0, 100, 0.0)
    velocity_delay_s: float = _within(0, 10, 0.0)
    smoothing_time_s: float = _within(0, 1000, 0.0)  # of a low-pass on the position's error and on the velocity


@dataclass(frozen=True)
class Wheel(_Ranged):
    rate_hz: float = _within(0.001, 1000, 10.0)
    scale: float = _within(0, 10, 1.0)  # the reading over the true speed
    noise_m_s: float = _within(0, 100, 0.0)
    yaw_rate: bool = False
    yaw_rate_scale: float = _within(0, 10, 1.0)  # above 1 where the wheels skid in turns
    yaw_rate_noise_rad_s: float = _within(0, 10, 0.0)
    side_speed: bool = False  # with the scale and the noise of the forward speed


@dataclass(frozen=True)
class Magnetometer(_Ranged):
    """Shares the IMU's axes, and is read with every n-th IMU sample."""

    rate_hz: float = _within(0.001, 10_000, 20.0)
    field_t: float = _within(0, 1e-3, 48e-6)
    inclination_deg: float = _within(-90, 90, 64.0)  # positive is downward
    declination_deg: float = _within(-180, 180, 0.0)  # positive is east of true north
    noise_t: float = _within(0, 1e-3, 0.0)


@dataclass(frozen=True)
class Scenario:
    legs: Sequence[Leg]
    start: Start = Start()
    outages: Sequence[Outage] = ()
    imu: Imu = Imu()
    gnss: Gnss | None = Gnss()
    wheel: Wheel | None = None
    magnetometer: Magnetometer | None = None
    ground: Ground = Ground()

    def __post_init__(self) -> None:
        if not self.legs:
            raise InputError("legs is empty; give at least one leg")
        fastest_hz = max(sensor.rate_hz for sensor in (self.imu, self.gnss, self.wheel) if sensor)
        if self.duration_s * fastest_hz > _MOST_SAMPLES:
            raise InputError(
                f"{self.duration_s:g} s at {fastest_hz:g} Hz is more than {_MOST_SAMPLES:,} samples; "
                "shorten the legs or lower rate_hz"
            )
        fastest_m_s = max(abs(self.start.speed_m_s), *(abs(leg.speed_m_s or 0.0) for leg in self.legs))
        if self.ground.tilt_deg and self.ground.wavelength_m < _QUICKEST_BUMP_S * fastest_m_s:
            raise InputError(
                f"ground has bumps too short for {fastest_m_s:g} m/s; raise its wavelength_m to "
                f"{_QUICKEST_BUMP_S * fastest_m_s:g}, and give quicker shaking as the IMU's road_gyro_rad_s"
            )
        for outage in self.outages:
            if outage.start_s > self.duration_s:
                raise InputError(
                    f"an outage starts at {outage.start_s:g} s, after the drive's end at {self.duration_s:g} s; "
                    "move it or add legs"
                )

    @property
    def duration_s(self) -> float:
        return sum(leg.duration_s for leg in self.legs)
