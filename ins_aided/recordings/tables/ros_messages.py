"""Tables of ROS messages. Their rows become messages again, so that all that holds for a bag holds for them."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ins_aided.kernels import Array
from ins_aided.recordings.contents import Contents
from ins_aided.recordings.inputs import FIX, IMU_FILE, INPUT_OF_STREAM, ODOMETRY, WHEEL
from ins_aided.recordings.ros_inputs import IMU
from ins_aided.recordings.tables import ros_fields as ros
from ins_aided.recordings.tables.header import Header, split
from ins_aided.recordings.tables.reader import rows_below
from ins_aided.recordings.tables.ros_layout import RosLayout, TableTopic, require_whole_vectors
from ins_aided.recordings.tables.rows import RowParser
from ins_aided.recordings.text import unpacked_name
from ins_aided.recordings.times import NO_STAMP
from ins_aided.recordings.topics.choice import Topics
from ins_aided.recordings.topics.names import topic_key
from ins_aided.recordings.topics.track import Track
from ins_aided.sensors.protocols.columns import TIME
from ins_aided.sensors.samples import NS_PER_S, Stamps
from ins_aided.settings.sources import RecordingSettings

_FILE_OF_STREAM = {IMU.role.name: IMU_FILE} | {stream: each.file for stream, each in INPUT_OF_STREAM.items()}


def read_ros_tables(
    layouts: Sequence[RosLayout], name: Path, settings: RecordingSettings, with_reference: bool, held: Mapping[str, str]
) -> Contents:
    """The tables of one recording; `name` stands for them in messages, and `held` is as for `Topics`."""
    paths = [layout.header.path for layout in layouts]
    contents, topics = Contents(name if paths[1:] else paths[0], files=paths), Topics(settings, with_reference, held)
    file_names = {unpacked_name(path.name) for path in paths} | set(map(unpacked_name, held.values()))
    for layout, path in zip(layouts, paths, strict=True):
        feeds = []
        for topic in layout.topics:
            rows = [row for row in topic.rows if row in topics.rows]
            if topic.name.startswith("/"):
                tracks = topics.declare(topic.name, topic.type_name, rows)
            else:  # files of one name may come from several folders
                title = path.name if sum(other.name == path.name for other in paths) == 1 else str(path)
                tracks = topics.declare(title + topic.name, topic.type_name, rows, _file_key(path, topic, file_names))
            if tracks:
                feeds.append(_Feed(layout, topic, tracks))
        for other in layout.others or [path.name] * (not layout.topics):
            topics.declare(other, "", ())
        if feeds:
            _read(layout.header, feeds, settings, contents)
    topics.take(contents, is_whole=False, shared_start=_shared_start([topic_key(path.name) for path in paths]))
    return contents


def _shared_start(keys: list[str]) -> str:
    """Such as the run1_ of run1_imu and run1_odom."""
    starts = (keys[0][: gap.end()] for gap in re.finditer("[/_]", keys[0]))
    return max((start for start in starts if keys[1:] and all(key.startswith(start) for key in keys)), default="")


def _file_key(path: Path, topic: TableTopic, file_names: set[str]) -> str:
    """A file that is named as in a drive folder stands for the topic that the nodes listen to."""
    streams = {row.role.name: row for row in topic.rows}
    if WHEEL in streams and _FILE_OF_STREAM[WHEEL] not in file_names:
        streams.pop(ODOMETRY, None)  # then odometry.csv is more likely named after the wheels' topic
    usual = (row.topic for stream, row in streams.items() if _FILE_OF_STREAM.get(stream) == unpacked_name(path.name))
    return next(usual, topic_key(path.name))


def _read(header: Header, feeds: list["_Feed"], settings: RecordingSettings, contents: Contents) -> None:
    """One pass, in which each block of rows is shared out among the topics. Empty cells are never kept."""
    places = {name: place for feed in feeds for name, (place, _) in feed.columns.items()}
    elements = {name: index for feed in feeds for name, (_, index) in feed.columns.items() if index is not None}
    clocks = {header.cells[feed.stamp[ros.STAMP]]: feed.stamp[ros.STAMP] for feed in feeds if feed.stamp}
    header = replace(header, places=header.places | places | clocks, elements=elements)
    names, clock_names = list(places), [TIME, *clocks]
    # rostopic counts nanoseconds, also in a simulation, where no Unix time shows that.
    counts_ns = any(cell.startswith("field.") for cell in header.cells)
    parser = RowParser(header, names, settings.time_unit, clock_names, 1 if counts_ns else NS_PER_S)
    for rows, numbers in rows_below(header, contents.notes):
        stamps_ns, values = parser.parse(rows, numbers)
        for feed in feeds:
            own_ns = stamps_ns[clock_names.index(header.cells[feed.stamp[ros.STAMP]])] if feed.stamp else None
            feed.add(rows, values[:, [names.index(name) for name in feed.columns]], own_ns, stamps_ns[0])
    for feed in feeds:
        if feed.repeats:
            contents.note(f"rows that only repeat the last message of {feed.title} are passed over: {feed.repeats:,}")


class _Feed:
    """Hands one topic's cells to its tracks, as messages."""

    def __init__(self, layout: RosLayout, topic: TableTopic, tracks: list[Track]) -> None:
        header = self._header = layout.header
        require_whole_vectors(header, topic)
        self.stamp, self.title, self.repeats = topic.stamp, topic.name or header.path.name, 0
        self._tracks, self._message = tracks, _blank_message()
        self._child_frame = topic.fields.get(ros.CHILD_FRAME)
        self._shares_rows = bool(layout.topics[1:] or layout.others or layout.has_plain_columns)
        self._own_stamp = bool(topic.stamp) and sum(other.stamp == topic.stamp for other in layout.topics) == 1
        self._is_fix = topic.rows[0].role.name == FIX
        self._last: tuple[int, Array] | None = None
        self.columns: dict[str, tuple[int, int | None]] = {}  # the cell, and the element if that holds a list
        self._slots = []
        for field, place in topic.fields.items():
            if field in ros.COVARIANCES:
                side, diagonal = ros.COVARIANCES[field]
                for index in (row * (side + 1) for row in diagonal):
                    self.columns[f"{header.cells[place]}[{index}]"] = place, index
                    self._slots.append(_slot(self._message, f"{field}.{index}"))
            elif field != ros.CHILD_FRAME:
                self.columns[header.cells[place]] = place, None
                self._slots.append(_slot(self._message, field))
        if ros.NANOSEC in topic.stamp:
            self.columns[header.cells[topic.stamp[ros.NANOSEC]]] = topic.stamp[ros.NANOSEC], None

    def add(self, rows: list[str], values: Array, stamps_ns: Stamps | None, received_ns: Stamps) -> None:
        stamps_ns = np.zeros(len(rows), np.int64) if stamps_ns is None else stamps_ns.copy()
        if ros.NANOSEC in self.stamp:
            values, nanoseconds = values[:, :-1], values[:, -1]
            stamps_ns[np.isnan(nanoseconds)] = NO_STAMP
            known = stamps_ns != NO_STAMP
            stamps_ns[known] += nanoseconds[known].clip(0, NS_PER_S).astype(np.int64)
        if TIME not in self._header.places:
            received_ns = stamps_ns
        kept = np.flatnonzero(self._is_new(stamps_ns, values) if self._shares_rows else np.ones(len(rows)))
        if len(kept) and self._child_frame is not None:
            cells = split(rows[kept[0]], self._header.delimiter)
            self._message.child_frame_id = cells[self._child_frame].strip()
        for track in self._tracks:
            track.extend(self._messages(stamps_ns[kept], values[kept]), received_ns[kept].tolist())

    def _is_new(self, stamps_ns: Stamps, values: Array) -> NDArray[np.bool_]:
        """Until a topic's next message, a table leaves its cells empty or repeats them."""
        filled = ~np.isnan(values).all(axis=1)
        last_ns, last = self._last or (NO_STAMP, np.full(values.shape[1], np.nan))
        self._last, above = (int(stamps_ns[-1]), values[-1]), np.vstack((last, values[:-1]))
        same = filled & ((values == above) | (np.isnan(values) & np.isnan(above))).all(axis=1)
        if self._own_stamp:
            same &= (stamps_ns == np.append(last_ns, stamps_ns[:-1])) & ((stamps_ns > 0) | self._is_fix)
        else:  # only a receiver is known never to give the same numbers twice
            same &= self._is_fix
        self.repeats += int(same.sum())
        return filled & ~same

    def _messages(self, stamps_ns: Stamps, values: Array) -> Iterator[Any]:
        for stamp_ns, row in zip(stamps_ns.tolist(), values.tolist(), strict=True):
            self._message.header.stamp.nanosec = stamp_ns
            for (holder, key), value in zip(self._slots, row, strict=True):
                holder[key] = value
            yield self._message


def _slot(message: Any, field: str) -> tuple[Any, str | int]:
    *parents, last = field.split(".")
    holder = reduce(getattr, parents, message)
    return (holder, int(last)) if last.isdigit() else (vars(holder), last)


def _blank_message() -> Any:
    """The fields of all the types, each with the value that says nothing where the table has no column for it."""

    def vector() -> SimpleNamespace:
        return SimpleNamespace(x=math.nan, y=math.nan, z=math.nan)

    orientation = SimpleNamespace(x=0.0, y=0.0, z=math.nan, w=math.nan)
    return SimpleNamespace(
        header=SimpleNamespace(stamp=SimpleNamespace(sec=0, nanosec=0), frame_id=""),
        child_frame_id="",
        orientation=orientation,
        pose=SimpleNamespace(pose=SimpleNamespace(position=vector(), orientation=orientation), covariance=[0.0] * 36),
        twist=SimpleNamespace(twist=SimpleNamespace(linear=vector(), angular=vector()), covariance=[0.0] * 36),
        status=SimpleNamespace(status=0),
        position_covariance_type=math.nan,
        **{name: vector() for name in ("angular_velocity", "linear_acceleration", "magnetic_field")},
        **{name: [0.0] * 9 for name in ros.COVARIANCES if "." not in name},
        **dict.fromkeys(("altitude", "climb", "err_speed"), math.nan),
    )
