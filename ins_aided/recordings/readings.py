"""Long runs of readings, kept as arrays and made into objects one at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar, overload

import numpy as np

from ins_aided.kernels import Array
from ins_aided.sensors.samples import Reading, Stamps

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

    def restamped(self, stamps_ns: Stamps) -> "StoredReadings[_Item]":
        return StoredReadings(stamps_ns, self._values, self._make)

    def __iter__(self) -> Iterator[_Item]:
        return map(self._make, map(int, self.stamps_ns), self._values)


def stamps_of(readings: Sequence[Reading]) -> Stamps:
    if isinstance(readings, StoredReadings):
        return readings.stamps_ns
    return np.array([reading.stamp_ns for reading in readings], np.int64)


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
