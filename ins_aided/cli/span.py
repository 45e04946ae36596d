"""`--from` and `--to`: a part of a recording."""

import argparse
import math

from ins_aided.errors import InputError


def add_span(parser: argparse.ArgumentParser, default: str) -> None:
    text = "seconds after the recording's first sample"
    parser.add_argument("--from", dest="from_s", type=float, metavar="S", help=f"{text} (default: {default})")
    parser.add_argument("--to", dest="to_s", type=float, metavar="S", help="likewise")


def span_from(arguments: argparse.Namespace, duration_s: float) -> tuple[float, float] | None:
    """None if neither end is given."""
    if arguments.from_s is None and arguments.to_s is None:
        return None
    from_s = 0.0 if arguments.from_s is None else arguments.from_s
    to_s = math.inf if arguments.to_s is None else arguments.to_s
    if not (0.0 <= from_s < duration_s and from_s < to_s):
        raise InputError(
            f"--from {from_s:g} --to {to_s:g} is no part of {arguments.recording[0]}; "
            f"choose a span between 0 and {duration_s:.1f} s"
        )
    return from_s, min(to_s, duration_s)
