"""ROS 1 and ROS 2 bags. The metadata file is not needed, since every storage file lists its own topics."""

from array import array
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ins_aided.errors import InputError
from ins_aided.geometry.rotations import euler_from_matrix
from ins_aided.recordings import messages
from ins_aided.recordings.bags.storage import BagFile, Topic
from ins_aided.recordings.bags.topics import REFERENCE, chosen_topic, may_be
from ins_aided.recordings.bags.writer import NEEDS_ROSBAGS
from ins_aided.recordings.contents import FIX, Contents, GrowingSeries, Series
from ins_aided.recordings.recording import Reference
from ins_aided.recordings.ros_inputs import IMU, ROS_INPUTS, RosInput
from ins_aided.recordings.static_transforms import StaticTransforms
from ins_aided.settings import Settings

_TF_MESSAGE = "tf2_msgs/msg/TFMessage"
_BATCH = 500


def read_bag(files: Sequence[Path], name: Path, settings: Settings, with_reference: bool) -> Contents:
    """`files` are the parts of one bag, in order; `name` stands for it in messages."""
    contents, scan = Contents(name), _Scan(name, settings, with_reference)
    for path in files:
        file = BagFile(path, scan.wants)
        for message in file.messages():
            scan.add(*message)
        if file.damaged:
            contents.notes.append(f"{path}: is cut short or damaged; the messages that are whole are read")
    for topic, count in scan.undecodable.items():
        contents.note(f"messages on {topic} that do not fit their type are left out: {count:,}")
    used, frames = [], {}
    for row, candidates in scan.tracks.items():
        counts = {topic: track.count for topic, track in candidates.items() if track.count}
        if topic := chosen_topic(row, scan.types, counts, settings.recording, name, contents.notes) or "":
            used.append(f"{row.role.name} from {topic}")
            frames[row.role.name] = candidates[topic].frame
            _add(contents, row, candidates[topic].done(contents, topic))
    contents.note(
        ", ".join(used) or f"none of its topics is a sensor's: {', '.join(sorted(scan.types)) or 'it has none'}"
    )
    _add_mounting(contents, scan.transforms, frames, settings)
    return contents


def _add(contents: Contents, row: RosInput, series: Series) -> None:
    if row is IMU:
        contents.add_imu(series)
    elif row is REFERENCE:
        series = series.where(np.isfinite(series.values[:, :2]).all(axis=1))
        unknown = np.full((len(series), 3), np.nan)
        contents.reference = Reference(series.stamps_ns, series.values[:, :3], unknown, unknown)
    else:
        contents.add(row.role.name, series)


def _add_mounting(contents: Contents, tree: StaticTransforms, frames: dict[str, str], settings: Settings) -> None:
    source, base = settings.imu.mounting_source, settings.base_link_frame
    if source == "parameters":
        return
    # A driver that was left to stamp base_link says nothing about where its sensor is.
    poses = {role: tree.lookup(base, frame) for role, frame in frames.items() if frame != base or source == "tf"}
    if imu := poses.get(IMU.role.name):
        contents.parameters["imu.mounting_rpy_deg"] = np.degrees(euler_from_matrix(imu[0])).tolist()
        contents.parameters["imu.position_m"] = imu[1].tolist()
    elif IMU.role.name in poses:
        missing = f"/tf_static has no transform from {base} to the IMU's frame '{frames[IMU.role.name]}'"
        if source == "tf":
            raise InputError(
                f"{contents.path}: {missing}; correct base_link_frame, or give imu.mounting_rpy_deg and set "
                "imu.mounting_source to auto"
            )
        contents.note(f"{missing}, so imu.mounting_rpy_deg and imu.position_m apply")
    if antenna := poses.get(FIX):
        contents.parameters["gnss.antenna_m"] = antenna[1].tolist()


class _Track:
    """One topic's messages, as numbers."""

    def __init__(self, row: RosInput) -> None:
        self.count = 0
        self.frame = ""
        self._row = row
        self._series = GrowingSeries()
        self._waiting: list[Any] = []
        self._recorded_ns = array("q")  # kept only while no message has had a stamp

    def add(self, message: Any, recorded_ns: int) -> None:
        if len(self._recorded_ns) == self.count and not messages.stamp_ns_of(message.header):
            self._recorded_ns.append(recorded_ns)
        self.count += 1
        self.frame = self.frame or message.header.frame_id.lstrip("/")
        if self._row is not IMU:
            self._series.add_reading(self._row.reading_of(message))
            return
        self._waiting.append(message)
        if len(self._waiting) >= _BATCH:
            self._flush()

    def done(self, contents: Contents, topic: str) -> Series:
        self._flush()
        series = self._series.done()
        if len(self._recorded_ns) == self.count:
            contents.note(f"every stamp on {topic} is zero, so the times of recording are used; mend the driver")
            series.stamps_ns[:] = self._recorded_ns
        return series

    def _flush(self) -> None:
        samples = IMU.reading_of(self._waiting)
        self._series.extend(samples.stamps_ns, np.hstack((samples.gyro, samples.accel)))
        self._waiting.clear()


class _Scan:
    """A cut bag does not list its topics in advance, so all that may be needed are read in one pass."""

    def __init__(self, name: Path, settings: Settings, with_reference: bool) -> None:
        try:
            from rosbags.typesys import Stores, get_types_from_msg, get_typestore
        except ImportError:
            raise InputError(f"{name}: {NEEDS_ROSBAGS}") from None
        rows = (IMU, *ROS_INPUTS.values(), *[REFERENCE] * with_reference)
        self.types: dict[str, str] = {}
        self.tracks: dict[RosInput, dict[str, _Track]] = {row: {} for row in rows}
        self.transforms = StaticTransforms()
        self.undecodable: Counter[str] = Counter()
        self._settings = settings.recording
        # These messages have had the same layout in every distribution, so the bag's own definitions are not needed.
        ros1 = get_typestore(Stores.ROS1_NOETIC)
        ros1.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", _TF_MESSAGE))
        self._decoders = {"ros1": ros1.deserialize_ros1, "cdr": get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr}
        self._takers: dict[Topic, list[_Track]] = {}

    def wants(self, topic: Topic) -> bool:
        self.types[topic.name] = topic.type_name
        self._takers[topic] = [
            tracks.setdefault(topic.name, _Track(row))
            for row, tracks in self.tracks.items()
            if topic.type_name in row.types and may_be(row, topic.name, self._settings)
        ]
        is_static = topic.type_name == _TF_MESSAGE and topic.name.rpartition("/")[2] == "tf_static"
        return is_static or bool(self._takers[topic])

    def add(self, topic: Topic, recorded_ns: int, data: bytes) -> None:
        try:
            message = self._decoders[topic.encoding](data, topic.type_name)
        except Exception:  # the library's generated decoders raise whatever the damage happens to cause
            self.undecodable[topic.name] += 1
            return
        for track in self._takers[topic]:
            track.add(message, recorded_ns)
        for transform in getattr(message, "transforms", ()):
            self.transforms.add(transform)
