"""Each input beside the IMU, declared once: where a recording and a drive folder keep it, and in what form."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ins_aided.geometry.earth import Geodetic
from ins_aided.kernels import Array
from ins_aided.sensors.protocols import columns
from ins_aided.sensors.samples import Fix, GnssVelocity, Heading, MagneticField, MapPose, OdometryPose, WheelSpeed

# The streams, named as messages name them.
GYRO, ACCEL, MAG = "gyro", "accelerometer", "magnetometer"
FIX, VELOCITY, WHEEL = "GNSS position", "GNSS velocity", "wheel speed"
HEADING, POSE, ODOMETRY = "heading", "pose on the map", "visual or lidar odometry"
IMU_FILE = "imu.csv"


@dataclass(frozen=True)
class Input:
    """A row has a number for each column, in SI units and radians, and NaN for what is not known."""

    stream: str
    kind: type  # of its readings
    field: str  # of Recording
    plural: str
    clock: str  # the group of settings whose time_offset_s applies
    file: str
    column_groups: tuple[tuple[str, ...], ...]  # a file always has its first group, and the others if they hold a value
    row_of: Callable[[Any], Sequence[float]]
    reading_of: Callable[[int, Array], Any]  # from a stamp and a row; no lambda, since recordings are pickled

    @property
    def columns(self) -> tuple[str, ...]:
        return sum(self.column_groups, ())


def _fix(stamp_ns: int, row: Array) -> Fix:
    return Fix(stamp_ns, Geodetic._make(row.tolist()[:3]), row[3:6], row.item(6) > 0.0)


def _gnss_velocity(stamp_ns: int, row: Array) -> GnssVelocity:
    return GnssVelocity(stamp_ns, row[:3], row.item(3))


def _of_numbers(kind: type, stamp_ns: int, row: Array) -> Any:
    return kind(stamp_ns, *row.tolist())


def _numbers_of(reading: Any) -> list[float]:
    return [getattr(reading, name) for name in reading.__slots__[1:]]


# Readings with the same stamp reach the navigator in this order.
INPUTS = (
    Input(
        FIX, Fix, "fixes", "fixes", "gnss", "gnss.csv", (columns.PLACE, columns.SIGMA, ("approximate",)),
        row_of=lambda fix: (*fix.place, *fix.sigma_enu_m, 1.0 if fix.approximate else math.nan),
        reading_of=_fix,
    ),
    Input(
        VELOCITY, GnssVelocity, "gnss_velocities", "GNSS velocities", "gnss", "gnss.csv",
        (columns.VELOCITY, ("sigma_vel",)),
        row_of=lambda velocity: (*velocity.velocity_enu_m_s, velocity.sigma_m_s),
        reading_of=_gnss_velocity,
    ),
    Input(
        WHEEL, WheelSpeed, "wheel_speeds", "wheel speeds", "wheel", "wheel.csv",
        (("speed",), ("yaw_rate",), ("side_speed",), ("sigma_speed",), ("sigma_yaw_rate",)),
        row_of=_numbers_of, reading_of=partial(_of_numbers, WheelSpeed),
    ),
    Input(
        MAG, MagneticField, "magnetic_fields", "magnetic fields", "imu", IMU_FILE, (columns.MAG,),
        row_of=lambda field: field.field_t.tolist(),
        reading_of=MagneticField,
    ),
    Input(
        HEADING, Heading, "headings", "headings", "heading", "heading.csv", (("yaw",), ("sigma_yaw",)),
        row_of=_numbers_of, reading_of=partial(_of_numbers, Heading),
    ),
    Input(
        POSE, MapPose, "map_poses", "poses", "pose", "pose.csv", (("x", "y", "yaw"), ("sigma_xy", "sigma_yaw")),
        row_of=_numbers_of, reading_of=partial(_of_numbers, MapPose),
    ),
    Input(
        ODOMETRY, OdometryPose, "odometry_poses", "odometry poses", "odometry", "odometry.csv", (("x", "y", "yaw"),),
        row_of=_numbers_of, reading_of=partial(_of_numbers, OdometryPose),
    ),
)  # fmt: skip
INPUT_OF_STREAM = {each.stream: each for each in INPUTS}
INPUT_OF_KIND = {each.kind: each for each in INPUTS}
INPUTS_OF_FILE = {each.file: [other for other in INPUTS if other.file == each.file] for each in INPUTS}
