"""The serialised messages in a bag's files, front to back.

The rosbags library decodes them. Its own readers are not used for this step, because they refuse a file whose recorder
was killed before it wrote the index, and keep a ROS 1 bag's whole index in memory.
"""

import bz2
import contextlib
import io
import shutil
import sqlite3
import struct
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from ins_aided.errors import InputError

_ROS1, _MCAP, _SQLITE, _ZSTD = b"#ROSBAG V2.0\n", b"\x89MCAP0\r\n", b"SQLite format 3\0", b"\x28\xb5\x2f\xfd"
MAGICS = (_ROS1, _MCAP, _SQLITE, _ZSTD)
_LARGEST_CHUNK = 1 << 30
_LARGEST_MESSAGE = 1 << 24  # of the types that are read
_MCAP_FOOTER, _MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK, _MCAP_DATA_END = 2, 3, 4, 5, 6, 15
_ROS1_MESSAGE, _ROS1_BAG_HEADER, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x03", b"\x05", b"\x07"


class Topic(NamedTuple):
    name: str
    type_name: str  # in the form sensor_msgs/msg/Imu
    encoding: str  # cdr or ros1


Message = tuple[Topic, int, bytes]  # with the time at which it was recorded


class _CutError(Exception):
    pass


class BagFile:
    """`wanted` is asked once for each topic; the messages of the others are passed over."""

    def __init__(self, path: Path, wanted: Callable[[Topic], bool]) -> None:
        self.path = path
        self.damaged = False
        self._wanted = wanted
        self._topics: dict[Any, Topic] = {}
        self._schemas: dict[int, str] = {}

    def messages(self) -> Iterator[Message]:
        """All that are whole. Afterwards `damaged` tells whether any part was not."""
        try:
            with contextlib.ExitStack() as stack:
                for topic, recorded_ns, data in self._stored(self.path, stack):
                    # A serialised message begins with its encoding, never with this.
                    if topic.encoding == "cdr" and data.startswith(_ZSTD):
                        data = self._unpacked("zstd", data, _LARGEST_MESSAGE)
                    yield topic, recorded_ns, data
        except (_CutError, struct.error, KeyError, sqlite3.Error):
            self.damaged = True
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read ({error.strerror or error}); check the file") from None

    def _stored(self, path: Path, stack: contextlib.ExitStack) -> Iterator[Message]:
        file = stack.enter_context(path.open("rb"))
        head, size = file.read(len(_SQLITE)), path.stat().st_size
        if head.startswith(_ZSTD) and path == self.path:
            unpacked = Path(stack.enter_context(tempfile.TemporaryDirectory()), "unpacked")
            with _zstd().open(path) as packed, unpacked.open("wb") as out:
                try:
                    while block := packed.read1(1 << 20):
                        out.write(block)
                except (EOFError, _zstd().ZstdError):
                    self.damaged = True
            return self._stored(unpacked, stack)
        if head.startswith(_SQLITE):
            return self._sqlite(path, stack)
        if head.startswith(_MCAP):
            file.seek(len(_MCAP))
            return self._mcap(file, size, in_chunk=False)
        if head.startswith(_ROS1):
            file.seek(len(_ROS1))
            return self._ros1(file, size, in_chunk=False)
        raise InputError(f"{self.path}: is packed with zstd, but is no bag; unpack it")

    def _declare(self, key: Any, name: str, type_name: str, encoding: str) -> None:
        package, _, message = type_name.replace("/msg/", "/").partition("/")
        if self._wanted(topic := Topic(name, f"{package}/msg/{message}", encoding)):
            self._topics[key] = topic

    def _sqlite(self, path: Path, stack: contextlib.ExitStack) -> Iterator[Message]:
        options = "?immutable=1"
        if (log := path.with_name(path.name + "-wal")).is_file() and log.stat().st_size:
            # The last messages are still in the log, and taking them in changes the file, so a copy is opened.
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            shutil.copyfile(log, Path(folder, log.name))
            path, options = shutil.copyfile(path, Path(folder, path.name)), ""
        database = stack.enter_context(contextlib.closing(sqlite3.connect(path.resolve().as_uri() + options, uri=True)))
        database.execute("PRAGMA writable_schema = ON")  # else a file shorter than its header says is refused whole
        for key, *described in database.execute("SELECT id, name, type, serialization_format FROM topics").fetchall():
            self._declare(key, *map(str, described))
        query = (
            f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({','.join('?' * len(self._topics))})"
        )
        for key, recorded_ns, data in database.execute(query + " ORDER BY id", list(self._topics)):
            if not isinstance(data, bytes) or not isinstance(recorded_ns, int):
                raise _CutError
            yield self._topics[key], recorded_ns, data

    def _mcap(self, file: BinaryIO, size: int, in_chunk: bool) -> Iterator[Message]:
        """Records of a kind, a length and a body."""
        while not in_chunk or file.tell() < size:
            kind, length = struct.unpack("<BQ", file.read(9))
            end = file.tell() + length
            if kind in (_MCAP_DATA_END, _MCAP_FOOTER):
                return
            if kind == _MCAP_CHUNK and not in_chunk:
                unpacked_size, checksum = struct.unpack("<16xQI", file.read(28))
                packing, (packed_size,) = _string(file, size), struct.unpack("<Q", file.read(8))
                data = self._unpacked(packing, file.read(min(packed_size, size - file.tell())), unpacked_size)
                if checksum and end <= size and zlib.crc32(data) != checksum:
                    self.damaged = True
                else:
                    yield from self._chunk(self._mcap, data)
            if end > size or not kind:
                raise _CutError
            if kind == _MCAP_SCHEMA:
                (key,) = struct.unpack("<H", file.read(2))
                self._schemas[key] = _string(file, end)
            elif kind == _MCAP_CHANNEL:
                key, schema = struct.unpack("<HH", file.read(4))
                self._declare(key, _string(file, end), self._schemas.get(schema, ""), _string(file, end))
            elif kind == _MCAP_MESSAGE:
                key, recorded_ns = struct.unpack("<H4xq8x", file.read(22))
                if key in self._topics:
                    yield self._topics[key], recorded_ns, _exactly(file, length - 22, end)
            file.seek(end)

    def _ros1(self, file: BinaryIO, size: int, in_chunk: bool) -> Iterator[Message]:
        """Records of a header and data, each after its length."""
        while file.tell() < size:
            fields = _fields(_sized(file, size))
            (length,) = struct.unpack("<I", file.read(4))
            kind, end = fields[b"op"], file.tell() + length
            if kind == _ROS1_CHUNK and not in_chunk:
                packing, (unpacked_size,) = (
                    fields[b"compression"].decode("latin-1"),
                    struct.unpack("<I", fields[b"size"]),
                )
                if not length and packing != "none":  # the recorder died before it came back to fill in the lengths
                    end, unpacked_size = size + 1, _LARGEST_CHUNK
                data = file.read(min(min(end, size) - file.tell(), _LARGEST_CHUNK))
                yield from self._chunk(self._ros1, self._unpacked(packing, data, unpacked_size))
            if end > size:
                raise _CutError
            if kind == _ROS1_BAG_HEADER:
                self.damaged |= not 0 < int.from_bytes(fields[b"index_pos"], "little") <= size
            elif kind == _ROS1_CONNECTION:
                name, type_name = fields[b"topic"], _fields(file.read(length))[b"type"]
                self._declare(
                    fields[b"conn"], name.decode(errors="replace"), type_name.decode(errors="replace"), "ros1"
                )
            elif kind == _ROS1_MESSAGE and fields[b"conn"] in self._topics:
                seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
                yield self._topics[fields[b"conn"]], seconds * 10**9 + nanoseconds, file.read(length)
            file.seek(end)

    def _chunk(self, read: Callable[[BinaryIO, int, bool], Iterator[Message]], data: bytes) -> Iterator[Message]:
        try:
            yield from read(io.BytesIO(data), len(data), True)
        except (_CutError, struct.error, KeyError):
            self.damaged = True  # the next chunk may be whole

    def _unpacked(self, packing: str, data: bytes, size: int) -> bytes:
        """As much as can be had: all three kinds unpack block by block."""
        import lz4.frame

        if packing in ("", "none"):
            return data
        unpackers = {
            "bz2": bz2.BZ2Decompressor,
            "lz4": lz4.frame.LZ4FrameDecompressor,
            "zstd": _zstd().ZstdDecompressor,
        }
        try:
            unpacked: bytes = unpackers[packing]().decompress(data, min(size, _LARGEST_CHUNK))
        except (KeyError, OSError, RuntimeError, _zstd().ZstdError):
            self.damaged = True
            return b""
        return unpacked


def _zstd() -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd


def _exactly(file: BinaryIO, length: int, end: int) -> bytes:
    if not 0 <= length <= end - file.tell():
        raise _CutError
    return file.read(length)


def _sized(file: BinaryIO, end: int) -> bytes:
    return _exactly(file, struct.unpack("<I", file.read(4))[0], end)


def _string(file: BinaryIO, end: int) -> str:
    return _sized(file, end).decode(errors="replace")


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, place = {}, 0
    while place < len(header):
        end = place + 4 + int.from_bytes(header[place : place + 4], "little")
        name, _, fields[name] = header[place + 4 : end].partition(b"=")
        place = end
    return fields
