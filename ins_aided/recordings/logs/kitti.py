"""The oxts folder of a KITTI raw drive: timestamps.txt, and in data/ a file for each of its lines."""

from itertools import chain
from pathlib import Path

import numpy as np

from ins_aided.errors import InputError
from ins_aided.recordings.contents import ACCEL, FIX, GYRO, VELOCITY, Contents, GrowingSeries, Series
from ins_aided.recordings.recording import Reference
from ins_aided.recordings.text import line_blocks, read_text
from ins_aided.recordings.times import calendar_ns
from ins_aided.sensors.samples import NS_PER_S

_FIELDS = 30
_PLACE, _ATTITUDE, _VELOCITY_ENU, _ACCEL, _GYRO, _ACCURACY = (
    [0, 1, 2],
    [3, 4, 5],
    [7, 6, 10],
    [11, 12, 13],
    [17, 18, 19],
    23,
)


def is_oxts(folder: Path) -> bool:
    return (folder / "timestamps.txt").is_file() and any((folder / "data").glob("[0-9]*.txt"))


def read_oxts(folder: Path, with_reference: bool) -> Contents:
    contents, rows = Contents(folder, in_si={GYRO, ACCEL}), GrowingSeries()
    times = folder / "timestamps.txt"
    contents.files = [times, folder / "data"]
    for index, line in enumerate(chain.from_iterable(line_blocks(times, contents.notes))):
        if not line.strip():
            continue
        try:
            stamp_ns = calendar_ns(line)
        except ValueError:
            raise InputError(f"{times}, line {index + 1}: {line[:40]!r} is no date and time; unpack it again") from None
        rows.add(stamp_ns, _packet(folder / "data" / f"{index:010d}.txt"))
    if not len(rows):
        return contents
    series = rows.done()
    stamps_ns, values = series.stamps_ns, series.values
    places = values[:, _PLACE] * (np.pi / 180.0, np.pi / 180.0, 1.0)
    contents.add_imu(Series(stamps_ns, values[:, _GYRO + _ACCEL]))
    # The unit's own filter makes its errors last for many rows, so that more of them would say nothing new.
    each_second = np.diff(np.maximum.accumulate((stamps_ns - stamps_ns[0]) // NS_PER_S), prepend=-1) > 0
    sigmas_m = values[:, [_ACCURACY]] * (1.0, 1.0, np.nan)
    contents.add(FIX, Series(stamps_ns, np.hstack((places, sigmas_m))).where(each_second))
    contents.add(VELOCITY, Series(stamps_ns, values[:, _VELOCITY_ENU]).where(each_second))
    contents.note("the fixes are the OXTS solution once a second, so they are not independent of the reference")
    if with_reference:
        contents.reference = Reference(stamps_ns.copy(), places, values[:, _VELOCITY_ENU], values[:, _ATTITUDE])
    return contents


def _packet(path: Path) -> list[float]:
    try:
        values = [float(cell) for cell in read_text(path).split()]
    except ValueError:
        values = []
    if len(values) != _FIELDS:
        raise InputError(f"{path}: does not hold the {_FIELDS} numbers of an OXTS packet; unpack the drive again")
    return values
