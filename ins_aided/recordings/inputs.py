"""Each input beside the IMU, declared once: where a recording and a drive folder keep it, and in what form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ins_aided.geometry.earth import Geodetic
from ins_aided.kernels import Array
from ins_aided.sensors.protocols import columns
from ins_aided.sensors.samples import Fix, GnssVelocity, MagneticField, WheelSpeed

# The streams, named as messages name them.
GYRO, ACCEL, MAG = "gyro", "accelerometer", "magnetometer"
FIX, VELOCITY, WHEEL = "GNSS position", "GNSS velocity", "wheel speed"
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
    return Fix(stamp_ns, Geodetic._make(row.tolist()[:3]), row[3:])


def _wheel_speed(stamp_ns: int, row: Array) -> WheelSpeed:
    return WheelSpeed(stamp_ns, *row.tolist())


# Readings with the same stamp reach the navigator in this order.
INPUTS = (
    Input(
        FIX, Fix, "fixes", "fixes", "gnss", "gnss.csv", (columns.PLACE, columns.SIGMA),
        row_of=lambda fix: (*fix.place, *fix.sigma_enu_m),
        reading_of=_fix,
    ),
    Input(
        VELOCITY, GnssVelocity, "gnss_velocities", "GNSS velocities", "gnss", "gnss.csv", (columns.VELOCITY,),
        row_of=lambda velocity: velocity.velocity_enu_m_s.tolist(),
        reading_of=GnssVelocity,
    ),
    Input(
        WHEEL, WheelSpeed, "wheel_speeds", "wheel speeds", "wheel", "wheel.csv", (("speed",),),
        row_of=lambda wheel: (wheel.speed_m_s,),
        reading_of=_wheel_speed,
    ),
    Input(
        MAG, MagneticField, "magnetic_fields", "magnetic fields", "imu", IMU_FILE, (columns.MAG,),
        row_of=lambda field: field.field_t.tolist(),
        reading_of=MagneticField,
    ),
)  # fmt: skip
INPUT_OF_STREAM = {each.stream: each for each in INPUTS}
INPUT_OF_KIND = {each.kind: each for each in INPUTS}
INPUTS_OF_FILE = {each.file: [other for other in INPUTS if other.file == each.file] for each in INPUTS}
