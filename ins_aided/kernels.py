"""Compilation of the per-sample maths by numba, which is optional: the same source runs without it."""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, unless numba or scipy is missing or INS_AIDED_NUMBA is 0."""
    if os.environ.get("INS_AIDED_NUMBA") == "0":
        return function
    try:
        import numba
        import scipy.linalg  # noqa: F401 (numba multiplies matrices through it)
    except ImportError:
        return function
    try:
        return cast(_Function, numba.njit(cache=True)(function))
    except RuntimeError:  # there is no writable place for the cache
        return cast(_Function, numba.njit(function))
