"""A recording as a rosbag2, on the topics that the nodes listen to."""

import heapq
from itertools import repeat
from pathlib import Path

import numpy as np

from ins_aided.geometry.rotations import matrix_from_euler
from ins_aided.recordings.bags.writer import BagWriter, transform
from ins_aided.recordings.inputs import INPUT_OF_KIND
from ins_aided.recordings.readings import stamps_of
from ins_aided.recordings.recording import Recording
from ins_aided.recordings.ros_inputs import ANTENNA_FRAME, IMU, IMU_FRAME, MAP_FRAME, ROS_INPUTS, row_for_writing
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.settings import Settings


def write_bag(folder: Path, recording: Recording, settings: Settings, with_mounting: bool) -> int:
    """Returns the nanoseconds that were added to every stamp, since ROS has no time before zero."""
    imu, base = recording.imu, settings.base_link_frame
    streams = [(IMU, imu.stamps_ns, zip(imu.gyro, imu.accel, strict=True))]
    frames = {"": settings.odom_frame, MAP_FRAME: settings.map_frame}
    for kind in ROS_INPUTS:
        readings = getattr(recording, INPUT_OF_KIND[kind].field)
        streams.append((row_for_writing(kind, readings), stamps_of(readings), readings))
    first_ns = min(int(stamps_ns.min()) for _, stamps_ns, _ in streams if len(stamps_ns))
    shift_ns = (1 - first_ns // NS_PER_S) * NS_PER_S if first_ns < 0 else 0
    with BagWriter(folder) as bag:
        if with_mounting:
            stamp_ns, base_from_imu = first_ns + shift_ns, matrix_from_euler(*np.radians(settings.imu.mounting_rpy_deg))
            mounting = transform(stamp_ns, base, IMU_FRAME, base_from_imu, settings.imu.position_m)
            antenna = transform(stamp_ns, base, ANTENNA_FRAME, np.eye(3), settings.gnss.antenna_m)
            bag.write("tf_static", "tf2_msgs/msg/TFMessage", stamp_ns, {"transforms": [mounting, antenna]})
        # Interleaved by stamp, but each sensor's in its own order.
        entries = (zip(map(int, stamps_ns + shift_ns), repeat(row), values) for row, stamps_ns, values in streams)
        for stamp_ns, row, reading in heapq.merge(*entries, key=lambda entry: entry[0]):
            fields = row.fields(reading, stamp_ns, frames.get(row.frame, row.frame), base)
            bag.write(row.topic, row.types[0], stamp_ns, fields)
    return shift_ns
