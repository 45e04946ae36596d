"""The arguments that say what `run` and `evaluate` write."""

import argparse
import math

from ins_aided.errors import InputError, suggest

_EXPORTS = ("tum", "geojson", "bag", "odom")


def add_result_options(parser: argparse.ArgumentParser, exports: str) -> None:
    parser.add_argument("--rate", type=float, default=20.0, metavar="HZ", help="of the rows; 0 for every sample (20)")
    parser.add_argument("--smooth", action="store_true", help="add a backward pass: the best track after the fact")
    parser.add_argument(
        "--export", default=exports, metavar="LIST", help=f"some of {','.join(_EXPORTS)}, or none ({exports})"
    )


def rate_from(arguments: argparse.Namespace) -> float:
    if not (arguments.rate == 0.0 or 1e-3 <= arguments.rate < math.inf):
        raise InputError(f"--rate is {arguments.rate:g}; give a rate in Hz, or 0 for every sample")
    return arguments.rate


def exports_from(arguments: argparse.Namespace) -> set[str]:
    exports = set(arguments.export.lower().replace(",", " ").split()) - {"none"}
    for name in sorted(exports.difference(_EXPORTS)):
        raise InputError(f"--export: '{name}' is not one of {', '.join(_EXPORTS)}{suggest(name, _EXPORTS)}")
    return exports
