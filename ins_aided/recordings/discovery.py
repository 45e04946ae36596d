"""Finding the recording among the given files and folders, and saying what is passed over."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from ins_aided.errors import InputError
from ins_aided.recordings.bags.reader import read_bag
from ins_aided.recordings.contents import Contents, UnrecognisedError, holders_of, listed
from ins_aided.recordings.drive_folder import drive_files, names_in, read_drive_contents
from ins_aided.recordings.files import in_order, is_bag, is_phone_file, is_plain, may_be_data, read_file, ros_layouts
from ins_aided.recordings.inputs import ACCEL, GYRO, IMU_FILE
from ins_aided.recordings.logs import kitti, phone
from ins_aided.recordings.tables.ros_messages import read_ros_tables
from ins_aided.recordings.tables.streams import read_sensor_table
from ins_aided.settings import Settings

_MOST_LOOSE_FILES = 200
_EUROC_IMU = ("mav0/imu0/data.csv", "imu0/data.csv")


def read_paths(paths: Sequence[Path], settings: Settings, with_reference: bool) -> list[Contents]:
    paths = list(dict.fromkeys(paths))
    for path in paths:
        if not os.path.exists(path):
            names_in(path)  # raises, with the nearest name
        if not (path.is_dir() or path.is_file()):
            raise InputError(f"{path}: is a device or a pipe; save what it sends to a file, or let imu_bridge read it")
    # Only the first part of a split bag holds /tf_static, so bag files are read as one. So are tables of messages.
    bags = in_order(path for path in paths if path.is_file() and is_bag(path))
    layouts = ros_layouts((path for path in paths if path.is_file() and path not in bags), settings)
    found = [read_bag(bags, bags[0], settings, with_reference)] if bags else []
    for path in paths:
        if path.is_dir():
            found += _read_folder(path, settings, with_reference)
        elif path not in bags and is_plain(path, layouts):
            found.append(read_file(path, settings, with_reference))
        if [path] == [each for each in paths if each in layouts][-1:]:
            held = holders_of(contents for contents in found if contents.path in layouts)
            found.append(read_ros_tables(list(layouts.values()), path.parent, settings.recording, with_reference, held))
    seen = {Path(os.path.abspath(path)) for contents in found for path in contents.files or [contents.path]}
    seen -= {Path(os.path.abspath(contents.path)) for contents in found if contents.path.is_dir()}
    seen |= {Path(os.path.abspath(path)) for path in paths}
    return found + [Contents(path, notes=list(_passed_over(path, seen))) for path in paths if path.is_dir()]


def _passed_over(folder: Path, seen: Collection[Path]) -> Iterator[str]:
    """Notes for all in the folder that no reader has used or spoken of."""
    left = defaultdict(list)
    for path in (folder / name for name in names_in(folder) if not name.startswith(".")):
        if (whole := Path(os.path.abspath(path))) in seen:
            continue
        if any(whole in other.parents for other in seen):
            yield from _passed_over(path, seen)
        elif os.path.isdir(path) or may_be_data(path):
            left["they are no part of this kind of recording; to add one, give it as a further path"].append(path.name)
        else:
            left["by their names they hold no sensor's readings"].append(path.name)
    for reason, names in left.items():
        yield f"{folder}: not used: {listed(names)} ({reason})"


def _read_folder(folder: Path, settings: Settings, with_reference: bool) -> list[Contents]:
    names = [name for name in names_in(folder) if not name.startswith(".")]
    if IMU_FILE in drive_files(folder):
        return read_drive_contents(folder, settings, with_reference)
    for oxts in (folder, folder / "oxts"):
        if kitti.is_oxts(oxts):
            return [kitti.read_oxts(oxts, with_reference)]
    for name in _EUROC_IMU:
        if os.path.isfile(folder / name):
            return [read_sensor_table(folder / name, settings.recording)]
    files = [folder / name for name in names if os.path.isfile(folder / name)]
    if bags := in_order(filter(is_bag, files)):
        contents = read_bag(_parts_of_one_bag(folder, bags), folder, settings, with_reference)
        contents.files = [*bags, folder / "metadata.yaml"]
        return [contents]
    files = list(filter(may_be_data, files))
    if len(files) > _MOST_LOOSE_FILES:
        raise InputError(f"{folder}: holds more than {_MOST_LOOSE_FILES} files; name those of one recording")
    if not files:
        inner = [name for name in names if os.path.isdir(folder / name)]
        mend = f"give a folder within it, such as {folder / inner[0]}" if inner else "check the path"
        raise InputError(f"{folder}: holds no recording; {mend}")
    if any(map(is_phone_file, preferred := phone.preferred_files(files))):
        files = [path for path in files if path in preferred or not (is_phone_file(path) or phone.is_aside(path))]
    return _read_loose_files(folder, files, settings, with_reference)


def _parts_of_one_bag(folder: Path, bags: list[Path]) -> list[Path]:
    # A part that was being packed when the recorder stopped is there twice.
    parts = [path for path in bags if path.with_suffix("") not in bags]
    if len({re.sub(r"([_-][\d-]+)*(\.\w+)*$", "", path.name) for path in parts}) > 1:
        raise InputError(f"{folder}: holds several bags ({', '.join(path.name for path in parts)}); give one of them")
    return parts


def _read_loose_files(folder: Path, files: list[Path], settings: Settings, with_reference: bool) -> list[Contents]:
    found, unknown, layouts = [], {}, ros_layouts(files, settings)
    for path in (path for path in files if is_plain(path, layouts)):
        try:
            found.append(read_file(path, settings, with_reference))
        except UnrecognisedError as error:
            unknown[path] = error
    _keep_one_of_each(folder, found)
    if layouts:
        tables = list(layouts.values())
        found.append(read_ros_tables(tables, folder, settings.recording, with_reference, holders_of(found)))
    if not any(contents.streams.keys() & {GYRO, ACCEL} for contents in found):
        for refusal in sorted(unknown.values(), key=lambda error: not error.columns):
            if refusal.columns or not found:
                raise refusal
    return [*found, *(Contents(path, notes=[f"not used: {error}"]) for path, error in unknown.items())]


def _keep_one_of_each(folder: Path, found: list[Contents]) -> None:
    """Apps export a sensor both as it reads and as the phone has processed it."""
    for stream in sorted({stream for contents in found for stream in contents.streams}):
        holders = [contents for contents in found if stream in contents.streams]
        best, *others = sorted(holders, key=lambda contents: phone.processing(contents.path))
        if others and phone.processing(others[0].path) == phone.processing(best.path):
            raise InputError(
                f"{folder}: both {best.path.name} and {others[0].path.name} hold the {stream}; name the files of one "
                "recording instead of the folder"
            )
        for other in others:
            del other.streams[stream]
            other.note(
                f"its {stream} is not used, since by its name {best.path.name} is nearer to what the sensor read; "
                "to choose, name the files instead of the folder"
            )
