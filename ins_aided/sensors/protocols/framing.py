"""Finding whole, checked frames in a stream that may be cut anywhere and hold anything between them."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from operator import xor

XSENS, UBX, NMEA = "Xsens MTData2", "UBX", "NMEA"
_STARTS = {XSENS: rb"\xfa[\xff\x01]\x36", UBX: rb"\xb5\x62", NMEA: rb"\$[A-Z]{2}"}
_LONGEST_START = 3
# A damaged length holds the stream up until that many bytes have come, so it is bounded by the longest real message.
_LONGEST_XSENS_PAYLOAD = 2048
_LONGEST_UBX_PAYLOAD = 8192
_SENTENCE = re.compile(rb"\$([^$*\x00-\x1f\x7f-\xff]{0,250})(\*[0-9A-Fa-f]{0,2})?")

# A frame's content and the place after it. The content is None if it is damaged; the whole is None until more comes.
_Found = tuple[bytes | None, int] | None


class Framer:
    """The frames found do not depend on how the stream is divided among the calls."""

    def __init__(self, protocols: Sequence[str] = tuple(_STARTS)) -> None:
        self.frames: Counter[str] = Counter()
        self.damaged = 0
        self._starts = re.compile(b"|".join(_STARTS[name] for name in protocols))
        self._held = b""

    def feed(self, data: bytes, last: bool = False) -> list[tuple[str, bytes]]:
        """The protocol and content of each frame that `data` completes. `last` says that no more will come."""
        buffer, place = self._held + data, 0
        frames = []
        while start := self._starts.search(buffer, place):
            place = start.start()
            protocol, read = _READERS[buffer[place]]
            found = read(buffer, place)
            if found is None and not last:
                break
            if found is None or found[0] is None:
                self.damaged += 1
                place += 1  # the length cannot be trusted, and the next frame may begin within it
                continue
            frames.append((protocol, found[0]))
            self.frames[protocol] += 1
            place = found[1]
        else:
            place = max(place, len(buffer) - _LONGEST_START + 1)
        self._held = b"" if last else buffer[place:]
        return frames


def _xsens(buffer: bytes, start: int) -> _Found:
    """Preamble, bus, message, a length of one byte or 0xFF and two, packets, and a byte that makes the sum zero."""
    if len(buffer) < start + 6:
        return None
    length, first = buffer[start + 3], start + 4
    if length == 0xFF:
        length, first = int.from_bytes(buffer[first : first + 2], "big"), first + 2
    if length > _LONGEST_XSENS_PAYLOAD:
        return None, start
    end = first + length
    if len(buffer) <= end:
        return None
    if sum(buffer[start + 1 : end + 1]) % 256:
        return None, start
    # One damaged frame in 256 passes so short a checksum, but then its packets will hardly fill it exactly.
    place = first
    while place + 3 <= end:
        place += 3 + buffer[place + 2]
    return buffer[first:end] if place == end else None, end + 1


def _ubx(buffer: bytes, start: int) -> _Found:
    """Two sync bytes, class, identifier, length, payload and Fletcher's checksum. The content starts at the class."""
    if len(buffer) < start + 6:
        return None
    length = int.from_bytes(buffer[start + 4 : start + 6], "little")
    if length > _LONGEST_UBX_PAYLOAD:
        return None, start
    end = start + 6 + length
    if len(buffer) < end + 2:
        return None
    content = buffer[start + 2 : end]
    whole = sum(content) % 256 == buffer[end] and sum(accumulate(content)) % 256 == buffer[end + 1]
    return content if whole else None, end + 2


def _nmea(buffer: bytes, start: int) -> _Found:
    sentence = _SENTENCE.match(buffer, start)
    assert sentence is not None
    body, checksum = sentence.groups(b"")
    if len(checksum) < 3:
        return None if sentence.end() == len(buffer) else (None, start)
    return sentence[0] if reduce(xor, body, 0) == int(checksum[1:], 16) else None, sentence.end()


_READERS = {0xFA: (XSENS, _xsens), 0xB5: (UBX, _ubx), ord("$"): (NMEA, _nmea)}
