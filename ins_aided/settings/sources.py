"""The parameters that say where data come from."""

from dataclasses import dataclass
from typing import Any

from ins_aided.settings.description import setting


def _topic(content: str) -> Any:
    return setting("", f"The topic, in a bag or a table, with {content}. Empty: found by its type. none: not used.")


def _external_topic(content: str, usual: str) -> Any:
    return setting("", f"The topic, in a bag or a table, with {content}. Empty: {usual}. none: not used.")


@dataclass(frozen=True)
class RecordingSettings:
    imu_topic: str = _topic("the IMU's samples, or the gyro's and the accelerometer's with a comma between")
    mag_topic: str = _topic("the magnetic field")
    fix_topic: str = _topic("the GNSS fixes")
    velocity_topic: str = _topic("the GNSS velocity, east, north and up")
    wheel_topic: str = _topic("the wheel odometry")
    reference_topic: str = setting("", "A bag's NavSatFix topic to evaluate against; navigation never uses it.")
    columns: str = setting(
        "",
        "Names for the columns of a table whose header is absent or unknown, such as t_ms,-,gyro_x,…; - skips one. "
        "A semicolon separates the lists for tables of different widths.",
    )
    time_unit: str = setting(
        "auto",
        "Unit of a time column whose name gives none; auto is seconds, or a Unix time in any of these.",
        choices=("auto", "s", "ms", "us", "ns"),
    )
    rate_hz: float = setting(0.0, "Sample rate of a file that holds no time; 0 if it is not known.", "Hz", 0, 50_000)
    heading_topic: str = _external_topic("a heading", "external/heading")
    pose_topic: str = _external_topic("poses on the map", "external/pose")
    odometry_topic: str = _external_topic("visual or lidar odometry", "external/odometry")


@dataclass(frozen=True)
class DeviceSettings:
    port: str = setting("", "A serial device for imu_bridge to read. Empty: it listens to imu/data_raw.")
    baud: int = setting(115_200, "Speed of that port.", "bit/s", 300, 12_000_000)
    protocol: str = setting(
        "auto",
        "What the device sends; auto recognises Xsens MTData2, UBX and NMEA.",
        choices=("auto", "xsens", "ubx", "csv"),
    )
    columns: str = setting(
        "t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z",
        "The cells of a CSV line; - skips one. The time is t, t_ms, t_us or t_ns, and may be absent.",
    )
    wheel_tick_m: float = setting(0.0, "Distance per wheel tick in UBX, live or in a file; 0 ignores them.", "m", 0, 10)
