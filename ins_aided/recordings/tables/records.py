"""A table's lines, with each row on one, although a quoted cell may hold line ends."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from ins_aided.recordings.text import line_blocks

MOST_LINES_OF_A_ROW = 100
_QUOTED_CELL = re.compile(r'(?<![^,;\t| ])"[^"]*(?:""[^"]*)*"(?![^,;\t| ])')


def record_blocks(path: Path, notes: list[str]) -> Iterator[list[str]]:
    """As `line_blocks`. The lines that a row has taken in are left empty, so that all keep their numbers."""
    held: list[str] = []
    for block in chain(line_blocks(path, notes), [None]):
        lines, held = held + (block or []), []
        odd = deque(place for place, line in enumerate(lines) if '"' in line and line.count('"') % 2)
        while odd:
            first = odd.popleft()
            if not odd and block is not None and len(lines) - first < MOST_LINES_OF_A_ROW:
                lines, held = lines[:first], lines[first:]
            elif odd and odd[0] - first < MOST_LINES_OF_A_ROW and not lines[first].startswith("#"):
                row = " ".join(lines[first : odd[0] + 1])
                if '"' not in _QUOTED_CELL.sub("", row):  # else the quotes are strays, which must not swallow rows
                    last = odd.popleft()
                    lines[first : last + 1] = [row] + [""] * (last - first)
        yield lines
