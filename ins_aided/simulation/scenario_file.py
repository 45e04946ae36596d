"""Scenarios from YAML files, whose keys are the fields of the scenario's classes."""

import glob
import os
from collections.abc import Sequence
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from types import NoneType
from typing import Any, cast, get_args, get_origin

import yaml

from ins_aided.errors import InputError, suggest
from ins_aided.recordings.text import read_text
from ins_aided.simulation.scenario import Scenario

_BUILT_IN = Path(__file__).with_name("scenarios")


def load_scenario(name_or_path: str | Path) -> Scenario:
    """A built-in scenario by its name, or else a YAML file."""
    built_in = {path.stem: path for path in sorted(_BUILT_IN.glob("*.yaml"))}
    path = built_in.get(str(name_or_path), Path(name_or_path))
    if not os.path.isfile(path):
        known = [*built_in, *glob.glob(os.path.join(glob.escape(os.path.dirname(path)), "*.y*ml"))]
        mend = suggest(str(path), known) or f"; give a YAML file or one of: {', '.join(built_in)}"
        raise InputError(f"{path}: is neither a file nor a built-in scenario{mend}")
    # Nodes rather than loaded values: they know their lines, keep repeated keys, and leave 1e-3 and 045 as written.
    try:
        root = yaml.compose(read_text(path), yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML ({error.problem}); check indents and brackets") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: holds control characters; save it as plain text") from None
    if root is None:
        raise InputError(f"{path}: the file is empty; it needs at least 'legs: [{{duration_s: 10}}]'")
    return cast(Scenario, _value(path, root, Scenario, "the scenario"))


def _error(path: Path, node: yaml.Node, message: str) -> InputError:
    return InputError(f"{path}, line {node.start_mark.line + 1}: {message}")


def _value(path: Path, node: yaml.Node, kind: Any, name: str) -> Any:
    parts = get_args(kind)
    if NoneType in parts:
        # A bare 'wheel:' is null to YAML, but its writer may as well mean a wheel with the defaults.
        if node.tag.endswith(":null") and node.value:
            return None
        return _value(path, node, parts[0], name)
    if is_dataclass(kind):
        return _record(path, node, kind, name)
    if get_origin(kind) is Sequence:
        if not isinstance(node, yaml.SequenceNode):
            raise _error(path, node, f"{name} must be a list; begin each entry with '- '")
        return tuple(_value(path, item, parts[0], f"entry {i} of {name}") for i, item in enumerate(node.value, 1))
    if get_origin(kind) is tuple:
        if not isinstance(node, yaml.SequenceNode) or len(node.value) != len(parts):
            raise _error(path, node, f"{name} must be three numbers, such as [1.0, 0.0, 0.5]")
        return tuple(_value(path, item, float, name) for item in node.value)
    text = node.value if isinstance(node, yaml.ScalarNode) else "..."
    try:
        return yaml.SafeLoader.bool_values[text.lower()] if kind is bool else float(text)
    except (KeyError, ValueError):
        wanted = "true or false" if kind is bool else "a plain number, with a decimal point and no unit"
        raise _error(path, node, f"{name} is {text!r}; it must be {wanted}") from None


def _record(path: Path, node: yaml.Node, kind: Any, name: str) -> Any:
    specs = {spec.name: spec for spec in fields(kind)}
    if not isinstance(node, yaml.MappingNode):
        hint = "" if kind is Scenario else "; write {} for the defaults, or null to leave a sensor out"
        raise _error(path, node, f"{name} must hold 'key: value' pairs, such as {next(iter(specs))}{hint}")
    values: dict[str, Any] = {}
    for key_node, value_node in node.value:
        key = key_node.value if isinstance(key_node, yaml.ScalarNode) else "..."
        if key not in specs:
            mend = suggest(key, specs) or f"; the keys are {', '.join(specs)}"
            raise _error(path, key_node, f"{name} has no key '{key}'{mend}")
        if key in values:
            raise _error(path, key_node, f"{name} has '{key}' twice; remove one")
        values[key] = _value(path, value_node, specs[key].type, key)
    for key, spec in specs.items():
        if key not in values and spec.default is MISSING:
            raise _error(path, node, f"{name} lacks '{key}'; add it")
    try:
        return kind(**values)
    except InputError as error:
        culprit = next((key for key, _ in node.value if str(error).startswith(f"{key.value} ")), node)
        raise _error(path, culprit, f"in {name}, {error}") from None
