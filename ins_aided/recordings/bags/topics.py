"""Which of a bag's topics are the sensors'."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ins_aided.errors import InputError, suggest
from ins_aided.recordings.contents import FIX, MAG, VELOCITY, WHEEL
from ins_aided.settings.sources import RecordingSettings

IMU, REFERENCE = "IMU", "reference"
_NAV_SAT_FIX = ("sensor_msgs/msg/NavSatFix",)
_TWISTS = ("geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/TwistWithCovarianceStamped")
# What these nodes, another estimator or a simulator publishes. Fusing it would count the same data twice, or cheat.
_ESTIMATES = re.compile(
    r"(^|/)(ins/(imu|mag|zupt)|odometry/(filtered|local|global|gps)\w*|gps/filtered\w*)$|truth|reference|(^|[/_])gt\b"
)
_NOT_WHEELS = (
    r"gps|gnss|rtk|ekf|filter|fused|combined|visual|camera|zed|t265|lidar|laser|slam|icp|rtab|rf2o|(\b|_)[vl]io"
)


@dataclass(frozen=True)
class Role:
    name: str
    parameter: str
    types: tuple[str, ...]
    usual: str  # the nodes' topic
    plausible: str = ""  # where the type does not tell, a name must match this
    essential: bool = False  # a choice among several cannot be left open

    def given(self, settings: RecordingSettings) -> str:
        return str(getattr(settings, self.parameter)).strip("/")

    def may_be(self, topic: str, settings: RecordingSettings) -> bool:
        topic = topic.strip("/")
        if given := self.given(settings):
            return topic == given
        if self.name == REFERENCE or topic == settings.reference_topic.strip("/") or _ESTIMATES.search(topic.lower()):
            return False
        return re.search(self.plausible, topic.lower()) is not None


ROLES = (
    Role(IMU, "imu_topic", ("sensor_msgs/msg/Imu",), "imu/data_raw", essential=True),
    Role(MAG, "mag_topic", ("sensor_msgs/msg/MagneticField",), "imu/mag"),
    Role(FIX, "fix_topic", _NAV_SAT_FIX, "gps/fix", essential=True),
    Role(VELOCITY, "velocity_topic", _TWISTS, "gps/vel", r"^(?!.*cmd)(.*(gps|gnss|fix|blox|navsat)|(.*/)?vel$)"),
    Role(WHEEL, "wheel_topic", ("nav_msgs/msg/Odometry",), "wheel/odometry", rf"wheel|^(?!.*({_NOT_WHEELS})).*odo"),
    Role(REFERENCE, "reference_topic", _NAV_SAT_FIX, ""),
)


def chosen_topic(
    role: Role,
    types: Mapping[str, str],
    counts: Mapping[str, int],
    settings: RecordingSettings,
    bag: Path,
    notes: list[str],
) -> str | None:
    """`types` has every topic of the bag, and `counts` those that may have this role and hold messages."""
    given, parameter = role.given(settings), f"recording.{role.parameter}"
    of_type = sorted(topic for topic, type_name in types.items() if type_name in role.types)
    if given == "none" or (role.name == REFERENCE and not given):
        return None
    if given and not counts:
        raise InputError(
            f"{bag}: {parameter} is '{given}', but no such topic holds {' or '.join(role.types)} messages; those of "
            f"that type are: {', '.join(of_type) or 'none'}{suggest('/' + given, set(of_type) - {'/' + given})}"
        )
    if not counts:
        if of_type := [topic for topic in of_type if topic.strip("/") != settings.reference_topic.strip("/")]:
            notes.append(f"{bag}: not taken as {role.name}: {', '.join(of_type)}; if one is, set {parameter}")
        return None
    if len(counts) == 1:
        return next(iter(counts))
    choices = ", ".join(f"{topic} ({count:,} messages)" for topic, count in sorted(counts.items()))
    if usual := next((topic for topic in counts if topic.strip("/") == role.usual), None):
        notes.append(f"{bag}: {usual} is used, as by the nodes; {parameter} chooses among {choices}")
        return usual
    problem = f"{bag}: several topics may be the {role.name}: {choices}; choose with --set {parameter}={min(counts)}"
    if role.essential:
        raise InputError(problem)
    notes.append(f"{problem}; until then none is used")
    return None
