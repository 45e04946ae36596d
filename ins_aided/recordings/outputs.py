"""Writing results: tables as text, and files that appear whole or not at all."""

import contextlib
import errno
import math
import os
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ins_aided.errors import InputError
from ins_aided.sensors.samples import NS_PER_S, Stamps

Text = str | Iterable[str]  # whole, or in pieces where it is long
STAMP = "stamp"  # the format that writes integer nanoseconds as exact decimal seconds


def format_table(columns: Mapping[str, tuple[NDArray[Any], str]]) -> str:
    """CSV text from each column's name, values and printf format (or STAMP). NaN becomes an empty cell."""
    formats: list[str] = []
    fields: list[list[Any]] = []
    for values, form in columns.values():
        if form == STAMP:
            form, parts = _stamp_fields(values)
            fields += parts
        elif np.isnan(values).any():
            fields.append(["" if math.isnan(value) else form % value for value in values.tolist()])
            form = "%s"
        else:
            fields.append(values.tolist())
        formats.append(form)
    row_format = ",".join(formats) + "\n"
    return ",".join(columns) + "\n" + "".join([row_format % row for row in zip(*fields, strict=True)])


def _stamp_fields(stamps_ns: Stamps) -> tuple[str, list[list[Any]]]:
    """Sign, seconds and fraction apart, since a double cannot hold a Unix time to the nanosecond."""
    whole, fraction = np.divmod(np.abs(stamps_ns), NS_PER_S)
    signs = np.where(stamps_ns < 0, "-", "")
    return "%s%d.%09d", [signs.tolist(), whole.tolist(), fraction.tolist()]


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
