"""Settings from ROS parameter files and from names and values, checked against their descriptions."""

import difflib
import math
import re
import reprlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from ins_aided.errors import InputError, suggest
from ins_aided.settings.description import Description, flatten
from ins_aided.settings.document import read_document
from ins_aided.settings.navigation import Settings

NODE_NAMES = ("imu_bridge", "coarse_alignment", "strapdown_ins", "zupt_detector", "ekf_fusion")
_KNOWN = {name: (default, description) for name, default, description in flatten(Settings())}
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
_WHERE_SETTINGS_GO = "put them under '/**:' and then 'ros__parameters:'"


def changed(settings: Settings, values: Mapping[str, Any], source: str = "settings") -> Settings:
    """A copy with the values under these dotted names replaced. `source` names their origin in errors."""
    for name, value in values.items():
        if name.partition(".")[0] in _ROS_OWN:
            continue
        if name not in _KNOWN:
            raise InputError(f"{source}: there is no parameter '{name}'{suggest(name.lower(), _KNOWN)}")
        try:
            value = _checked(name, value)
        except ValueError as error:
            raise InputError(f"{source}: {name} is {reprlib.repr(value)}, but {error}") from None
        group, _, member = name.rpartition(".")
        update = {group: replace(getattr(settings, group), **{member: value})} if group else {name: value}
        settings = replace(settings, **update)
    return settings


def read_parameters(path: Path) -> dict[str, Any]:
    """The values that a parameter file gives any of the five nodes. Sections of other nodes are passed over."""
    document = read_document(path)
    sections = list(_sections(path, document, "")) if isinstance(document, dict) else []
    ours = [section for node, section in sections if node in ("*", "**", *NODE_NAMES)]
    for node, section in sections:
        misspelt = node not in NODE_NAMES and difflib.get_close_matches(node.lower(), NODE_NAMES, cutoff=0.85)
        if misspelt and any(name in _KNOWN for name, _ in _dotted(section, "")):
            raise InputError(f"{path}: there is no node '{node}'{suggest(node.lower(), NODE_NAMES)}")
    if not ours:
        raise InputError(f"{path}: no settings for these nodes; {_WHERE_SETTINGS_GO}")
    values: dict[str, Any] = {}
    for section in ours:
        named = list(_dotted(section, ""))
        for name, count in Counter(name for name, _ in named).most_common(1):
            if count > 1:
                raise InputError(f"{path}: {name} is given both with dots and nested; remove one")
        values.update(named)
    return values


def with_saved_calibration(settings: Settings) -> Settings:
    """Adds the contents of `calibration_file`, which does not exist before it is first saved."""
    path = Path(settings.calibration_file).expanduser()
    if not settings.calibration_file or not path.exists():
        return settings
    return changed(settings, read_parameters(path), str(path))


def parameter_file_text(values: Mapping[str, Any]) -> str:
    # ROS cannot load an empty list, which has no type.
    plain = {name: list(value) if isinstance(value, tuple) else value for name, value in values.items() if value != ()}
    if values.get("aids") == ():
        plain["aids"] = "none"
    texts = [yaml.safe_dump([value], default_flow_style=True, width=math.inf).strip()[1:-1] for value in plain.values()]
    lines = [f"    {name}: {text}\n" for name, text in zip(plain, texts, strict=True)]
    return "/**:\n  ros__parameters:" + ("\n" if plain else " {}\n") + "".join(lines)


def _sections(path: Path, tree: dict[Any, Any], node: str) -> Iterator[tuple[str, dict[Any, Any]]]:
    for key, branch in tree.items():
        if key == "ros__parameters" and isinstance(branch, dict | None):
            yield node, branch or {}
        elif isinstance(branch, dict):
            yield from _sections(path, branch, str(key).rpartition("/")[2])
        elif branch is not None:  # passed over, a slip of indentation would leave a setting at its default
            raise InputError(f"{path}: '{key}' is not among a node's settings; {_WHERE_SETTINGS_GO}, indented")


def _dotted(tree: dict[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, branch in tree.items():
        if isinstance(branch, dict):
            yield from _dotted(branch, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", branch


def _checked(name: str, value: Any) -> Any:
    default, description = _KNOWN[name]
    if isinstance(default, bool):
        value = {"true": True, "false": False}.get(str(value).lower())
        if value is None:
            raise ValueError("must be true or false")
        return value
    if isinstance(default, int):
        if not _number(value, description).is_integer():
            raise ValueError("must be a whole number")
        return int(float(value))
    if isinstance(default, float):
        return _number(value, description)
    if isinstance(default, str):
        if name.endswith(".columns") and isinstance(value, list):
            value = ",".join(_word(item, description) for item in value)
        return _frame(value) if name.endswith("_frame") else _word(value, description)
    items = [word.strip() for word in value.split(",")] if isinstance(value, str) else value
    if not isinstance(items, list | tuple):
        raise ValueError("must be a list")
    if description.choices:
        return () if list(items) == ["none"] else tuple(_word(item, description) for item in items)
    return _numbers(name, items, description)


def _numbers(name: str, items: list[Any] | tuple[Any, ...], description: Description) -> tuple[float, ...]:
    if len(items) not in description.lengths:
        raise ValueError(f"must be a list of {description.lengths[-1]} numbers")
    numbers = tuple(_number(item, description) for item in items)
    if name == "datum" and numbers and not (abs(numbers[0]) <= 90.0 and abs(numbers[1]) <= 360.0):
        raise ValueError("must start with a latitude within ±90° and a longitude within ±360°")
    if name.startswith("calibration.") and any(sigma < 0.0 for sigma in numbers[len(numbers) // 2 :]):
        raise ValueError("its second half are sigmas, which cannot be negative")
    return numbers


def _number(value: Any, description: Description) -> float:
    try:
        number = float(value)  # YAML 1.1 reads 1e-3 as text
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number):
        raise ValueError("must be a number, with a decimal point if it has a fraction")
    low, high = description.limits
    if not low <= number <= high:
        raise ValueError(f"must be from {low:g} to {high:g} {description.unit}".rstrip())
    return number


def _word(value: Any, description: Description) -> str:
    if description.choices and value not in description.choices:
        nearest = suggest(value.lower(), description.choices) if isinstance(value, str) else ""
        raise ValueError(f"the choices are {', '.join(description.choices)}{nearest}")
    if not isinstance(value, str):
        raise ValueError("must be text")
    return value


def _frame(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"/*\w[\w/.:-]*", value):
        raise ValueError("must be the name of a frame")
    return value.lstrip("/")
