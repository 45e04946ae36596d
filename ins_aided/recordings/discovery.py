"""Telling what a path is, by its content."""

import os
import re
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

from ins_aided.errors import InputError
from ins_aided.recordings.bags.reader import read_bag
from ins_aided.recordings.bags.storage import MAGICS
from ins_aided.recordings.contents import ACCEL, GYRO, Contents, UnrecognisedError
from ins_aided.recordings.drive_folder import drive_files, names_in, read_drive_contents
from ins_aided.recordings.logs import kitti, phone, rtklib
from ins_aided.recordings.logs.device import is_device_log, read_device_log
from ins_aided.recordings.tables.streams import read_reference_table, read_sensor_table
from ins_aided.recordings.text import byte_blocks
from ins_aided.settings import Settings
from ins_aided.settings.text_encoding import encoding_of

_HEAD_BYTES = 1 << 15
_MOST_LOOSE_FILES = 200
_REFERENCE_NAME = re.compile(r"(ground.?)?truth|reference", re.IGNORECASE)
_RESULTS = ("trajectory.csv", "allan.csv")
_NEVER_DATA = (".yaml", ".yml", ".json", ".md", ".html", ".png", ".jpg", ".pdf", ".svg")
_EUROC_IMU = ("mav0/imu0/data.csv", "imu0/data.csv")


def read_paths(paths: Sequence[Path], settings: Settings, with_reference: bool) -> list[Contents]:
    for path in paths:
        if not os.path.exists(path):
            names_in(path)  # raises, with the nearest name
        if not (path.is_dir() or path.is_file()):
            raise InputError(f"{path}: is a device or a pipe; save what it sends to a file, or let imu_bridge read it")
    # Only the first part of a split bag holds /tf_static, so bag files are read as one.
    bags = _in_order([path for path in paths if path.is_file() and _is_bag(path)])
    found = [read_bag(bags, bags[0], settings, with_reference)] if bags else []
    for path in dict.fromkeys(paths):
        if path.is_dir():
            found += _read_folder(path, settings, with_reference)
        elif path not in bags:
            found.append(_read_file(path, settings, with_reference))
    return found


def _in_order(paths: Sequence[Path]) -> list[Path]:
    """Part 10 comes after part 9."""
    return sorted(set(paths), key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))


def _head(path: Path) -> bytes:
    return next(byte_blocks(path, []), b"")[:_HEAD_BYTES]


def _text(head: bytes) -> str:
    return head.decode(encoding_of(head), "replace").lstrip("\ufeff").replace("\r", "\n")


def _is_bag(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(16).startswith(MAGICS)
    except OSError:
        return False  # reported when it is read as something else


def _read_file(path: Path, settings: Settings, with_reference: bool) -> Contents:
    if _REFERENCE_NAME.fullmatch(path.name.partition(".")[0]):
        contents = Contents(path)
        if with_reference:
            contents.reference = read_reference_table(path, settings.recording, contents.notes)
        else:
            contents.note("by its name it is a reference, which navigation does not read")
        return contents
    head = _head(path)
    if head.startswith((b"PK\x03\x04", *MAGICS)):
        raise UnrecognisedError(f"{path}: is an archive or a workbook; unpack it, or save the sheet as CSV")
    if is_device_log(head):
        return read_device_log(path, settings)
    if rtklib.HEADER.search(text := _text(head)):
        return rtklib.read_rtklib(path)
    if phone.HEADER.search(text):
        return phone.read_phone_file(path, settings.recording)
    return read_sensor_table(path, settings.recording, with_reference)


def _read_folder(folder: Path, settings: Settings, with_reference: bool) -> list[Contents]:
    names = [name for name in names_in(folder) if not name.startswith(".")]
    if "imu.csv" in drive_files(folder):
        return read_drive_contents(folder, settings.recording, with_reference)
    for oxts in (folder, folder / "oxts"):
        if kitti.is_oxts(oxts):
            return [kitti.read_oxts(oxts, with_reference)]
    for name in _EUROC_IMU:
        if os.path.isfile(folder / name):
            return [read_sensor_table(folder / name, settings.recording)]
    files = [folder / name for name in names if os.path.isfile(folder / name)]
    if bags := _in_order([path for path in files if _is_bag(path)]):
        return [read_bag(_parts_of_one_bag(folder, bags), folder, settings, with_reference)]
    exported = phone.preferred_files(files)
    if exported and all(phone.HEADER.search(_text(_head(path))) or not _head(path) for path in exported):
        files = exported
    files = [path for path in files if path.suffix.lower() not in _NEVER_DATA and path.name not in _RESULTS]
    if len(files) > _MOST_LOOSE_FILES:
        raise InputError(f"{folder}: holds more than {_MOST_LOOSE_FILES} files; name those of one recording")
    if not files:
        inner = [name for name in names if os.path.isdir(folder / name)]
        mend = f"give a folder within it, such as {folder / inner[0]}" if inner else "check the path"
        raise InputError(f"{folder}: holds no recording; {mend}")
    return _read_loose_files(folder, files, settings, with_reference)


def _parts_of_one_bag(folder: Path, bags: list[Path]) -> list[Path]:
    # A part that was being packed when the recorder stopped is there twice.
    parts = [path for path in bags if path.with_suffix("") not in bags]
    if len({re.sub(r"([_-][\d-]+)*(\.\w+)*$", "", path.name) for path in parts}) > 1:
        raise InputError(f"{folder}: holds several bags ({', '.join(path.name for path in parts)}); give one of them")
    return parts


def _read_loose_files(folder: Path, files: list[Path], settings: Settings, with_reference: bool) -> list[Contents]:
    found, unknown = [], []
    for path in files:
        try:
            found.append(_read_file(path, settings, with_reference))
        except UnrecognisedError as error:
            unknown.append(error)
    for one, other in combinations(found, 2):
        for stream in sorted(one.streams.keys() & other.streams.keys()):
            raise InputError(
                f"{folder}: both {one.path.name} and {other.path.name} hold the {stream}; name the files of one "
                "recording instead of the folder"
            )
    if not any(contents.streams.keys() & {GYRO, ACCEL} for contents in found):
        for refusal in sorted(unknown, key=lambda error: not error.columns):
            if refusal.columns or not found:
                raise refusal
    return [*found, Contents(folder, notes=[f"not used: {error}" for error in unknown])]
