"""Operations on whole arrays, for the kernels.

Most have a second form in loops, which is the one that numba compiles: it takes seconds to compile an assignment to a
slice, and its arithmetic on small arrays is several times slower than a loop.
"""

from functools import partial

import numpy as np

from ins_aided.kernels import Array, Indices, kernel_part


def _paste_in_loops(target: Array, top: int, left: int, block: Array) -> None:
    for row in range(block.shape[0]):
        for column in range(block.shape[1]):
            target[np.uintp(top + row), np.uintp(left + column)] = block[row, column]


@partial(kernel_part, compiled_as=_paste_in_loops)
def paste(target: Array, top: int, left: int, block: Array) -> None:
    target[top : top + block.shape[0], left : left + block.shape[1]] = block


def _columns_in_loops(table: Array, first: int, stop: int) -> Array:
    taken = np.empty((table.shape[0], stop - first))
    for row in range(table.shape[0]):
        for column in range(stop - first):
            taken[row, column] = table[row, np.uintp(first + column)]
    return taken


@partial(kernel_part, compiled_as=_columns_in_loops)
def columns(table: Array, first: int, stop: int) -> Array:
    """A copy."""
    return table[:, first:stop].copy()


def _add_in_loops(target: Array, source: Array, factor: float) -> None:
    cells, added = target.flat, source.flat
    for index in range(target.size):
        cells[index] += factor * added[index]


@partial(kernel_part, compiled_as=_add_in_loops)
def add_to(target: Array, source: Array, factor: float) -> None:
    """Adds factor · source to an array of the same shape."""
    target += factor * source


def _overwrite_in_loops(target: Array, source: Array) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@partial(kernel_part, compiled_as=_overwrite_in_loops)
def overwrite(target: Array, source: Array) -> None:
    """For vectors."""
    target[:] = source


@kernel_part
def add_to_diagonal(table: Array, value: float) -> None:
    for row in range(len(table)):
        table[row, row] += value


def _zero_block_in_loops(table: Array, vector: Array, chosen: Indices) -> None:
    for row in chosen:
        vector[row] = 0.0
        for column in chosen:
            table[row, column] = 0.0


@partial(kernel_part, compiled_as=_zero_block_in_loops)
def zero_block(table: Array, vector: Array, chosen: Indices) -> None:
    """Clears the cells that lie in both a chosen row and a chosen column, and the vector's chosen ones."""
    table[chosen[:, None], chosen] = vector[chosen] = 0.0
