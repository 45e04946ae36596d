"""The error that a user can mend."""

import difflib
from collections.abc import Iterable


class InputError(Exception):
    """A file, setting or argument is unusable. The message names the place, the cause and the mend."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A clause offering the known name nearest to a misspelt one, or nothing when none is near."""
    nearest = difflib.get_close_matches(word, list(known), n=1)
    return f"; did you mean '{nearest[0]}'?" if nearest else ""
