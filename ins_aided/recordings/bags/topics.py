"""Which of a bag's topics are the sensors'."""

import re
from collections.abc import Mapping
from pathlib import Path

from ins_aided.errors import InputError, suggest
from ins_aided.recordings.ros_inputs import ROS_INPUTS, Role, RosInput
from ins_aided.sensors.samples import Fix
from ins_aided.settings.sources import RecordingSettings

REFERENCE = ROS_INPUTS[Fix]._replace(topic="", role=Role("reference", "reference_topic"))
# What these nodes, another estimator or a simulator publishes. Fusing it would count the same data twice, or cheat.
_ESTIMATES = re.compile(
    r"(^|/)(ins/(imu|mag|zupt)|odometry/(filtered|local|global|gps)\w*|gps/filtered\w*)$|truth|reference|(^|[/_])gt\b"
)


def may_be(row: RosInput, topic: str, settings: RecordingSettings) -> bool:
    topic = topic.strip("/")
    if given := getattr(settings, row.role.parameter).strip("/"):
        return bool(topic == given)
    if row is REFERENCE or topic == settings.reference_topic.strip("/") or _ESTIMATES.search(topic.lower()):
        return False
    return re.search(row.role.plausible, topic.lower()) is not None


def chosen_topic(
    row: RosInput,
    types: Mapping[str, str],
    counts: Mapping[str, int],
    settings: RecordingSettings,
    bag: Path,
    notes: list[str],
) -> str | None:
    """`types` has every topic of the bag, and `counts` those that may have this role and hold messages."""
    role = row.role
    given, parameter = getattr(settings, role.parameter).strip("/"), f"recording.{role.parameter}"
    of_type = sorted(topic for topic, type_name in types.items() if type_name in row.types)
    if given == "none" or (row is REFERENCE and not given):
        return None
    if given and not counts:
        raise InputError(
            f"{bag}: {parameter} is '{given}', but no such topic holds {' or '.join(row.types)} messages; those of "
            f"that type are: {', '.join(of_type) or 'none'}{suggest('/' + given, set(of_type) - {'/' + given})}"
        )
    if not counts:
        if of_type := [topic for topic in of_type if topic.strip("/") != settings.reference_topic.strip("/")]:
            notes.append(f"{bag}: not taken as {role.name}: {', '.join(of_type)}; if one is, set {parameter}")
        return None
    if len(counts) == 1:
        return next(iter(counts))
    choices = ", ".join(f"{topic} ({count:,} messages)" for topic, count in sorted(counts.items()))
    if usual := next((topic for topic in counts if topic.strip("/") == row.topic), None):
        notes.append(f"{bag}: {usual} is used, as by the nodes; {parameter} chooses among {choices}")
        return usual
    problem = f"{bag}: several topics may be the {role.name}: {choices}; choose with --set {parameter}={min(counts)}"
    if role.essential:
        raise InputError(problem)
    notes.append(f"{problem}; until then none is used")
    return None
