"""Writing a rosbag2 that appears whole or not at all."""

import contextlib
import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ins_aided.errors import InputError
from ins_aided.geometry.rotations import quaternion_from_matrix
from ins_aided.kernels import Array
from ins_aided.recordings.bags.library import require_rosbags
from ins_aided.sensors.samples import NS_PER_S

Fields = Mapping[str, Any]
_STAMPS_END_NS = 2**31 * NS_PER_S
_BAG_SUFFIXES = (".db3", ".mcap")


def header(stamp_ns: int, frame: str) -> Fields:
    return {"stamp": {"sec": stamp_ns // NS_PER_S, "nanosec": stamp_ns % NS_PER_S}, "frame_id": frame}


def xyz(values: Any) -> Fields:
    """A Vector3 or a Point from three values, or a Quaternion from four."""
    return dict(zip("xyzw", map(float, values), strict=False))


def transform(stamp_ns: int, parent: str, child: str, parent_from_child: Array, position_m: Any) -> Fields:
    pose = {"translation": xyz(position_m), "rotation": xyz(quaternion_from_matrix(parent_from_child))}
    return {"header": header(stamp_ns, parent), "child_frame_id": child, "transform": pose}


class BagWriter:
    """A context in which messages are written from nested dictionaries; a field that is left out is zero or empty.

    The storage is sqlite3, which every ROS 2 distribution reads. `replace` lets the bag take an earlier one's place.
    """

    def __init__(self, folder: Path, replace: bool = False) -> None:
        require_rosbags(folder)
        from rosbags.typesys import Stores, get_typestore

        self._folder = folder
        self._replace = replace
        self._types: Any = get_typestore(Stores.ROS2_HUMBLE)
        self._connections: dict[str, Any] = {}
        self._session = self._draft()

    def __enter__(self) -> "BagWriter":
        self._writer = self._session.__enter__()
        return self

    def __exit__(self, *raised: Any) -> None:
        self._session.__exit__(*raised)

    def write(self, topic: str, type_name: str, stamp_ns: int, fields: Fields) -> None:
        """`type_name` is such as sensor_msgs/msg/Imu. /tf_static is latched, as its listeners require."""
        if not 0 <= stamp_ns < _STAMPS_END_NS:
            raise InputError(
                f"{self._folder}: a bag cannot hold the stamp {stamp_ns / NS_PER_S:.3f} s; bring the stamps between 0 "
                "and 2³¹ s with imu.time_offset_s, gnss.time_offset_s and wheel.time_offset_s"
            )
        if topic not in self._connections:
            name = "/" + topic.lstrip("/")
            self._connections[topic] = self._writer.add_connection(
                name, type_name, typestore=self._types, offered_qos_profiles=_latched() if name == "/tf_static" else ()
            )
        data = self._types.serialize_cdr(self._message(type_name, fields), type_name)
        self._writer.write(self._connections[topic], stamp_ns, data)

    def _message(self, type_name: str, fields: Fields) -> Any:
        members = self._types.fielddefs[type_name][1]
        if unknown := fields.keys() - (name for name, _ in members):
            raise KeyError(f"{type_name} has no field {unknown.pop()}")
        return self._types.types[type_name](*[self._value(kind, fields.get(name)) for name, kind in members])

    def _value(self, kind: Any, given: Any) -> Any:
        node, detail = kind
        if node.name == "NAME":
            return self._message(detail, given or {})
        if node.name == "BASE":
            return given if given is not None else "" if detail[0] == "string" else 0
        element, length = detail
        if element[0].name == "NAME" or element[1][0] == "string":
            return [self._value(element, each) for each in given or ()]
        return np.zeros(length, element[1][0]) if given is None else np.array(given, element[1][0]).ravel()

    @contextlib.contextmanager
    def _draft(self) -> Iterator[Any]:
        import apsw
        from rosbags.rosbag2 import Writer

        folder = self._folder.resolve()
        try:
            self._require_free(folder)
            nearest = next(place for place in folder.parents if place.exists())
            with tempfile.TemporaryDirectory(".part", f".{folder.name}.", nearest) as scratch:
                draft = Path(scratch, "new", folder.name)
                with Writer(draft, version=8) as writer:
                    yield writer
                folder.parent.mkdir(parents=True, exist_ok=True)
                if folder.exists():
                    folder.rename(Path(scratch, "old"))
                draft.rename(folder)
        except (OSError, apsw.Error) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{self._folder}: cannot be written ({cause}); choose another output folder") from None

    def _require_free(self, folder: Path) -> None:
        names = os.listdir(folder) if folder.exists() else []
        only_a_bag = all(name == "metadata.yaml" or name.endswith(_BAG_SUFFIXES) for name in names)
        if names and not (self._replace and only_a_bag):
            raise InputError(f"{self._folder}: is not empty, and a bag needs a folder of its own; choose a new one")


def _latched() -> list[Any]:
    from rosbags import interfaces as ros

    forever = ros.QosTime(0, 0)
    return [
        ros.Qos(
            history=ros.QosHistory.KEEP_LAST,
            depth=1,
            reliability=ros.QosReliability.RELIABLE,
            durability=ros.QosDurability.TRANSIENT_LOCAL,
            deadline=forever,
            lifespan=forever,
            liveliness=ros.QosLiveliness.AUTOMATIC,
            liveliness_lease_duration=forever,
            avoid_ros_namespace_conventions=False,
        )
    ]
