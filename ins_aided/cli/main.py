"""`ins-aided`: each command is a module with `add_arguments` and `execute`, and imports what it needs when it runs."""

import argparse
import gc
import importlib
import logging
import os
import sys
from collections.abc import Sequence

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
    parser = argparse.ArgumentParser(prog="ins-aided", description="Aided inertial navigation for wheeled vehicles.")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = importlib.import_module(f"ins_aided.cli.{name.replace('-', '_')}")
        command = commands.add_parser(name, help=(module.__doc__ or "").partition("\n")[0], description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    arguments = parser.parse_args(words)
    logging.basicConfig(format="ins-aided: %(message)s")
    try:
        arguments.execute(arguments)
    except InputError as error:
        print(f"ins-aided: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("ins-aided: interrupted", file=sys.stderr)
        return _INTERRUPTED
    return 0
