"""ROS 1 and ROS 2 bags. The metadata file is not needed, since every storage file lists its own topics."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ins_aided.errors import InputError
from ins_aided.geometry.rotations import euler_from_matrix
from ins_aided.recordings.bags.library import TF_MESSAGE, decoders, require_rosbags
from ins_aided.recordings.bags.storage import BagFile, Topic
from ins_aided.recordings.contents import FIX, Contents
from ins_aided.recordings.ros_inputs import IMU
from ins_aided.recordings.static_transforms import StaticTransforms
from ins_aided.recordings.topics.choice import Topics
from ins_aided.recordings.topics.track import Track
from ins_aided.settings import Settings

_BATCH = 500


def read_bag(files: Sequence[Path], name: Path, settings: Settings, with_reference: bool) -> Contents:
    """`files` are the parts of one bag, in order; `name` stands for it in messages."""
    require_rosbags(name)
    contents, topics = Contents(name), Topics(settings.recording, with_reference, held={})
    scan = _Scan(topics)
    for path in files:
        file = BagFile(path, scan.wants)
        for message in file.messages():
            scan.add(*message)
        scan.flush()
        if file.damaged:
            contents.notes.append(f"{path}: is cut short or damaged; the messages that are whole are read")
    for topic, count in scan.undecodable.items():
        contents.note(f"messages on {topic} that do not fit their type are left out: {count:,}")
    _add_mounting(contents, scan.transforms, topics.take(contents, is_whole=True), settings)
    return contents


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


class _Scan:
    """Decodes the messages that are wanted, and hands them to their tracks in batches."""

    def __init__(self, topics: Topics) -> None:
        self.transforms = StaticTransforms()
        self.undecodable: Counter[str] = Counter()
        self._topics = topics
        self._decoders = decoders()
        self._takers: dict[Topic, list[Track]] = {}
        self._waiting: defaultdict[Topic, list[tuple[Any, int]]] = defaultdict(list)

    def wants(self, topic: Topic) -> bool:
        if topic.type_name == TF_MESSAGE and topic.name.rpartition("/")[2] == "tf_static":
            return True
        rows = [row for row in self._topics.rows if topic.type_name in row.types + row.stand_ins]
        self._takers[topic] = self._topics.declare(topic.name, topic.type_name, rows)
        return bool(self._takers[topic])

    def add(self, topic: Topic, recorded_ns: int, data: bytes) -> None:
        try:
            message = self._decoders[topic.encoding](data, topic.type_name)
        except Exception:  # the library's generated decoders raise whatever the damage happens to cause
            self.undecodable[topic.name] += 1
            return
        if topic.type_name == TF_MESSAGE:
            for transform in message.transforms:
                self.transforms.add(transform)
            return
        self._waiting[topic].append((message, recorded_ns))
        if len(self._waiting[topic]) >= _BATCH:
            self.flush()

    def flush(self) -> None:
        for topic, waiting in self._waiting.items():
            for track in self._takers[topic]:
                track.extend(*zip(*waiting, strict=True))
        self._waiting.clear()
