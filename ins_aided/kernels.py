"""Compilation of the maths by numba, which is optional: without it the kernels run as plain Python."""

import contextlib
import hashlib
import logging
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_KNOWN_NUMBAS = (0, 59), (0, 68)


def kernels_are_compiled() -> bool:
    """They are not where numba or scipy is missing, or INS_AIDED_NUMBA is 0."""
    return _numba() is not None


def kernel(function: _Function) -> _Function:
    """Compiles `function` on first use. Each kernel that Python calls adds milliseconds to every start."""
    numba = _numba()
    if numba is None:
        return function
    folder = _cache_folder()
    usual_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        dispatcher = numba.njit(cache=bool(folder), **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual_folder
    if folder and _KNOWN_NUMBAS[0] <= numba.version_info.short <= _KNOWN_NUMBAS[1]:
        _load_without_compiler(dispatcher)
    return cast(_Function, dispatcher)


def kernel_part(function: _Function, compiled_as: Callable[..., Any] | None = None) -> _Function:
    """Stays plain Python when Python calls it, and is compiled into any kernel that does.

    `compiled_as` is another form of the function that numba compiles in its place.
    """
    if numba := _numba():
        options = {**_OPTIONS, "forceinline": True}
        numba.extending.overload(function, options, strict=False)(lambda *_: compiled_as or function)
    return function


def _load_without_compiler(dispatcher: Any) -> None:
    """numba sets up its whole compiler before it reads its cache, which takes a tenth of a second.

    Cached code needs only the memory manager. These names are private, so other versions take the usual way.
    """
    from numba.core.runtime import rtsys

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return dispatcher._cache._load_overload(signature, context)

    if hasattr(dispatcher, "_cache"):  # NUMBA_DISABLE_JIT leaves a plain function
        dispatcher._cache.load_overload = load


@cache
def _numba() -> Any:
    if os.environ.get("INS_AIDED_NUMBA") == "0":
        return None
    try:
        import numba
        import scipy  # noqa: F401 (numba multiplies matrices through it)
        from numba.core import event
    except ImportError:
        return None

    class Announcer(event.Listener):
        announced = False

        def on_start(self, started: Any) -> None:
            if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("ins_aided."):
                self.announced = True
                how_often = "once" if _cache_folder() else "every time until NUMBA_CACHE_DIR names a writable folder"
                logging.getLogger(__name__).warning(
                    "compiling the maths, which takes up to a minute, %s; INS_AIDED_NUMBA=0 runs without that",
                    how_often,
                )

        def on_end(self, _: Any) -> None:
            """The end needs no word."""

    event.register("numba:compile", Announcer())
    return numba


@cache
def _cache_folder() -> str:
    """Named after all the kernels' sources: numba itself would keep a kernel whose callee has changed.

    Empty if it cannot be written.
    """
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source or path.name == "layout.py":
            digest.update(source)
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = os.path.join(root, "ins_aided", digest.hexdigest()[:16])
    with contextlib.suppress(OSError):
        os.makedirs(folder, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else ""
