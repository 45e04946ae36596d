"""The matrix that turns correlated errors into independent ones of unit variance."""

import math

import numpy as np

from ins_aided.kernels import Array, kernel_part


@kernel_part
def whitening(shared: Array, own: Array) -> Array:
    """The inverse of the Cholesky factor of shared + diag(own). LAPACK's overhead would dwarf a few rows."""
    size = len(own)
    factor, inverse = np.zeros((size, size)), np.zeros((size, size))
    for row in range(size):
        for column in range(row + 1):
            rest = shared[row, column]
            for inner in range(column):
                rest -= factor[row, inner] * factor[column, inner]
            if column < row:
                factor[row, column] = rest / factor[column, column]
            else:  # rounding must not take away any of the row's own variance
                factor[row, row] = math.sqrt(max(rest, 0.0) + own[row] + 1e-300)
        inverse[row, row] = 1.0 / factor[row, row]
        for inner in range(row):
            share = factor[row, inner] * inverse[row, row]
            for column in range(inner + 1):
                inverse[row, column] -= share * inverse[inner, column]
    return inverse
