"""A recording, whatever file it came from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ins_aided.kernels import Array
from ins_aided.recordings.inputs import INPUTS
from ins_aided.recordings.readings import Timeline
from ins_aided.recordings.spill import in_parts
from ins_aided.sensors.samples import (
    Fix,
    GnssVelocity,
    Heading,
    ImuSamples,
    MagneticField,
    MapPose,
    OdometryPose,
    Reading,
    Stamps,
    WheelSpeed,
)


@dataclass(frozen=True)
class Recording:
    """Sensor data on one clock, in the IMU's own axes and in the order of the file."""

    imu: ImuSamples
    fixes: Sequence[Fix] = field(default_factory=list)
    gnss_velocities: Sequence[GnssVelocity] = field(default_factory=list)
    wheel_speeds: Sequence[WheelSpeed] = field(default_factory=list)
    magnetic_fields: Sequence[MagneticField] = field(default_factory=list)
    headings: Sequence[Heading] = field(default_factory=list)
    map_poses: Sequence[MapPose] = field(default_factory=list)
    odometry_poses: Sequence[OdometryPose] = field(default_factory=list)

    def imu_parts(self, samples: int) -> Iterator[ImuSamples]:
        """The way to go through a long recording in little memory."""
        return (self.imu[rows] for rows in in_parts(self.imu.gyro, samples))

    def readings(self) -> list[Reading]:
        """All but the IMU samples, by stamp."""
        return list(Timeline(self._streams()).after(None))

    def timeline(self) -> Timeline:
        """The same readings, also where a subclass gives others."""
        return Timeline(self._streams() if type(self).readings is Recording.readings else [self.readings()])

    def _streams(self) -> list[Sequence[Reading]]:
        return [getattr(self, each.field) for each in INPUTS]


@dataclass(frozen=True)
class Reference:
    """Where the vehicle really was. Columns that are not known hold NaN."""

    stamps_ns: Stamps
    geodetic: Array  # latitude and longitude in radians, height in metres
    velocity_enu_m_s: Array
    roll_pitch_yaw_rad: Array

    @classmethod
    def of_places(cls, stamps_ns: Stamps, geodetic: Array) -> "Reference":
        """Of those that are known."""
        known = np.isfinite(geodetic[:, :2]).all(axis=1)
        unknown = np.full((known.sum(), 3), np.nan)
        return cls(stamps_ns[known], geodetic[known], unknown, unknown)

    @property
    def seconds(self) -> Array:
        return self.stamps_ns / np.float64(1e9)
