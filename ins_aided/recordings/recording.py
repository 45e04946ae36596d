"""A recording in memory, whatever file it came from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar, overload

import numpy as np

from ins_aided.kernels import Array
from ins_aided.recordings.spill import in_parts
from ins_aided.sensors.samples import Fix, GnssVelocity, ImuSamples, MagneticField, Reading, Stamps, WheelSpeed

_Item = TypeVar("_Item")
_READINGS_AT_A_TIME = 1000


class StoredReadings(Sequence[_Item]):
    """Readings made when they are asked for: as objects, hours of them would take ten times the memory."""

    def __init__(self, stamps_ns: Stamps, values: Array, make: Callable[[int, Array], _Item]) -> None:
        self.stamps_ns = stamps_ns
        self._values = values
        self._make = make

    def __len__(self) -> int:
        return len(self.stamps_ns)

    @overload
    def __getitem__(self, place: int) -> _Item: ...
    @overload
    def __getitem__(self, place: slice) -> list[_Item]: ...
    def __getitem__(self, place: int | slice) -> _Item | list[_Item]:
        stamps_ns, values = self.stamps_ns[place], self._values[place]
        if isinstance(place, slice):
            return list(map(self._make, stamps_ns.tolist(), values))
        return self._make(int(stamps_ns), values)

    def __iter__(self) -> Iterator[_Item]:
        return map(self._make, map(int, self.stamps_ns), self._values)


def stamps_of(readings: Sequence[Reading]) -> Stamps:
    if isinstance(readings, StoredReadings):
        return readings.stamps_ns
    return np.array([reading.stamp_ns for reading in readings], np.int64)


@dataclass(frozen=True)
class Recording:
    """Sensor data on one clock, in the IMU's own axes and in the order of the file."""

    imu: ImuSamples
    fixes: Sequence[Fix] = field(default_factory=list)
    gnss_velocities: Sequence[GnssVelocity] = field(default_factory=list)
    wheel_speeds: Sequence[WheelSpeed] = field(default_factory=list)
    magnetic_fields: Sequence[MagneticField] = field(default_factory=list)

    def imu_parts(self, samples: int) -> Iterator[ImuSamples]:
        """The way to go through a long recording in little memory."""
        return (self.imu[rows] for rows in in_parts(self.imu.gyro, samples))

    def readings(self) -> list[Reading]:
        """All but the IMU samples, by stamp."""
        return list(Timeline(self._streams()).after(None))

    def timeline(self) -> "Timeline":
        """The same readings, also where a subclass gives others."""
        return Timeline(self._streams() if type(self).readings is Recording.readings else [self.readings()])

    def _streams(self) -> list[Sequence[Reading]]:
        return [self.fixes, self.gnss_velocities, self.wheel_speeds, self.magnetic_fields]


class Timeline:
    """A recording's readings by stamp, without making them all at once."""

    def __init__(self, streams: list[Sequence[Reading]]) -> None:
        self._streams = streams
        self._starts = np.cumsum([0, *map(len, self._streams)])
        stamps_ns = np.concatenate(list(map(stamps_of, self._streams)))
        self._order = stamps_ns.argsort(kind="stable")
        self._stamps_ns = stamps_ns[self._order]

    def after(self, stamp_ns: int | None) -> Iterator[Reading]:
        """All of them for None."""
        start = 0 if stamp_ns is None else int(self._stamps_ns.searchsorted(stamp_ns, "right"))
        for first in range(start, len(self._order), _READINGS_AT_A_TIME):
            places = self._order[first : first + _READINGS_AT_A_TIME]
            streams = self._starts.searchsorted(places, "right") - 1
            for stream, row in zip(streams.tolist(), (places - self._starts[streams]).tolist(), strict=True):
                yield self._streams[stream][row]


@dataclass(frozen=True)
class Reference:
    """Where the vehicle really was. Columns that are not known hold NaN."""

    stamps_ns: Stamps
    geodetic: Array  # latitude and longitude in radians, height in metres
    velocity_enu_m_s: Array
    roll_pitch_yaw_rad: Array

    @property
    def seconds(self) -> Array:
        return self.stamps_ns / np.float64(1e9)
