"""Joining the files of one recording."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ins_aided.errors import InputError
from ins_aided.kernels import Array
from ins_aided.recordings.contents import ACCEL, FIX, GYRO, Contents, Series
from ins_aided.recordings.heights import of_one_kind
from ins_aided.recordings.inputs import ODOMETRY, WHEEL
from ins_aided.sensors.samples import Stamps

_LONGEST_BRIDGE_STEPS = 5


def joined(name: str, sources: Sequence[Contents], notes: list[str]) -> tuple[Series, bool]:
    """One sensor's stream, and whether it has heights above sea level.

    Files that follow each other are its parts; of those that overlap, the last given wins.
    """
    if not follow_each_other([source.streams[name] for source in sources]):
        others = ", ".join(str(source.path) for source in sources[:-1])
        notes.append(f"{sources[-1].path}: its {name} is used, not that of {others}")
        sources = sources[-1:]
    sources = sorted(sources, key=lambda source: _span_ns(source.streams[name])[0])
    parts = [source.streams[name] for source in sources]
    if name != FIX:
        return end_to_end(parts), False
    marks = np.repeat([source.above_sea_level for source in sources], list(map(len, parts)))
    fixes, above_sea_level, blanked = of_one_kind(end_to_end(parts), marks)
    for source in (source for source in sources if blanked and source.above_sea_level):
        notes.append(f"{source.path}: its heights are left out, since those of the other files are above the ellipsoid")
    return fixes, above_sea_level


def follow_each_other(parts: Sequence[Series]) -> bool:
    return all(earlier[1] <= later[0] for earlier, later in pairwise(sorted(map(_span_ns, filter(len, parts)))))


def end_to_end(parts: Sequence[Series]) -> Series:
    filled = sorted(filter(len, parts), key=_span_ns) or parts[:1]
    if len(filled) == 1:
        return filled[0]
    return Series(np.concatenate([part.stamps_ns for part in filled]), np.concatenate([part.values for part in filled]))


def _span_ns(series: Series) -> tuple[int, int]:
    """By the median of a few stamps at each end, which one faulty stamp cannot move."""
    return int(np.median(series.stamps_ns[:3])), int(np.median(series.stamps_ns[-3:]))


def allow_gyros_alone(streams: dict[str, Series]) -> None:
    """With odometry they are enough to navigate by."""
    if GYRO in streams and ACCEL not in streams and streams.keys() & {WHEEL, ODOMETRY}:
        streams[ACCEL] = Series(streams[GYRO].stamps_ns, np.zeros((len(streams[GYRO]), 3)))


def on_gyro_stamps(streams: dict[str, Series], where: str, notes: list[str]) -> None:
    """Brings an accelerometer that was logged apart onto the gyro's stamps, over the time that both cover."""
    gyro, accel = streams[GYRO], streams[ACCEL]
    if gyro.stamps_ns is accel.stamps_ns or np.array_equal(gyro.stamps_ns, accel.stamps_ns):
        return
    gyro = gyro.where((gyro.stamps_ns >= accel.stamps_ns.min()) & (gyro.stamps_ns <= accel.stamps_ns.max()))
    if not len(gyro):
        raise InputError(f"{where}: the gyro and the accelerometer cover different times; give files of one recording")
    streams[GYRO], streams[ACCEL] = gyro, Series(gyro.stamps_ns, resampled(accel, gyro.stamps_ns))
    notes.append(f"{where}: the accelerometer is interpolated to the gyro's stamps")


def resampled(series: Series, stamps_ns: Stamps) -> Array:
    """Linear interpolation, with NaN within the series' gaps."""
    known_ns, rows = np.unique(series.stamps_ns, return_index=True)
    known, wanted = ((each - known_ns[0]).astype(np.float64) for each in (known_ns, stamps_ns))
    values = np.column_stack([np.interp(wanted, known, column[rows]) for column in series.values.T])
    if len(steps := np.diff(known)):
        before = np.clip(np.searchsorted(known, wanted) - 1, 0, len(steps) - 1)
        values[(steps[before] > _LONGEST_BRIDGE_STEPS * np.median(steps)) & (wanted != known[before + 1])] = np.nan
    return values
