"""A recording as a rosbag2, on the topics that the nodes listen to."""

import heapq
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ins_aided.geometry.rotations import matrix_from_euler
from ins_aided.recordings.bags.writer import BagWriter, Fields, header, transform, xyz
from ins_aided.recordings.recording import Recording
from ins_aided.sensors.samples import NS_PER_S, Fix
from ins_aided.settings import Settings

_IMU_FRAME, _ANTENNA_FRAME = "imu_link", "gps"
_NO_ORIENTATION = (-1.0,) + (0.0,) * 8
_FIX, _NO_FIX, _SERVICE_GPS, _COVARIANCE_UNKNOWN, _DIAGONAL_KNOWN = 0, -1, 1, 0, 2

_Message = tuple[int, str, str, Fields]


def write_bag(folder: Path, recording: Recording, settings: Settings, with_mounting: bool) -> int:
    """Returns the nanoseconds that were added to every stamp, since ROS has no time before zero."""
    readings = (recording.fixes, recording.gnss_velocities, recording.wheel_speeds, recording.magnetic_fields)
    firsts_ns = [min(reading.stamp_ns for reading in stream) for stream in readings if stream]
    first_ns = min(firsts_ns + ([int(recording.imu.stamps_ns.min())] if len(recording.imu) else []))
    shift_ns = (1 - first_ns // NS_PER_S) * NS_PER_S if first_ns < 0 else 0
    with BagWriter(folder) as bag:
        if with_mounting:
            stamp_ns, base = first_ns + shift_ns, settings.base_link_frame
            base_from_imu = matrix_from_euler(*np.radians(settings.imu.mounting_rpy_deg))
            imu = transform(stamp_ns, base, _IMU_FRAME, base_from_imu, settings.imu.position_m)
            antenna = transform(stamp_ns, base, _ANTENNA_FRAME, np.eye(3), settings.gnss.antenna_m)
            bag.write("tf_static", "tf2_msgs/msg/TFMessage", stamp_ns, {"transforms": [imu, antenna]})
        frames = {"imu": _IMU_FRAME, "gps": _ANTENNA_FRAME, "wheel": settings.odom_frame}
        for stamp_ns, topic, type_name, fields in _messages(recording, settings.base_link_frame):
            stamped = {"header": header(stamp_ns + shift_ns, frames[topic.partition("/")[0]]), **fields}
            bag.write(topic, type_name, stamp_ns + shift_ns, stamped)
    return shift_ns


def _messages(recording: Recording, base_frame: str) -> Iterator[_Message]:
    """Interleaved by stamp, but each sensor's in its own order."""
    imu = recording.imu
    samples = (
        {"orientation_covariance": _NO_ORIENTATION, "angular_velocity": xyz(gyro), "linear_acceleration": xyz(accel)}
        for gyro, accel in zip(imu.gyro, imu.accel, strict=True)
    )
    speeds = (
        (wheel.stamp_ns, {"child_frame_id": base_frame, "twist": {"twist": {"linear": {"x": wheel.speed_m_s}}}})
        for wheel in recording.wheel_speeds
    )
    velocities = (
        (each.stamp_ns, {"twist": {"linear": xyz(each.velocity_enu_m_s)}}) for each in recording.gnss_velocities
    )
    fields = ((each.stamp_ns, {"magnetic_field": xyz(each.field_t)}) for each in recording.magnetic_fields)
    return heapq.merge(
        _on("imu/data_raw", "sensor_msgs/msg/Imu", zip(map(int, imu.stamps_ns), samples, strict=True)),
        _on("imu/mag", "sensor_msgs/msg/MagneticField", fields),
        _on("gps/fix", "sensor_msgs/msg/NavSatFix", ((fix.stamp_ns, _nav_sat_fix(fix)) for fix in recording.fixes)),
        _on("gps/vel", "geometry_msgs/msg/TwistStamped", velocities),
        _on("wheel/odometry", "nav_msgs/msg/Odometry", speeds),
        key=lambda message: message[0],
    )


def _on(topic: str, type_name: str, stamped: Iterator[tuple[int, Fields]]) -> Iterator[_Message]:
    return ((stamp_ns, topic, type_name, fields) for stamp_ns, fields in stamped)


def _nav_sat_fix(fix: Fix) -> Fields:
    variances = np.where(np.isfinite(fix.sigma_enu_m) & (fix.sigma_enu_m > 0.0), fix.sigma_enu_m, 0.0) ** 2
    return {
        "status": {"status": _FIX if fix.usable else _NO_FIX, "service": _SERVICE_GPS},
        "latitude": math.degrees(fix.place[0]),
        "longitude": math.degrees(fix.place[1]),
        "altitude": fix.place[2],
        "position_covariance": np.diag(variances),
        "position_covariance_type": _DIAGONAL_KNOWN if variances.any() else _COVARIANCE_UNKNOWN,
    }
