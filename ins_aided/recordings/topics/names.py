"""What a topic's name tells."""

import re
from collections.abc import Collection

from ins_aided.recordings.topics.track import Track

# What these nodes, another estimator or a simulator publishes. Fusing it would count the same data twice, or cheat.
ESTIMATES = re.compile(
    r"(^|/)(ins/(imu|mag|zupt|datum)|odometry[/_](filtered|local|global|gps)\w*|gps[/_]filtered\w*)$"
    r"|truth|reference|(^|[/_])(gt\b|ref$)"
)
_WHEELS = re.compile(r"wheel|encoder")
_SOLUTIONS = re.compile(
    r"mavros|px4|ardupilot|novatel|oem7|xsens|vectornav|microstrain|oxts|applanix|fixposition|mocap|vicon|loam|"
    r"(\b|_)(ins|imu|sbg|span|mti\d*|nav)(\b|_)"
)
_BASES = re.compile(
    r"control|driv(e\b|e_)|base|motor|platform|chassis|ackermann|mecanum|vesc|roboclaw|"
    r"bot|rover|vehicle|husky|jackal|warthog|(\b|_)tb\d"
)
_SENSOR_FRAMES = re.compile(r"imu|gps|gnss|sensor|camera|lidar|laser")


def topic_key(name: str) -> str:
    """One spelling of a topic, or of the name that a tool gives to its file."""
    name = re.sub(r"\.(csv|tsv|txt)(\.(gz|bz2|xz))?$", "", name.strip().lower())
    return "/".join(re.findall(r"\w+", name.replace("_slash_", "/"))).strip("_")


def is_same_topic(one: str, other: str) -> bool:
    return topic_key(one).replace("_", "/") == topic_key(other).replace("_", "/")


def doubt_about_wheels(key: str, track: Track, others: Collection[str], shared_start: str) -> str:
    """Why an odometry may be a finished solution; empty if it is safe to take for the wheels'.

    `others` are the keys of all topics, and `shared_start` is how the names of all the recording's files begin.
    """
    if _WHEELS.search(key):
        return ""
    space = key.partition("odo")[0].removesuffix("raw_")
    beside = [other.removeprefix(space) for other in others if other.startswith(space)]
    if _SOLUTIONS.search(key) or (key.endswith("odometry") and any(other.startswith("filter/") for other in beside)):
        return "by its driver it is a finished solution, not what wheels measure"
    if track.leaves_the_plane:
        return "its twist climbs, rolls or pitches, as a finished solution's does and that of wheels does not"
    if _SENSOR_FRAMES.search(track.child_frame.lower()):
        return f"it follows the frame '{track.child_frame}', not the vehicle's base"
    if space in ("", shared_start) or _BASES.search(space) or {"cmd_vel", "joint_states"} & set(beside):
        return ""
    return "nothing tells whether it comes from wheels or is a finished solution"
