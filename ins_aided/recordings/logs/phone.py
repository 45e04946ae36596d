"""Exports of the Sensor Logger app: a file per sensor, named after it, with units that depend on the phone."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ins_aided.errors import InputError
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.recordings.contents import ACCEL, GYRO, MAG, Contents, Series
from ins_aided.recordings.merging import resampled
from ins_aided.recordings.tables.streams import read_sensor_table
from ins_aided.recordings.text import read_text
from ins_aided.settings.sources import RecordingSettings

HEADER = re.compile(r"seconds[ _]elapsed", re.IGNORECASE)
# The raw ones come first: the phone's own corrections change in steps, which a filter cannot follow.
_PREFERRED = (
    ("accelerometeruncalibrated", "totalacceleration", "accelerometer"),
    ("gyroscopeuncalibrated", "gyroscope"),
    ("magnetometeruncalibrated", "magnetometer"),
    ("location",),
)
_ASIDE = ("metadata", "annotation")
_MORE_AND_MORE_PROCESSED = (
    "uncal|total",
    "",
    "(?<!un)calib|filter",
    "linear|user|without",
    "(?<!with)(?<!with.)gravity",
)


def _sensor(path: Path) -> str:
    return path.name.partition(".")[0].lower()


def preferred_files(paths: Sequence[Path]) -> list[Path]:
    """One file for each sensor, if these are an export's; else none."""
    by_sensor = {_sensor(path): path for path in paths}
    chosen = [next((by_sensor[name] for name in names if name in by_sensor), None) for names in _PREFERRED]
    return [path for path in chosen if path]


def is_aside(path: Path) -> bool:
    """The export's files that hold no readings, and those of sensors that gave none."""
    return _sensor(path) in _ASIDE or not path.stat().st_size


def processing(path: Path) -> int:
    """How far from the sensor's own readings the name of any app's file says that it is."""
    name = _sensor(path)
    return next((rank for rank, words in enumerate(_MORE_AND_MORE_PROCESSED) if words and re.search(words, name)), 1)


def read_phone_file(path: Path, settings: RecordingSettings) -> Contents:
    contents = read_sensor_table(path, settings)
    unstated = {name: series for name, series in contents.streams.items() if name not in contents.in_si}
    if MAG in unstated:
        unstated[MAG].values[:] *= 1e-6
    if ACCEL in unstated:
        contents.streams[ACCEL] = _specific_force(contents, unstated[ACCEL], settings)
    contents.in_si |= {GYRO, ACCEL, MAG} & unstated.keys()
    return contents


def _specific_force(contents: Contents, read: Series, settings: RecordingSettings) -> Series:
    if _sensor(contents.path) != "accelerometer":
        # Only an iPhone writes g, and it writes the acceleration of a free mass, which is the opposite.
        in_g = "uncalibrated" in _sensor(contents.path) and np.nanmedian(np.linalg.norm(read.values, axis=1)) < 3.0
        if in_g:
            contents.note("is in g with an iPhone's sign; it is turned to +9.8 m/s² upward at rest")
        return Series(read.stamps_ns, read.values * -STANDARD_GRAVITY_M_S2) if in_g else read
    gravity_path, metadata_path = (contents.path.with_name(name) for name in ("Gravity.csv", "Metadata.csv"))
    if not (gravity_path.is_file() and metadata_path.is_file()):
        raise InputError(
            f"{contents.path}: the app has removed gravity from it; put Gravity.csv and Metadata.csv beside it, or "
            "record again with uncalibrated data turned on"
        )
    contents.files = [contents.path, gravity_path, metadata_path]
    gravity = read_sensor_table(gravity_path, settings).streams.get(ACCEL)
    if gravity is None:
        raise InputError(f"{gravity_path}: holds no samples; record again with uncalibrated data turned on")
    metadata = next(csv.DictReader(read_text(metadata_path).lower().splitlines()), {})
    opposite = metadata.get("platform") == "ios" and metadata.get("standardisation") != "true"
    contents.note("gravity is added back from Gravity.csv" + (", and an iPhone's sign is turned" if opposite else ""))
    return Series(read.stamps_ns, (read.values + resampled(gravity, read.stamps_ns)) * (-1.0 if opposite else 1.0))
