"""Long runs of numbers that wait in a temporary file, so that memory does not grow with a recording."""

import contextlib
import mmap
import sys
import tempfile
import weakref
from array import array
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np

from ins_aided.kernels import Array

_MOST_IN_MEMORY = 3_000_000
_BYTES = 8
# Linux's MADV_PAGEOUT, which unlike MADV_DONTNEED keeps the pages that have been changed.
_PAGE_OUT = 21


class _Mapping(mmap.mmap):
    """Told apart from the files that users map."""


class Spill:
    """Where no temporary file will take them, the numbers stay in memory."""

    def __init__(self, numbers: Array | None = None) -> None:
        self._newest = array("d")
        self._file: IO[bytes] | None = None
        self._filed = 0
        self._may_file = True
        if numbers is not None:
            self.extend(numbers)

    def __reduce__(self) -> tuple[Any, ...]:
        return Spill, (np.array(self.numbers()),)

    def extend(self, numbers: Array | Iterable[float]) -> None:
        if isinstance(numbers, np.ndarray):
            self._newest.frombytes(np.asarray(numbers, np.float64).tobytes())
        else:
            self._newest.extend(numbers)
        if len(self._newest) > _MOST_IN_MEMORY and self._may_file:
            self._file_newest()

    def numbers(self) -> Array:
        """All of them, without making a copy. Go through a long run by `in_parts`."""
        if self._file and self._newest:
            self._file_newest()
        if self._file:
            try:
                return np.frombuffer(_Mapping(self._file.fileno(), self._filed * _BYTES, access=mmap.ACCESS_COPY))
            except OSError:
                self._take_back()
        return np.frombuffer(self._newest)

    def _file_newest(self) -> None:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it lives as long as this object)
                weakref.finalize(self, self._file.close)
            if self._file.write(self._newest) != len(self._newest) * _BYTES:
                raise OSError("the disk is full")
            self._filed, self._newest = self._filed + len(self._newest), array("d")
        except OSError:
            self._take_back()

    def _take_back(self) -> None:
        if self._file:
            self._file.seek(0)
            self._newest = array("d", np.fromfile(self._file, count=self._filed).tobytes()) + self._newest
            self._file.close()
        self._file, self._filed, self._may_file = None, 0, False


def in_parts(table: Array, rows: int) -> Iterator[slice]:
    """Slices that cover the table. If it is a view of a spill, the memory that each has taken is given back."""
    owner: Any = table
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.obj if isinstance(owner, memoryview) else owner.base
    for first in range(0, len(table), rows):
        yield slice(first, first + rows)
        if isinstance(owner, _Mapping) and sys.platform == "linux":
            with contextlib.suppress(OSError):  # before Linux 5.4
                owner.madvise(_PAGE_OUT)
