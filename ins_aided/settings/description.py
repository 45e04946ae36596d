"""How a parameter is described."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

Numbers = tuple[float, ...]


@dataclass(frozen=True)
class Description:
    text: str
    unit: str = ""
    limits: tuple[float, float] = (-math.inf, math.inf)
    choices: tuple[str, ...] = ()
    lengths: tuple[int, ...] = ()  # of a list of numbers


def setting(default: Any, text: str, unit: str = "", *limits: float, **more: Any) -> Any:
    if limits:
        more["limits"] = limits
    return field(default=default, metadata={"description": Description(text, unit, **more)})


def flatten(group: Any, prefix: str = "") -> Iterator[tuple[str, Any, Description]]:
    """The dotted name, value and description of each parameter."""
    for member in fields(group):
        value = getattr(group, member.name)
        if is_dataclass(value):
            yield from flatten(value, f"{prefix}{member.name}.")
        else:
            yield prefix + member.name, value, member.metadata["description"]
