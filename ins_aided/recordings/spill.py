"""Long runs of numbers that wait in a temporary file, so that memory does not grow with a recording."""

import contextlib
import mmap
import tempfile
import weakref
from array import array
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np

from ins_aided.kernels import Array

_MOST_IN_MEMORY = 2_000_000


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
        """All of them, and not a copy. Go through a long run by `in_parts`."""
        if self._file and self._newest:
            self._file_newest()
        if self._file:
            return np.frombuffer(mmap.mmap(self._file.fileno(), self._filed * self._newest.itemsize))
        return np.frombuffer(self._newest)

    def _file_newest(self) -> None:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it lives as long as this object)
                weakref.finalize(self, self._file.close)
            if self._file.write(self._newest) != len(self._newest) * self._newest.itemsize:
                raise OSError("the disk is full")
            self._filed, self._newest = self._filed + len(self._newest), array("d")
        except OSError:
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
        if isinstance(owner, mmap.mmap):
            with contextlib.suppress(AttributeError, OSError):  # not every system takes such advice
                owner.madvise(mmap.MADV_DONTNEED)
