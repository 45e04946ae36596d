"""One topic's messages, as numbers."""

from array import array
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ins_aided.recordings.contents import ROWS_AT_A_TIME, Contents, GrowingSeries, Series
from ins_aided.recordings.ros_inputs import IMU, ODOMETRY, RosInput
from ins_aided.recordings.spill import in_parts
from ins_aided.recordings.times import NO_STAMP

_ROUNDING = 1e-6  # m/s and rad/s


class Track:
    def __init__(self, row: RosInput) -> None:
        self.frame = self.child_frame = ""
        self.leaves_the_plane = False  # an odometry's twist has shown a climb, a roll or a pitch
        self._row = row
        self._series = GrowingSeries()
        self._recorded_ns = array("q")  # kept only while no message has had a stamp

    def __len__(self) -> int:
        return len(self._series)

    def extend(self, messages: Iterable[Any], recorded_ns: Iterable[int]) -> None:
        """No message is kept, so one object may be filled again for each."""
        unstamped, messages = len(self._recorded_ns) == len(self), map(self._noticed, messages)
        if self._row is IMU:
            samples = IMU.reading_of(messages)
            stamps_ns = samples.stamps_ns
            self._series.extend(stamps_ns, np.hstack((samples.gyro, samples.accel)))
        else:
            readings = list(map(self._row.reading_of, messages))
            stamps_ns = np.array([reading.stamp_ns for reading in readings], np.int64)
            for reading in readings:
                self._series.add_reading(reading)
        if unstamped and np.isin(stamps_ns, (0, NO_STAMP)).all():
            self._recorded_ns.extend(recorded_ns)

    @cached_property
    def series(self) -> Series:
        """Once all messages are in. A row of a table may have NO_STAMP."""
        series = self._series.done()
        if len(self._recorded_ns) == len(self):
            series.stamps_ns[:] = self._recorded_ns
        return series

    def measures(self, columns: slice) -> bool:
        """A driver leaves what it does not measure at zero, or marks it as absent."""
        values = self.series.values
        return any((np.abs(values[rows, columns]) > 0.0).any() for rows in in_parts(values, ROWS_AT_A_TIME))

    def stamped(self, contents: Contents, topic: str) -> Series:
        if len(self._recorded_ns) == len(self):
            contents.note(f"every header stamp on {topic} is zero or absent, so the times of recording are used")
        known = self.series.stamps_ns != NO_STAMP
        if not known.all():
            contents.note(f"rows of {topic} without a time are left out: {np.count_nonzero(~known):,}")
        return self.series.where(known)

    def _noticed(self, message: Any) -> Any:
        self.frame = self.frame or message.header.frame_id.lstrip("/")
        if ODOMETRY in self._row.types and hasattr(message, "child_frame_id"):
            self.child_frame, twist = message.child_frame_id, message.twist.twist
            parts = twist.linear.z, twist.angular.x, twist.angular.y
            self.leaves_the_plane |= any(abs(part) > _ROUNDING for part in parts)
        return message
