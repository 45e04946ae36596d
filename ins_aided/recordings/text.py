"""Files as editors, spreadsheets and loggers save them: packed or not, in any encoding, with any line ends."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ins_aided.errors import InputError
from ins_aided.recordings.contents import UnrecognisedError
from ins_aided.settings.text_encoding import encoding_of

LONGEST_LINE = 1 << 16
LARGEST_DOCUMENT = 1 << 20
_BLOCK = 1 << 18
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
# A byte that is no UTF-8 is taken as Latin-1, which has ° µ ² where the Windows code pages have them.
_LATIN_1 = {0xDC00 + byte: byte for byte in range(128, 256)} | {0xFEFF: None}


def unpacked_name(name: str) -> str:
    """IMU.csv.gz is imu.csv."""
    return re.sub(r"\.(gz|bz2|xz)$", "", name.lower())


def byte_blocks(path: Path, notes: list[str]) -> Iterator[bytes]:
    """The file's bytes, unpacked if it is gzip, bzip2 or xz."""
    block = bytearray()
    try:
        with path.open("rb") as file:
            unpack = next((opener for magic, opener in _UNPACKERS.items() if file.peek(8).startswith(magic)), None)
            stream = unpack(file) if unpack else file
            while piece := stream.read1(_BLOCK):
                block += piece
                if len(block) >= _BLOCK:
                    yield bytes(block)
                    block.clear()
    except EOFError:
        notes.append(f"{path}: the packed file is cut short; it is read as far as it goes")
    except (OSError, zlib.error, lzma.LZMAError) as error:
        if cause := getattr(error, "strerror", None):
            raise InputError(f"{path}: cannot be read ({cause}); check the path and its permissions") from None
        raise InputError(f"{path}: the packed data are damaged ({error}); copy or pack the file again") from None
    if block:
        yield bytes(block)


def text_blocks(path: Path, notes: list[str]) -> Iterator[str]:
    """The file's text with plain line feeds."""
    decoder, held, ended = None, "", False
    for raw in byte_blocks(path, notes):
        if decoder is None:
            encoding = encoding_of(raw)
            decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if encoding == "utf-8" else "replace")
        text = decoder.decode(raw)
        # A power cut leaves zeros after the last byte written, and DOS tools end a file with Ctrl-Z.
        kept = text.rstrip("\0\x1a")
        if "\0" in kept or (ended and kept):
            raise UnrecognisedError(f"{path}: holds binary data of no known kind; unpack it or export it as plain text")
        ended |= kept != text
        text = held + (kept if kept.isascii() else kept.translate(_LATIN_1))
        held = "\r" if text.endswith("\r") else ""  # its line feed may open the next block
        yield text.removesuffix("\r").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    if held:
        yield "\n"


def line_blocks(path: Path, notes: list[str]) -> Iterator[list[str]]:
    """The lines, many at a time. The very last is what follows the final line end, usually nothing."""
    rest, count = "", 0
    for text in text_blocks(path, notes):
        lines = (rest + text).split("\n")
        if max(map(len, lines)) > LONGEST_LINE:
            number = count + next(place for place, line in enumerate(lines, 1) if len(line) > LONGEST_LINE)
            raise UnrecognisedError(
                f"{path}, line {number}: is longer than the limit of {LONGEST_LINE:,} characters; give a row per line"
            )
        rest = lines.pop()
        count += len(lines)
        yield lines
    yield [rest]


def read_text(path: Path) -> str:
    """The whole of a small document."""
    text = ""
    for block in text_blocks(path, []):
        text += block
        if len(text) > LARGEST_DOCUMENT:
            raise InputError(f"{path}: is larger than the limit of 1 MB; check that it is the right file")
    return text
