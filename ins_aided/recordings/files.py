"""Telling what a file is, by its content, and reading it."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from ins_aided.errors import InputError
from ins_aided.recordings.bags.storage import MAGICS
from ins_aided.recordings.contents import Contents, UnrecognisedError
from ins_aided.recordings.inputs import INPUTS_OF_FILE
from ins_aided.recordings.logs import phone, rtklib
from ins_aided.recordings.logs.device import is_device_log, read_device_log
from ins_aided.recordings.tables.header import find_header, has_rows
from ins_aided.recordings.tables.reader import first_lines
from ins_aided.recordings.tables.ros_layout import RosLayout, ros_layout
from ins_aided.recordings.tables.streams import read_input_table, read_reference_table, read_sensor_table
from ins_aided.recordings.text import byte_blocks, unpacked_name
from ins_aided.sensors.protocols.columns import NAMES
from ins_aided.settings import Settings
from ins_aided.settings.text_encoding import encoding_of

NEVER_DATA = (".yaml", ".yml", ".json", ".md", ".html", ".png", ".jpg", ".pdf", ".svg")
RESULTS = ("trajectory.csv", "allan.csv")
_HEAD_BYTES = 1 << 15
_REFERENCE_NAME = re.compile(r"(ground.?)?truth|reference", re.IGNORECASE)
_ROW_OF_NUMBERS = re.compile(r'^"?-?\d[\d.:TZ-]*"?[,;\t ]', re.MULTILINE)


def in_order(paths: Iterable[Path]) -> list[Path]:
    """Part 10 comes after part 9."""
    return sorted(set(paths), key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))


def may_be_data(path: Path) -> bool:
    return path.suffix.lower() not in NEVER_DATA and path.name not in RESULTS and not path.name.startswith(".")


def is_bag(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(16).startswith(MAGICS)
    except OSError:
        return False  # reported when it is read as something else


def is_phone_file(path: Path) -> bool:
    return phone.HEADER.search(_text(_head(path))) is not None


def ros_layouts(paths: Iterable[Path], settings: Settings) -> dict[Path, RosLayout]:
    """Of those files that are tables of ROS messages."""
    layouts = {}
    for path in in_order(path for path in paths if not _is_reference(path)):
        try:
            lines = first_lines(path)
        except InputError:  # reported when it is read as something else
            continue
        if layout := ros_layout(path, lines, may_be_unnamed=not settings.recording.columns):
            layouts[path] = layout
    return layouts


def is_plain(path: Path, layouts: Mapping[Path, RosLayout]) -> bool:
    """Whether the file holds anything but ROS messages."""
    return path not in layouts or layouts[path].has_plain_columns


def read_file(path: Path, settings: Settings, with_reference: bool) -> Contents:
    """Any but a bag or a table of ROS messages, which are read together with the others of their kind."""
    if _is_reference(path):
        contents = Contents(path)
        if with_reference:
            contents.reference = read_reference_table(path, settings.recording, contents.notes)
        else:
            contents.note("by its name it is a reference, which navigation does not read")
        return contents
    head = _head(path)
    text = _text(head)
    if head.startswith((b"PK\x03\x04", *MAGICS)):
        raise UnrecognisedError(f"{path}: is an archive or a workbook; unpack it, or save the sheet as CSV")
    if is_device_log(head) and not _is_table(path, text, settings):
        contents = read_device_log(path, settings)
        if len(_ROW_OF_NUMBERS.findall(text)) >= 10:
            contents.note(
                "only its sentences are read, on their own clock; for the numbers beside them, give it a header and "
                "one row per line, or set recording.columns"
            )
        return contents
    if rtklib.HEADER.search(text):
        return rtklib.read_rtklib(path)
    if phone.HEADER.search(text):
        return phone.read_phone_file(path, settings.recording)
    if inputs := INPUTS_OF_FILE.get(unpacked_name(path.name)):
        return read_input_table(path, inputs, settings.recording, with_reference)
    return read_sensor_table(path, settings.recording, with_reference)


def _is_table(path: Path, text: str, settings: Settings) -> bool:
    """Whether the sentences in a file are only a column, beside the numbers that a logger took from them."""
    if '"$' in text or "\n$" not in text:
        with suppress(InputError):
            header = find_header(path, lines := first_lines(path), NAMES, settings.recording.columns, [])
            return has_rows(lines[len(header.lines) :], header.delimiter, len(header.cells))
    return False


def _is_reference(path: Path) -> bool:
    return _REFERENCE_NAME.fullmatch(path.name.partition(".")[0]) is not None


def _head(path: Path) -> bytes:
    return next(byte_blocks(path, []), b"")[:_HEAD_BYTES]


def _text(head: bytes) -> str:
    return head.decode(encoding_of(head), "replace").lstrip("\ufeff").replace("\r", "\n")
