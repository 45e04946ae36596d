"""Independent runs on several cores."""

import os
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from ins_aided.errors import InputError

Result = TypeVar("Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(
    tasks: Sequence[Callable[[], Result]], jobs: int, on_progress: Callable[[float], None] = lambda _: None
) -> list[Result]:
    """Their results, in order. The tasks must be such as pickle can carry."""
    results: list[Result] = []
    if min(jobs, len(tasks)) <= 1:
        for task in tasks:
            results.append(task())
            on_progress(len(results) / len(tasks))
        return results
    # Ctrl-C ends the workers at once and without a word; this process reports it.
    pool = ProcessPoolExecutor(
        min(jobs, len(tasks)), initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_DFL)
    )
    try:
        for future in [pool.submit(task) for task in tasks]:
            results.append(future.result())
            on_progress(len(results) / len(tasks))
    except BrokenProcessPool:
        raise InputError("a worker process was ended, perhaps for lack of memory; try --jobs 1") from None
    finally:
        pool.shutdown(cancel_futures=True)
    return results
