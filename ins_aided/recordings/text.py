"""Text files as editors, spreadsheets and loggers save them."""

import codecs
from pathlib import Path

from ins_aided.errors import InputError


def read_text(path: Path) -> str:
    """The file's text with plain line feeds, whatever its encoding and line ends."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path and its permissions") from None
    # Numbers and names are ASCII in every code page, so an undecodable byte either does not matter or is refused later.
    text = raw.decode(_encoding_of(raw), errors="replace")
    # A power cut leaves zeros after the last byte written, and DOS tools end a file with Ctrl-Z.
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path}: holds binary data, not text; unpack it or export it as plain text")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


def _encoding_of(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a byte-order mark, UTF-16 shows as a zero in every other byte.
    even, odd = raw[0:200:2], raw[1:200:2]
    if 0 not in even and odd.count(0) > len(odd) // 2:
        return "utf-16-le"
    if 0 not in odd and even.count(0) > len(even) // 2:
        return "utf-16-be"
    return "utf-8"
