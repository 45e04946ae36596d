"""A YAML file, refused where YAML would quietly read something other than what its author meant."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from ins_aided.errors import InputError
from ins_aided.settings.text_encoding import encoding_of

_LARGEST_FILE = 256 * 1024
_MOST_VALUES = 100_000  # counted with every alias written out
_DEEPEST = 32
_NOT_DECIMAL = re.compile(r"[-+]?0\d+|.*:.*")  # YAML reads 045 as octal, 37, and 1:30 as 90
_NUMBER_TAGS = ("tag:yaml.org,2002:int", "tag:yaml.org,2002:float")


def read_document(path: Path) -> Any:
    text = _text(path)
    try:
        loader = yaml.SafeLoader(text)
        root = loader.get_single_node()
        if root is None:
            return None
        _inspect(path, root)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        has_tab = "\t" in "".join(text.split("\n")[line : line + 1])
        mend = "use spaces, not tabs" if has_tab else "check the indentation, and begin any title or remark with #"
        cause = ", ".join(part for part in (error.context, error.problem) if part)
        raise InputError(f"{path}, line {line + 1}: not valid YAML ({cause}); {mend}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested deeper than the limit of {_DEEPEST} levels; flatten it") from None
    except (
        yaml.YAMLError,
        ValueError,
        KeyError,
        AttributeError,
    ) as error:  # the last three from a value unlike its tag
        raise InputError(
            f"{path}: not valid YAML ({' '.join(str(error).split())[:200]}); save it as plain text"
        ) from None


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the settings: {error.strerror}") from None
    if len(raw) > _LARGEST_FILE:
        raise InputError(f"{path}: is larger than the limit of 256 kB for settings; check that it is the right file")
    # In a file that is not Unicode, the odd bytes are in comments: a value that holds one is refused below.
    text = raw.decode(encoding_of(raw), "replace").rstrip("\0\x1a")
    return re.sub(r"\r\n?", "\n", text).replace("\ufeff", "").replace("\N{NO-BREAK SPACE}", " ")


def _inspect(path: Path, root: yaml.Node) -> None:
    waiting, seen = [(root, 0)], 1
    while waiting:
        node, depth = waiting.pop()
        if cause := _fault(node):
            raise InputError(f"{path}, line {cause[0].start_mark.line + 1}: {cause[1]}")
        children = [] if isinstance(node, yaml.ScalarNode) else node.value
        if isinstance(node, yaml.MappingNode):
            children = [child for pair in children for child in pair]
        seen += len(children)
        if seen > _MOST_VALUES or depth > _DEEPEST:
            raise InputError(
                f"{path}: with its aliases written out it passes the limit of {_MOST_VALUES:,} values or "
                f"{_DEEPEST} levels; write the settings out plainly"
            )
        waiting += [(child, depth + 1) for child in children]


def _fault(node: yaml.Node) -> tuple[yaml.Node, str] | None:
    if isinstance(node, yaml.MappingNode):
        lines: dict[str, int] = {}
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in lines:
                    return key, f"'{key.value}' is also on line {lines[key.value]}; join the two or remove one"
                lines[key.value] = key.start_mark.line + 1
    elif isinstance(node, yaml.SequenceNode):
        # In [0,5, 1] one comma has a space after it, and the other may be a decimal mark.
        pairs = [(one, two) for one, two in pairwise(node.value) if {one.tag, two.tag} <= set(_NUMBER_TAGS)]
        tight = [(one, two) for one, two in pairs if two.start_mark.index == one.end_mark.index + 1]
        for one, two in tight if len(tight) < len(pairs) else ():
            if one.value.lstrip("+-").isdigit() and two.value.isdigit() and int(two.value):
                return one, f"{one.value},{two.value} is unclear; write a decimal point, or a space after each comma"
    elif node.tag in _NUMBER_TAGS and _NOT_DECIMAL.fullmatch(node.value):
        return node, f"YAML does not read {node.value} as a decimal number; leave out the leading zero or the colon"
    elif "\ufffd" in node.value:
        return node, "holds a character in an unknown encoding; save the file as UTF-8"
    return None
