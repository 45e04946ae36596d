"""Telling how a text file is encoded."""

import codecs


def encoding_of(raw: bytes) -> str:
    """From its first bytes. Anything based on ASCII counts as UTF-8."""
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
