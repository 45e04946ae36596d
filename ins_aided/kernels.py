"""Compilation of the maths by numba, which is optional: without it the kernels run as plain Python.

Compiling takes longer than most recordings do uncompiled. So a kernel runs compiled if it is in the cache, or once
the work at hand pays for the wait. INS_AIDED_NUMBA set to 0 never compiles, and set to 1 always does.
"""

import contextlib
import hashlib
import logging
import os
import sys
from collections.abc import Callable
from functools import cache, wraps
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
# The members of a named tuple, from which a kernel builds it: numba takes three times as long to be handed one.
Packed = tuple[Any, ...]
_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
COMPILING_S = 35.0  # on the machine of docs/speed.md; only its ratio to the work counts

_forms: dict[Callable[..., Any], Callable[..., Any]] = {}  # in which each kernel runs, chosen at its first call
_parts: list[tuple[Callable[..., Any], Callable[..., Any]]] = []  # that numba has not been told of yet
_work_s = 0.0
_compiles = False


def kernel(function: _Function) -> _Function:
    """Runs compiled where that pays, and is compiled into any other kernel that calls it."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        form = _forms.get(function)
        return form(*arguments) if form else _first_call(function, arguments)

    _parts.append((call, function))
    return cast(_Function, call)


def kernel_part(function: _Function, compiled_as: Callable[..., Any] | None = None) -> _Function:
    """Stays plain Python when Python calls it, and is compiled into any kernel that does.

    `compiled_as` is another form of the function that numba compiles in its place.
    """
    _parts.append((function, compiled_as or function))
    return function


def expect_work(uncompiled_s: float, runs: int = 1) -> None:
    """Tells of a run that is about to begin, and of how many like it are sure to come. Earlier runs count too."""
    global _work_s
    if _work_s + runs * uncompiled_s > COMPILING_S:
        start_compiling()
    _work_s += uncompiled_s


def start_compiling() -> None:
    global _compiles
    if not _compiles:
        _compiles = True
        _forms.clear()


@cache
def cache_folder() -> Path | None:
    """None without numba. It is named after all the kernels' sources: numba would keep one whose callee has changed."""
    numba = find_spec("numba")
    if not (numba and numba.origin and find_spec("scipy")):  # numba multiplies matrices through scipy
        return None
    digest = hashlib.sha256(f"{sys.version} {__file__} {numba.origin} {os.path.getmtime(numba.origin)}".encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source or path.name == "layout.py":
            digest.update(source)
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(root, "ins_aided", digest.hexdigest()[:16])


@cache
def can_cache() -> bool:
    folder = cache_folder()
    if folder:
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
    return folder is not None and os.access(folder, os.W_OK)


def is_compiled(function: Callable[..., Any]) -> bool:
    """Whether a kernel has run in that form."""
    plain = function.__wrapped__  # type: ignore[attr-defined]
    return _forms.get(plain, plain) is not plain


def _first_call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    switch, form = os.environ.get("INS_AIDED_NUMBA"), function
    folder = None if switch == "0" else cache_folder()
    # A file of our own says what is cached, since asking numba means importing it, which takes a second.
    receipt = folder and folder / f"{function.__module__}.{function.__name__}"
    is_cached = receipt is not None and os.path.exists(receipt) and can_cache()
    if receipt and (is_cached or _compiles or switch == "1") and (numba := _numba()):
        if not is_cached:
            _announce_compiling()
        form = _dispatcher(numba, function)
    result = form(*arguments)
    _forms[function] = form
    if receipt and form is not function and not is_cached:
        with contextlib.suppress(OSError):
            receipt.touch()
    return result


def _dispatcher(numba: Any, function: Callable[..., Any]) -> Callable[..., Any]:
    while _parts:
        called, form = _parts.pop()
        numba.extending.overload(called, {**_OPTIONS, "forceinline": True}, strict=False)(_always(form))
    usual_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        return numba.njit(cache=can_cache(), **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual_folder


def _always(form: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *_: form


@cache
def _numba() -> Any:
    try:
        import numba
    except ImportError as error:  # as when numpy is newer than it allows
        logging.getLogger(__name__).warning("the maths runs uncompiled, since numba does not load: %s", error)
        return None
    return numba


@cache
def _announce_compiling() -> None:
    how_often = "once" if can_cache() else "every time until NUMBA_CACHE_DIR names a writable folder"
    logging.getLogger(__name__).warning("compiling the maths, which takes up to a minute, %s", how_often)
