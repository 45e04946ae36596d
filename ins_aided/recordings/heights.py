"""Heights above sea level, which lie up to 100 m from those above the ellipsoid and must not be mixed with them."""

import numpy as np
from numpy.typing import NDArray

from ins_aided.recordings.contents import Contents, Series
from ins_aided.recordings.inputs import FIX
from ins_aided.sensors.protocols.events import SEA_LEVEL_REMARK


def settle_heights(contents: Contents, above_sea: NDArray[np.bool_] | bool, cause: str) -> None:
    """`above_sea` marks all or some of the file's fixes, and `cause` says how that is known."""
    if FIX in contents.streams:
        contents.streams[FIX], contents.above_sea_level, blanked = of_one_kind(contents.streams[FIX], above_sea)
        if blanked:
            contents.note(f"{cause}, so {blanked:,} heights are above sea level, unlike the rest; they are left out")
        elif contents.above_sea_level:
            contents.note(f"{cause}, so {SEA_LEVEL_REMARK}")


def of_one_kind(fixes: Series, above_sea: NDArray[np.bool_] | bool) -> tuple[Series, bool, int]:
    """The fixes, whether their heights are above sea level, and how many have lost theirs for being so."""
    has_height = np.isfinite(fixes.values[:, 2])
    marked = has_height & above_sea
    if not marked.any() or (marked == has_height).all():
        return fixes, bool(marked.any()), 0
    values = fixes.values.copy()
    values[marked, 2] = np.nan
    return Series(fixes.stamps_ns, values), False, int(marked.sum())
