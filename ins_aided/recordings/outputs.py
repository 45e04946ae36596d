"""Writing results: tables as text, and files that appear whole or not at all."""

import contextlib
import errno
import os
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ins_aided.errors import InputError
from ins_aided.sensors.samples import NS_PER_S

Text = str | Iterable[str]  # whole, or in pieces where it is long
STAMP = "stamp"  # the format that writes integer nanoseconds as exact decimal seconds


def format_table(columns: Mapping[str, tuple[NDArray[Any], str]]) -> str:
    """CSV text from each column's name, values and printf format (or STAMP). NaN becomes an empty cell."""
    return ",".join(columns) + "\n" + format_rows(columns.values())


def format_rows(columns: Iterable[tuple[NDArray[Any], str]]) -> str:
    """The same without the header. One operation on bytes for all the rows is the quickest way to format them."""
    formats: list[str] = []
    fields: list[NDArray[Any]] = []
    for values, form in columns:
        if form == STAMP:  # seconds and fraction apart, since a double cannot hold a Unix time to the nanosecond
            seconds, fraction = np.divmod(np.abs(values), NS_PER_S)
            fields += np.copysign(seconds, values), fraction
        else:
            fields.append(values)
        formats.append("%.0f.%09d" if form == STAMP else form)
    cells, row_format = np.column_stack(fields), ",".join(formats).encode() + b"\n"
    return (row_format * len(cells) % tuple(cells.ravel().tolist())).replace(b"nan", b"").decode()


def write_together(folder: Path, files: Mapping[str, Text]) -> None:
    """Write each named text into `folder`, which is created. No file is replaced until all are on the disk."""
    drafts = {folder / name: folder / f".{name}.{uuid.uuid4().hex[:8]}.part" for name in files}
    target = folder
    created: list[Path] = []
    try:
        created = [place for place in (folder, *folder.parents) if not place.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        for (target, draft), text in zip(drafts.items(), files.values(), strict=True):
            if target.is_dir():  # found now, because a failed rename would leave the earlier files replaced
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
            with draft.open("x", encoding="utf-8", newline="") as stream:
                stream.writelines([text] if isinstance(text, str) else text)
                stream.flush()
                os.fsync(stream.fileno())  # some file systems report a full disk only here
        for target, draft in drafts.items():
            draft.replace(target)
        created = []
    except OSError as error:
        cause = "it is a file, not a folder" if isinstance(error, FileExistsError) else error.strerror
        mend = "free some space or choose" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "choose"
        raise InputError(f"{target}: cannot be written ({cause}); {mend} another output folder") from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()
        for place in created:
            with contextlib.suppress(OSError):
                place.rmdir()
