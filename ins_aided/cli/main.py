"""`ins-aided`: each command is a module with `add_arguments` and `execute`, and is imported only when it is called."""

import argparse
import ast
import gc
import importlib
import logging
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from ins_aided.errors import InputError

_COMMANDS = ("run", "evaluate", "check", "replay", "simulate", "allan", "calibrate-mag", "align", "convert", "compile")
_BAD_INPUT, _INTERRUPTED = 2, 130
_OBJECTS_BETWEEN_COLLECTIONS = 500_000


def program() -> int:
    """`main` in a process of its own, where looking for cycles among the objects would take a sixth of a run."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = main()
    gc.freeze()  # the exit need not search them either
    return status


def main(words: Sequence[str] | None = None) -> int:
    # The matrices are small: a second thread only adds waiting.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(format="ins-aided: %(message)s")
    try:
        arguments = _parsed(sys.argv[1:] if words is None else words)
        arguments.execute(arguments)
    except InputError as error:
        print(f"ins-aided: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("ins-aided: interrupted", file=sys.stderr)
        return _INTERRUPTED
    return 0


def _parsed(words: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="ins-aided", description="Aided inertial navigation for wheeled vehicles.")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        path = Path(__file__).with_name(f"{name.replace('-', '_')}.py")
        # Read, not imported, so that --help need not wait for numpy.
        description = ast.get_docstring(ast.parse(path.read_bytes())) or ""
        command = commands.add_parser(name, help=description.partition("\n")[0], description=description)
        if name in words:
            module = importlib.import_module(f"ins_aided.cli.{path.stem}")
            module.add_arguments(command)
            command.set_defaults(execute=module.execute)
    return parser.parse_args(words)
