"""A progress line on the terminal."""

import sys
import time


class Progress:
    def __init__(self, task: str, total: float) -> None:
        self._task, self._total = task, max(total, 1e-9)
        self._next_s = time.monotonic() + 0.5
        self._shown = False

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown and sys.stderr.isatty():
            print("\r\033[K", end="", file=sys.stderr, flush=True)

    def reach(self, done: float) -> None:
        if time.monotonic() < self._next_s:
            return
        terminal = sys.stderr.isatty()  # a log gets whole lines, and few of them
        if terminal or self._shown:
            share = min(max(done / self._total, 0.0), 1.0)
            print(f"{self._task}: {share:.0%}", end="\r" if terminal else "\n", file=sys.stderr, flush=True)
        self._next_s, self._shown = time.monotonic() + (0.2 if terminal else 10.0), True
