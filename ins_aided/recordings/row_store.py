"""A growing table of numbers whose memory stays small: the older rows of a long one wait in a temporary file."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from ins_aided.kernels import Array

ROWS_IN_A_BLOCK = 2000
_MOST_IN_MEMORY_BYTES = 20_000_000


class RowStore:
    def __init__(self, width: int, rows: Array | None = None) -> None:
        self._width = width
        self._blocks: list[Array | int] = []  # full ones, or where they are in the file
        self._open, self._used = np.empty((ROWS_IN_A_BLOCK, width)), 0
        self._file: IO[bytes] | None = None
        if rows is not None:
            whole = len(rows) - len(rows) % ROWS_IN_A_BLOCK
            self._blocks += list(rows[:whole].reshape(-1, ROWS_IN_A_BLOCK, width))
            self._used = len(rows) - whole
            self._open[: self._used] = rows[whole:]

    def __reduce__(self) -> tuple[Any, ...]:
        return RowStore, (self._width, self.whole())

    def new_row(self) -> Array:
        """For the caller to fill before it asks for another."""
        if self._used == ROWS_IN_A_BLOCK:
            is_long = len(self._blocks) * self._open.nbytes >= _MOST_IN_MEMORY_BYTES
            self._blocks.append(self._filed(self._open) if is_long else self._open)
            self._open, self._used = np.empty_like(self._open), 0
        self._used += 1
        return self._open[self._used - 1]

    def blocks(self) -> Iterator[Array]:
        """The rows in their order, in at least one block."""
        for block in self._blocks:
            if isinstance(block, int):
                assert self._file
                self._file.seek(block)
                block = np.frombuffer(self._file.read(self._open.nbytes)).reshape(self._open.shape)
            yield block
        yield self._open[: self._used]

    def whole(self) -> Array:
        return np.concatenate(list(self.blocks()))

    def column(self, index: int) -> Array:
        return np.concatenate([block[:, index].copy() for block in self.blocks()])

    def _filed(self, block: Array) -> Array | int:
        """Where no file will take it, it stays in memory."""
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it lives as long as the store)
                weakref.finalize(self, self._file.close)
            offset = self._file.seek(0, os.SEEK_END)
            return offset if self._file.write(block.tobytes()) == block.nbytes else block
        except OSError:
            return block
