"""Columns that are named after the fields of ROS messages, in any tool's spelling."""

import re
from collections.abc import Iterator, Sequence
from itertools import product

GYRO, ACCEL, FIELD, ORIENTATION, POSITION, LINEAR, ANGULAR = (
    tuple(f"{vector}.{axis}" for axis in axes)
    for vector, axes in (
        ("angular_velocity", "xyz"),
        ("linear_acceleration", "xyz"),
        ("magnetic_field", "xyz"),
        ("orientation", "zwxy"),
        ("pose.pose.position", "xy"),
        ("twist.twist.linear", "xyz"),
        ("twist.twist.angular", "xyz"),
    )
)
STAMP, NANOSEC, CHILD_FRAME = "header.stamp", "header.stamp.nanosec", "child_frame_id"
PLACE, COURSE = ("latitude", "longitude"), ("track", "speed")
# The side of each covariance matrix, and the elements of its diagonal that are used.
COVARIANCES = {
    "angular_velocity_covariance": (3, (0,)),
    "linear_acceleration_covariance": (3, (0,)),
    "orientation_covariance": (3, (0, 2)),
    "position_covariance": (3, (0, 1, 2)),
    "pose.covariance": (6, (0, 1, 5)),
    "twist.covariance": (6, (0, 1, 2, 5)),
}
FIX_DETAILS = ("altitude", "status.status", "position_covariance_type", *COURSE, "climb", "err_speed")
_TOKEN = re.compile(r"[^\W_]+")
_NUMBER = re.compile(r"[-+]?[.,]?\d|nan$", re.IGNORECASE)
_MOST_TOKENS = 7
# `ros2 topic echo --csv` names nothing, but each type has its own count of cells.
_ECHOED = (
    "orientation:xyzw orientation_covariance:9 angular_velocity:xyz angular_velocity_covariance:9 "
    "linear_acceleration:xyz linear_acceleration_covariance:9",
    "magnetic_field:xyz magnetic_field_covariance:9",
    "status.status status.service latitude longitude altitude position_covariance:9 position_covariance_type",
    "child_frame_id pose.position:xyz pose.orientation:xyzw pose.covariance:36 twist.linear:xyz twist.angular:xyz "
    "twist.covariance:36",
    "twist.linear:xyz twist.angular:xyz",
    "twist.linear:xyz twist.angular:xyz twist.covariance:36",
    "pose.position:xyz pose.orientation:xyzw",
    "pose.position:xyz pose.orientation:xyzw pose.covariance:36",
)


def _spellings() -> Iterator[tuple[str, str]]:
    for field in (*GYRO, *ACCEL, *FIELD, *PLACE, *FIX_DETAILS, CHILD_FRAME, *COVARIANCES):
        yield field, field
    for field, depth in product((*ORIENTATION, *POSITION, *LINEAR, *ANGULAR), range(3)):
        yield ("twist" if field.startswith("twist") else "pose") * depth + ".".join(field.split(".")[-2:]), field
    for name, (side, diagonal) in COVARIANCES.items():
        for row in diagonal:
            yield from (
                (f"{name}{index}", f"{name}.{row * (side + 1)}") for index in (row * (side + 1), f"{row}at{row}")
            )
    for ending in ("", "sec", "secs", "nanosec", "nanosecs", "nsec", "nsecs"):
        yield STAMP + ending, NANOSEC if ending.startswith("n") else STAMP


_FIELDS = {re.sub(r"[._]", "", spelling): field for spelling, field in _spellings()}


def meanings(cell: str) -> list[tuple[str, str]]:
    """Each topic and field that a cell may name, the shortest topic first; the topic is empty if it is not named."""
    cell = re.sub(r"^field[. ]", "", cell, flags=re.IGNORECASE)
    if re.fullmatch(r"(stamp[._/]?)?(nanosec|nsec|sec)s?|stamp", cell, re.IGNORECASE):
        cell = STAMP + cell.lower().removeprefix("stamp")
    elif cell.lower() == "status":
        cell = "status.status"
    tokens = list(_TOKEN.finditer(cell))[-_MOST_TOKENS:]
    endings = ("".join(token[0] for token in tokens[first:]).lower() for first in range(len(tokens)))
    return [
        (cell[: token.start()].strip("/._- "), _FIELDS[ending])
        for token, ending in zip(tokens, endings, strict=True)
        if ending in _FIELDS
    ]


def without_semicolons(line: str) -> str:
    """PlotJuggler names an element of a matrix [row;column], which would pass for two cells."""
    return re.sub(r"\[(\d);(\d)\]", r"[\1_at_\2]", line)


def qualified(cells: list[str]) -> list[str]:
    """Where a script has flattened a message's YAML, each part has an empty column, followed by its x, y and z."""
    if not {"header", "stamp", "secs"} <= set(cells):
        return cells
    named, part, whole = [], "", ""
    for cell in cells:
        if cell in ("x", "y", "z", "w") or cell == part == "status":
            named.append(f"{part}.{cell}")
        else:
            part, whole = cell, cell if cell in ("pose", "twist") else whole
            named.append("-" if cell in ("stamp", "status") else f"{whole}.{cell}" if cell == "covariance" else cell)
    return named


def echoed_names(row: Sequence[str]) -> list[str]:
    """The names that the cells of a line from `ros2 topic echo --csv` would have; none if it is no such line."""
    if len(row) < 4 or not all(re.fullmatch(r"\d+([.,]0*)?", cell) for cell in row[:2]) or _NUMBER.match(row[2]):
        return []
    for layout in _ECHOED:
        names = [f"{STAMP}.sec", NANOSEC, "header.frame_id"]
        for name, _, parts in (field.partition(":") for field in layout.split()):
            names += [f"{name}.{part}" for part in (range(int(parts)) if parts.isdigit() else parts)] or [name]
        if len(names) == len(row):
            return names
    return []
