"""The optional library that decodes and writes bags."""

import re
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from ins_aided.errors import InputError

TF_MESSAGE = "tf2_msgs/msg/TFMessage"
_OLDEST = "0.11.9"
_GPS_STATUS = (
    "std_msgs/Header header,uint16 used,int32[] used_prn,uint16 visible,int32[] prn,int32[] elevation,int32[] azimuth,"
    "int32[] snr,int16 status,uint16 motion_source,uint16 orientation_source,uint16 position_source"
)
_GPS_NUMBERS = (
    "latitude longitude altitude track speed climb pitch roll dip time gdop pdop hdop vdop tdop "
    "err err_horz err_vert err_track err_speed err_climb err_time err_pitch err_roll err_dip"
)


def require_rosbags(bag: Path) -> None:
    """An older release would fail much later, for want of an argument or of a library that it does not bring along."""
    found = ""
    try:
        version = metadata.version("rosbags")
        if _numbers(version) >= _numbers(_OLDEST):
            for module in ("rosbags.rosbag2", "rosbags.typesys.stores", "apsw", "lz4.frame"):
                import_module(module)
            return
        found = f", not {version}"
    except ImportError:
        pass
    raise InputError(f"{bag}: bags need the rosbags library, {_OLDEST} or later{found}: pip install --upgrade rosbags")


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]


def decoders() -> dict[str, Any]:
    """By encoding. These messages have one layout in every distribution, so a bag's own definitions are not needed."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    ros1, ros2 = get_typestore(Stores.ROS1_NOETIC), get_typestore(Stores.ROS2_HUMBLE)
    ros1.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF_MESSAGE))
    for package in ("gps_msgs", "gps_common"):  # its names in ROS 2 and in ROS 1
        fix = ["std_msgs/Header header", f"{package}/GPSStatus status"]
        fix += [f"float64 {name}" for name in _GPS_NUMBERS.split()]
        fix += ["float64[9] position_covariance", "uint8 position_covariance_type"]
        types = get_types_from_msg(_GPS_STATUS.replace(",", "\n"), f"{package}/msg/GPSStatus")
        types |= get_types_from_msg("\n".join(fix), f"{package}/msg/GPSFix")
        ros1.register(types)
        ros2.register(types)
    return {"ros1": ros1.deserialize_ros1, "cdr": ros2.deserialize_cdr}
