"""What one file holds, as arrays, before it is joined with the other files of a recording."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ins_aided.errors import InputError
from ins_aided.kernels import Array
from ins_aided.recordings.inputs import ACCEL, FIX, GYRO, INPUT_OF_KIND, INPUT_OF_STREAM, INPUTS, MAG, VELOCITY, WHEEL  # noqa: F401
from ins_aided.recordings.readings import StoredReadings
from ins_aided.recordings.recording import Recording, Reference
from ins_aided.recordings.spill import Spill, in_parts
from ins_aided.sensors.samples import NO_SAMPLES, ImuSamples, Reading, Stamps

ROWS_AT_A_TIME = 100_000
_MOST_LISTED = 100


class UnrecognisedError(InputError):
    """The file is not of a known kind. `columns` is the value of recording.columns that its numbers suggest."""

    def __init__(self, message: str, columns: str = "") -> None:
        super().__init__(message)
        self.columns = columns


@dataclass(frozen=True)
class Series:
    stamps_ns: Stamps
    values: Array  # a row for each stamp

    def __len__(self) -> int:
        return len(self.stamps_ns)

    def where(self, keep: NDArray[np.bool_] | np.bool_) -> "Series":
        if keep.all():
            return self
        parts = [self.values[rows][np.asarray(keep)[rows]] for rows in in_parts(self.values, ROWS_AT_A_TIME)]
        return Series(self.stamps_ns[keep], np.concatenate(parts))

    def filled(self) -> "Series":
        """A sensor slower than the file's rows leaves all its cells empty in between, which is no reading."""
        empty = np.empty(len(self), bool)
        for rows in in_parts(self.values, ROWS_AT_A_TIME):
            empty[rows] = np.isnan(self.values[rows]).all(axis=1)
        return self.where(~empty)


class GrowingSeries:
    """Grows in place, so that a long recording is never in memory twice."""

    def __init__(self) -> None:
        self._stamps_ns = array("q")
        self._values = Spill()

    def __len__(self) -> int:
        return len(self._stamps_ns)

    def add(self, stamp_ns: int, values: Iterable[float]) -> None:
        self._stamps_ns.append(stamp_ns)
        self._values.extend(values)

    def add_reading(self, reading: Reading) -> None:
        self.add(reading.stamp_ns, INPUT_OF_KIND[type(reading)].row_of(reading))

    def extend(self, stamps_ns: Stamps, values: Array) -> None:
        self._stamps_ns.frombytes(stamps_ns.tobytes())
        self._values.extend(values)

    def done(self) -> Series:
        values = self._values.numbers()
        return Series(np.frombuffer(self._stamps_ns, np.int64), values.reshape(len(self), -1 if len(self) else 0))


def growing() -> defaultdict[str, GrowingSeries]:
    return defaultdict(GrowingSeries)


@dataclass
class Contents:
    path: Path
    streams: dict[str, Series] = field(default_factory=dict)
    in_si: set[str] = field(default_factory=set)  # the streams whose unit the file stated
    parameters: dict[str, Any] = field(default_factory=dict)  # where the file says that the sensors are mounted
    reference: Reference | None = None
    notes: list[str] = field(default_factory=list)
    above_sea_level: bool = False  # the heights of its fixes
    files: list[Path] = field(default_factory=list)  # all that it accounts for, if that is not just `path`

    def add(self, name: str, series: Series) -> None:
        """An input's last columns may be left out."""
        if len(series):
            missing = len(INPUT_OF_STREAM[name].columns) - series.values.shape[1] if name in INPUT_OF_STREAM else 0
            padded = np.pad(series.values, ((0, 0), (0, missing)), constant_values=np.nan) if missing else None
            self.streams[name] = series if padded is None else Series(series.stamps_ns, padded)

    def add_imu(self, series: Series) -> None:
        self.add(GYRO, Series(series.stamps_ns, series.values[:, :3]))
        self.add(ACCEL, Series(series.stamps_ns, series.values[:, 3:]))

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path}: {text}")


def holders_of(found: Iterable[Contents]) -> dict[str, str]:
    """The name of the file that holds each stream."""
    return {stream: contents.path.name for contents in found for stream in contents.streams}


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + f" and {len(names) - _MOST_LISTED:,} more" * (len(names) > _MOST_LISTED)


def recording_of(streams: dict[str, Series]) -> Recording:
    """The gyro and the accelerometer, if present, must share their stamps."""
    imu = NO_SAMPLES
    if GYRO in streams:
        imu = ImuSamples(streams[GYRO].stamps_ns, streams[GYRO].values, streams[ACCEL].values)
    held = ((each, streams[each.stream]) for each in INPUTS if each.stream in streams)
    fields = {each.field: StoredReadings(series.stamps_ns, series.values, each.reading_of) for each, series in held}
    return Recording(imu, **fields)
