"""A recording in memory, whatever file it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ins_aided.kernels import Array
from ins_aided.sensors.samples import Fix, GnssVelocity, ImuSamples, MagneticField, Reading, Stamps, WheelSpeed


@dataclass(frozen=True)
class Recording:
    """Sensor data on one clock, in the IMU's own axes and in the order of the file."""

    imu: ImuSamples
    fixes: Sequence[Fix] = field(default_factory=list)
    gnss_velocities: Sequence[GnssVelocity] = field(default_factory=list)
    wheel_speeds: Sequence[WheelSpeed] = field(default_factory=list)
    magnetic_fields: Sequence[MagneticField] = field(default_factory=list)

    def readings(self) -> list[Reading]:
        """All but the IMU samples, by stamp."""
        readings: list[Reading] = [*self.fixes, *self.gnss_velocities, *self.wheel_speeds, *self.magnetic_fields]
        return sorted(readings, key=lambda reading: reading.stamp_ns)


@dataclass(frozen=True)
class Reference:
    """Where the vehicle really was. Columns that are not known hold NaN."""

    stamps_ns: Stamps
    geodetic: Array  # latitude and longitude in radians, height in metres
    velocity_enu_m_s: Array
    roll_pitch_yaw_rad: Array

    @property
    def seconds(self) -> Array:
        return self.stamps_ns / np.float64(1e9)
