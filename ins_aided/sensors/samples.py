"""What the sensors deliver, in SI units.

Stamps are whole nanoseconds, as in ROS, so that a comparison of two stamps comes out the same in a node and offline
wherever the clock has its zero.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ins_aided.geometry.earth import Geodetic
from ins_aided.kernels import Array

NS_PER_S = 1_000_000_000
SURE_STANDSTILL_M_S = 0.06
_USELESS_SIGMA_M = 1e5
_USUAL_BEND_RAD_M, _USUAL_TURN_RAD_S = 0.2, 0.1
Stamps = NDArray[np.int64]


@dataclass(frozen=True, slots=True)
class ImuSamples:
    """Consecutive readings, one a row, each taken as the value at its stamp."""

    stamps_ns: Stamps
    gyro: Array  # rad/s
    accel: Array  # specific force, m/s²: +9.8 upward at rest

    def __len__(self) -> int:
        return len(self.stamps_ns)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "ImuSamples":
        return ImuSamples(self.stamps_ns[rows], self.gyro[rows], self.accel[rows])

    def __add__(self, later: "ImuSamples") -> "ImuSamples":
        return ImuSamples(
            np.concatenate((self.stamps_ns, later.stamps_ns)),
            np.concatenate((self.gyro, later.gyro)),
            np.concatenate((self.accel, later.accel)),
        )


NO_SAMPLES = ImuSamples(np.empty(0, np.int64), np.empty((0, 3)), np.empty((0, 3)))


@dataclass(frozen=True, slots=True)
class MagneticField:
    stamp_ns: int
    field_t: Array


@dataclass(frozen=True, slots=True)
class Fix:
    """A GNSS position. The height may be NaN, and a sigma that is not positive counts as not stated."""

    stamp_ns: int
    place: Geodetic
    sigma_enu_m: Array
    approximate: bool = False  # the sigmas are a driver's guess from the satellites' geometry, and only a lower bound

    @property
    def usable(self) -> bool:
        """Receivers without a fix report NaN or exactly (0, 0)."""
        latitude, longitude, _ = self.place
        return abs(latitude) <= math.pi / 2 and math.isfinite(longitude) and (latitude, longitude) != (0.0, 0.0)

    @property
    def states_sigma(self) -> bool:
        return self.sigma_enu_m.item(0) > 0.0 and not self.approximate

    def sigma_or(self, default_horizontal_m: float) -> Array:
        return np.array(self.sigma_tuple_or(default_horizontal_m))

    def sigma_tuple_or(self, default_horizontal_m: float) -> tuple[float, float, float]:
        """The stated sigmas, else the default; satellite geometry makes height about twice as uncertain."""
        east, north, up = self.sigma_enu_m.tolist()
        return (
            _stated_or(east, default_horizontal_m),
            _stated_or(north, default_horizontal_m),
            _stated_or(up, 2.0 * default_horizontal_m),
        )


def _stated_or(stated_m: float, default_m: float) -> float:
    return min(stated_m, _USELESS_SIGMA_M) if 0.0 < stated_m < math.inf else default_m


@dataclass(frozen=True, slots=True)
class GnssVelocity:
    """Velocity of the antenna; the vertical part may be NaN."""

    stamp_ns: int
    velocity_enu_m_s: Array
    sigma_m_s: float = math.nan  # horizontal, if stated


@dataclass(frozen=True, slots=True)
class WheelSpeed:
    """How the middle of the unsteered axle moves. Left is positive, and what is not measured or stated is NaN."""

    stamp_ns: int
    speed_m_s: float
    yaw_rate_rad_s: float = math.nan
    side_speed_m_s: float = math.nan
    speed_sigma_m_s: float = math.nan
    yaw_rate_sigma_rad_s: float = math.nan


@dataclass(frozen=True, slots=True)
class Heading:
    """From two antennas or an IMU's own orientation; 0 is east. The setting heading.offset_deg is still to be added."""

    stamp_ns: int
    yaw_rad: float
    sigma_rad: float = math.nan


@dataclass(frozen=True, slots=True)
class MapPose:
    """base_link on the map, by a localiser."""

    stamp_ns: int
    x_m: float
    y_m: float
    yaw_rad: float
    sigma_m: float = math.nan
    yaw_sigma_rad: float = math.nan


@dataclass(frozen=True, slots=True)
class OdometryPose:
    """base_link in the drifting frame of a camera's or a lidar's odometry."""

    stamp_ns: int
    x_m: float
    y_m: float
    yaw_rad: float


@dataclass(frozen=True, slots=True)
class Standstill:
    """The IMU looked still over the detector's window, which ended at this stamp."""

    stamp_ns: int
    sigma_m_s: float = 0.01  # of the crawl that could look the same

    @property
    def sure(self) -> bool:
        return self.sigma_m_s <= SURE_STANDSTILL_M_S


@dataclass(frozen=True, slots=True)
class PoseHint:
    """Where a user or another localiser says that base_link is, on the map's east and north axes."""

    stamp_ns: int
    position_m: Array
    yaw_rad: float
    position_covariance: Array  # 2 × 2
    yaw_variance: float


@dataclass(frozen=True, slots=True)
class ClockStep:
    """The clock was set just before this stamp, which is in steady time."""

    stamp_ns: int
    by_s: float
    unseen_s: float = 0.0  # for which all sensors may have dropped out instead

    def variances(self, speed_m_s: float, rate_rad_s: float) -> tuple[float, float]:
        """Of the position and the heading. Had the motion gone on unseen, it would be two sigmas."""
        turn_rad_s = math.hypot(rate_rad_s, min(speed_m_s * _USUAL_BEND_RAD_M, _USUAL_TURN_RAD_S))
        return (0.5 * speed_m_s * self.unseen_s) ** 2, min(0.5 * turn_rad_s * self.unseen_s, 1.0) ** 2


Reading = MagneticField | Fix | GnssVelocity | WheelSpeed | Heading | MapPose | OdometryPose | PoseHint
