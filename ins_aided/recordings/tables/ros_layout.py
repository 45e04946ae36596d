"""The topics that a table's header promises."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ins_aided.errors import InputError
from ins_aided.recordings.ros_inputs import GPS_FIXES, IMU, ODOMETRY, ROS_INPUTS, RosInput
from ins_aided.recordings.tables import ros_fields as ros
from ins_aided.recordings.tables.header import DELIMITERS, Header, has_rows, names_in_line
from ins_aided.recordings.topics.choice import REFERENCE
from ins_aided.sensors.protocols import columns
from ins_aided.sensors.samples import Fix, GnssVelocity, Heading, MagneticField, MapPose, OdometryPose, WheelSpeed

_ROS_WORDS = re.compile(r"header|field|angular|linear|orientation|position|latitude", re.IGNORECASE)
# Without one of these, or a topic's name, a column such as latitude belongs to a plain table.
_ONLY_IN_ROS = re.compile(r"^field[. ]|header|covariance|twist|pose|status\W*status|^nsecs$", re.IGNORECASE)
_TOGETHER = (ros.GYRO, ros.ACCEL, ros.FIELD, ros.PLACE, ros.POSITION, ros.ORIENTATION[:2])
_CLOCKS = (columns.TIME, "date", "nanosec", "counter", "sample_time_fine")

Places = dict[str, int]  # of the columns, by the field that each holds


@dataclass(frozen=True)
class TableTopic:
    name: str  # without a leading slash, it is what follows the file's name
    type_name: str
    rows: tuple[RosInput, ...]  # the inputs that it has the fields of
    fields: Places
    stamp: Places


@dataclass(frozen=True)
class RosLayout:
    header: Header  # its places are those of the time of receipt
    topics: list[TableTopic]
    others: list[str]  # the topics that are no sensor's
    has_plain_columns: bool  # sensors under plain names, which are not among the topics


def ros_layout(path: Path, lines: Sequence[str], may_be_unnamed: bool) -> RosLayout | None:
    """From the first lines of the file. None if it is no table of ROS messages."""
    header = _named_header(path, lines) or (_echoed_header(path, lines) if may_be_unnamed else None)
    if header is None:
        return None
    cells = header.cells
    known = {place: column for place, cell in enumerate(cells) if (column := columns.column_of(cell))}
    clocks = sorted((column.rank, place, column) for place, column in known.items() if column.name in _CLOCKS[:2])
    plain = {place for place, column in known.items() if column.name not in _CLOCKS}
    topics = _topics(header, range(len(cells)))
    covered = {place for topic in topics for place in topic.fields.values()}
    # A GPSFix has a roll and a pitch.
    mixed = any(known[place].name not in columns.ATTITUDE or not topics for place in plain - covered)
    is_marked = any(_ONLY_IN_ROS.search(cell) for cell in cells)
    if mixed:
        topics = _topics(header, [p for p, cell in enumerate(cells) if p not in known and re.search("[./]", cell)])
        if not topics:
            return None
    elif not is_marked and (not topics or (plain and not any(topic.name and covered - plain for topic in topics))):
        return None
    stamps = {place for topic in topics for place in topic.stamp.values()}
    receipt = {column.name: place for _, place, column in reversed(clocks) if place not in stamps}
    if not receipt and not all(topic.stamp for topic in topics):
        return None
    units = {name: known[place].unit for name, place in receipt.items() if columns.factor_of(name, known[place].unit)}
    return RosLayout(replace(header, places=receipt, units=units), topics, _other_topics(cells, topics), mixed)


def _named_header(path: Path, lines: Sequence[str]) -> Header | None:
    """A title may mention fields too, but it has rows of another width below it."""
    for number, line in enumerate(lines, 1):
        if _ROS_WORDS.search(line):
            below = [other for other in lines[number:] if other.strip()][:5]
            for delimiter in DELIMITERS:
                cells = ros.qualified(names_in_line(ros.without_semicolons(line), delimiter))
                is_named = cells[1:] and any(ros.meanings(cell) or cell.startswith("field.") for cell in cells)
                if is_named and (not below or has_rows(below, delimiter, len(cells))):
                    return Header(path, lines[:number], delimiter, cells, {}, {})
    return None


def _echoed_header(path: Path, lines: Sequence[str]) -> Header | None:
    """Its first row of numbers tells, unless the line above that is as wide, and so a header."""
    for number, line in enumerate(lines):
        if line.lstrip('" ')[:1].isdigit():
            for delimiter in DELIMITERS:
                names = ros.echoed_names(names_in_line(line, delimiter))
                above = (names_in_line(other, delimiter) for other in lines[:number])
                if names and not any(len(cells) == len(names) for cells in above):
                    return Header(path, lines[:number], delimiter, names, {}, {})
    return None


def _topics(header: Header, places: Sequence[int]) -> list[TableTopic]:
    found = {place: each for place in places if (each := ros.meanings(header.cells[place]))}
    stamped = {topic for each in found.values() for topic, field in each if field == ros.STAMP}
    by_topic: defaultdict[str, Places] = defaultdict(dict)
    for place, each in found.items():
        # In /robot/pose/pose/position/x, only the column of the stamp shows where the topic ends.
        topic, field = next((pair for pair in reversed(each) if pair[0] in stamped), each[0])
        if (other := by_topic[topic].setdefault(field, place)) != place and field != ros.STAMP:
            raise InputError(
                f"{header.path}, line {len(header.lines)}: two columns hold {field} ('{header.cells[other]}' and "
                f"'{header.cells[place]}'); rename or remove one"
            )
    topics = []
    for name, fields in by_topic.items():
        stamp = _stamp(header, fields) or _stamp(header, by_topic.get("", {}))
        kinds = list(_kinds(fields))
        for type_name, rows, starts in kinds:
            own = {field: place for field, place in fields.items() if field.startswith(starts)}
            # A wide table may hold several sensors' fields and name no topic.
            ending = f":{type_name.rpartition('/')[2]}" if kinds[1:] else ""
            topics.append(TableTopic(f"/{name}{ending}" if name else ending, type_name, rows, own, stamp))
    return topics


def _stamp(header: Header, fields: Places) -> Places:
    """Whole seconds without their nanoseconds are of no use."""
    stamp = {field: fields[field] for field in (ros.STAMP, ros.NANOSEC) if field in fields}
    is_whole = ros.STAMP in stamp and (ros.NANOSEC in stamp or "sec" not in header.cells[stamp[ros.STAMP]][-4:].lower())
    return stamp if is_whole else {}


def _kinds(fields: Places) -> Iterator[tuple[str, tuple[RosInput, ...], tuple[str, ...]]]:
    """Each type that these fields come from, the inputs that it can be, and how the names of its fields begin."""

    def has(names: Sequence[str]) -> bool:
        return any(name in fields for name in names)

    def rows(*pairs: tuple[RosInput, bool]) -> tuple[RosInput, ...]:
        return tuple(row for row, is_possible in pairs if is_possible)

    starts: tuple[str, ...]
    inertial, twist = has(ros.GYRO + ros.ACCEL), has(ros.LINEAR[:1])
    pose = has(ros.POSITION) and has(ros.ORIENTATION) and not inertial
    heading = has(ros.ORIENTATION) and not pose
    if inertial or heading:
        starts = ("angular_velocity", "linear_acceleration", "orientation")
        yield IMU.types[0], rows((IMU, inertial), (ROS_INPUTS[Heading], heading)), starts
    if has(ros.FIELD):
        yield ROS_INPUTS[MagneticField].types[0], (ROS_INPUTS[MagneticField],), ros.FIELD
    if has(ros.PLACE):
        course = all(name in fields for name in ros.COURSE)
        starts = (*ros.PLACE, *ros.FIX_DETAILS[: None if course else 3], "position_covariance")
        possible = rows((ROS_INPUTS[Fix], True), (ROS_INPUTS[GnssVelocity], course), (REFERENCE, True))
        yield GPS_FIXES[0] if course else ROS_INPUTS[Fix].types[0], possible, starts
    if twist or pose:
        odometry = ros.CHILD_FRAME in fields or (twist and pose)
        possible = rows(
            (ROS_INPUTS[WheelSpeed], twist),
            (ROS_INPUTS[GnssVelocity], twist and has(ros.LINEAR[1:2]) and not odometry),
            (ROS_INPUTS[OdometryPose], pose),
            (ROS_INPUTS[MapPose], pose and not odometry),
        )
        type_name = ODOMETRY if odometry else ROS_INPUTS[GnssVelocity if twist else MapPose].types[0]
        yield type_name, possible, ("twist", "pose", ros.CHILD_FRAME, *["orientation."] * pose)


def require_whole_vectors(header: Header, topic: TableTopic) -> None:
    for group in _TOGETHER:
        absent, present = ([name for name in group if (name in topic.fields) == is_in] for is_in in (False, True))
        if absent and present:
            raise InputError(
                f"{header.path}, line {len(header.lines)}: no column has {absent[0]}, to go with "
                f"'{header.cells[topic.fields[present[0]]]}'; export it too"
            )


def _other_topics(cells: Sequence[str], topics: Sequence[TableTopic]) -> list[str]:
    """Where no stamp shows the end of a topic's name, its field is taken to be the last part."""
    stamped = [f"/{topic}" for cell in cells for topic, field in ros.meanings(cell) if topic and field == ros.STAMP]
    named = [topic.name.partition(":")[0] for topic in topics if topic.name.startswith("/")]
    others = []
    for cell in ("/" + cell.lstrip("/") for cell in cells if re.search(r"^/|\w/\w.*[./]\w", cell)):
        owner = max(
            (name for name in named + stamped if re.match(re.escape(name) + r"[\W_]", cell)), key=len, default=""
        )
        if owner not in named:
            others.append(
                owner or next((f"/{topic}" for topic, _ in ros.meanings(cell)), cell.rpartition("/")[0] or cell)
            )
    return sorted(set(others) - set(named))
