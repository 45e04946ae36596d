"""Which topics are the sensors', and why each of the others is left out."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ins_aided.errors import InputError, suggest
from ins_aided.recordings.contents import Contents, Series, listed
from ins_aided.recordings.heights import settle_heights
from ins_aided.recordings.inputs import ACCEL, FIX, GYRO, VELOCITY, WHEEL
from ins_aided.recordings.merging import end_to_end, follow_each_other
from ins_aided.recordings.recording import Reference
from ins_aided.recordings.ros_inputs import GPS_FIXES, IMU, ROS_INPUTS, Role, RosInput
from ins_aided.recordings.topics.names import ESTIMATES, doubt_about_wheels, is_same_topic, topic_key
from ins_aided.recordings.topics.track import Track
from ins_aided.sensors.samples import Fix
from ins_aided.settings.sources import RecordingSettings

REFERENCE = ROS_INPUTS[Fix]._replace(topic="", role=Role("reference", "reference_topic"))
INPUT_ROWS = (IMU, *ROS_INPUTS.values())
_HALVES = {GYRO: slice(0, 3), ACCEL: slice(3, 6)}

Group = tuple[str, ...]  # the topics that together are one input: one, the halves of an IMU, or a topic's files


@dataclass
class _Topic:
    type_name: str
    key: str
    is_file: bool
    rows: Sequence[RosInput]  # the inputs that its type allows
    tracks: dict[RosInput, Track] = field(default_factory=dict)  # of those that it may be
    reason: str = ""  # for leaving it out


class Topics:
    """A cut bag does not list its topics in advance, so all that may be needed are read, and the choice comes last.

    `held` names, for each stream that other files have given already, the file.
    """

    def __init__(self, settings: RecordingSettings, with_reference: bool, held: Mapping[str, str]) -> None:
        self.rows = (*INPUT_ROWS, *[REFERENCE] * with_reference)
        self._settings = settings
        self._held = held
        self._topics: dict[str, _Topic] = {}
        self._is_whole, self._shared_start = True, ""

    def declare(self, name: str, type_name: str, rows: Sequence[RosInput], file_key: str = "") -> list[Track]:
        """The tracks that want its messages. A topic that is known only by its file is judged by `file_key`."""
        topic = self._topics.setdefault(name, _Topic(type_name, file_key or topic_key(name), bool(file_key), rows))
        for row in rows:
            if not (reason := self._refusal(row, name, topic)):
                topic.tracks.setdefault(row, Track(row))
            elif not topic.reason or row.role.name == WHEEL:  # an odometry is most often meant as that
                topic.reason = reason
        return [track for row, track in topic.tracks.items() if row in rows]

    def take(self, contents: Contents, is_whole: bool, shared_start: str = "") -> dict[str, str]:
        """Adds the inputs to `contents`, and notes for all topics. Returns the frame of each input.

        Unless these topics are the whole recording, a setting may be meant for another part of it.
        """
        self._is_whole, self._shared_start = is_whole, shared_start
        groups = {row: group for row in self.rows if (group := self._chosen(row, contents))}
        for row, group in groups.items():
            self._add(contents, row, group)
        used = ", ".join(f"{row.role.name} from {' and '.join(group)}" for row, group in groups.items())
        contents.note(used or "no topic is taken as a sensor's")
        unused = {name: topic for name, topic in sorted(self._topics.items()) if name not in sum(groups.values(), ())}
        for name, topic in unused.items():
            mends = [f"recording.{row.role.parameter}={name} takes it as the {row.role.name}" for row in topic.rows]
            if topic.tracks and not any(map(len, topic.tracks.values())):
                contents.note(f"{name} is not used: it holds no messages")
            elif mends:
                contents.note(f"{name} is not used: {topic.reason}; {', and '.join(mends[:2])}")
        if others := [
            f"{name} ({topic.type_name})" if topic.type_name else name
            for name, topic in unused.items()
            if not topic.rows
        ]:
            contents.note(f"not used, since no input is of their type and no setting takes them: {listed(others)}")
        return {row.role.name: self._topics[group[0]].tracks[row].frame for row, group in groups.items()}

    def _given(self, row: RosInput) -> list[str]:
        return [name.strip() for name in getattr(self._settings, row.role.parameter).split(",") if name.strip("/ ")]

    def _is_given(self, row: RosInput, name: str) -> bool:
        return any(is_same_topic(name, given) for given in self._given(row))

    def _refusal(self, row: RosInput, name: str, topic: _Topic) -> str:
        """Why the topic need not even be read for this input."""
        role = row.role
        if given := self._given(row):
            return "" if self._is_given(row, name) else f"recording.{role.parameter} is {','.join(given)}"
        # An IMU may give the heading too, and a GPSFix the velocity. Any other topic would be counted twice.
        for other in (REFERENCE, *ROS_INPUTS.values()):
            if self._is_given(other, name) and (other is REFERENCE or not (row is IMU or topic.type_name in GPS_FIXES)):
                return f"it is the {other.role.name}"
        if row is REFERENCE or ESTIMATES.search(topic.key):
            return "by its name it is an estimate or a reference"
        if topic.type_name not in row.stand_ins and not re.search(role.plausible, topic.key):
            return "its name does not tell what it measures"
        if holder := self._held.get(GYRO if row is IMU else role.name):
            return f"{holder} holds the {role.name}"
        return ""

    def _chosen(self, row: RosInput, contents: Contents) -> Group:
        tracks = {name: track for name, topic in sorted(self._topics.items()) if (track := topic.tracks.get(row))}
        if given := self._given(row):
            return () if given == ["none"] else self._named(row, given, tracks, contents)
        for name, track in list(tracks.items()):
            if doubt := self._doubt(row, self._topics[name], track):
                self._topics[name].reason = doubt
                del tracks[name]
        groups = self._best(row, tracks) if tracks else []
        if len(groups) > 1 and row.role.essential:
            choices = (f"{','.join(group)} ({len(tracks[group[0]]):,} messages)" for group in groups)
            raise InputError(
                f"{contents.path}: several topics may be the {row.role.name}: {', '.join(choices)}; choose with "
                f"--set recording.{row.role.parameter}={','.join(groups[0])}"
            )
        for name in tracks:
            self._topics[name].reason = (
                f"several topics may be the {row.role.name}, so none is taken"
                if groups[1:]
                else f"the {row.role.name} comes from {' and '.join(groups[0])}"
            )
        return groups[0] if len(groups) == 1 else ()

    def _named(self, row: RosInput, given: list[str], tracks: dict[str, Track], contents: Contents) -> Group:
        of_type = sorted(name for name, topic in self._topics.items() if row in topic.rows)
        parameter, group = f"recording.{row.role.parameter}", []
        if not of_type and not self._is_whole:
            return ()
        for wanted in given:
            if not (names := [name for name in tracks if is_same_topic(name, wanted)]):
                near = suggest("/" + wanted.strip("/"), set(of_type) - tracks.keys())
                raise InputError(
                    f"{contents.path}: {parameter} is '{wanted}', but no such topic holds {' or '.join(row.types)} "
                    f"messages; those of that type are: {', '.join(of_type) or 'none'}{near}"
                )
            group.append(names[0])
        if len(group) > (2 if row is IMU else 1):
            raise InputError(
                f"{contents.path}: {parameter} names {len(group)} topics; give one, or an IMU's two halves"
            )
        return tuple(sorted(group, key=lambda name: row is IMU and GYRO not in _halves(tracks[name])))

    def _doubt(self, row: RosInput, topic: _Topic, track: Track) -> str:
        if row.role.name == WHEEL:
            keys = [other.key for other in self._topics.values()]
            return doubt_about_wheels(topic.key, track, keys, self._shared_start)
        if row.role.name == VELOCITY and topic.type_name in GPS_FIXES and not track.measures(slice(0, 2)):
            return "its speed is always zero"
        if row is IMU and re.search(row.role.lesser, topic.key) and len(_halves(track)) < 2:
            return "it holds a heading, not an IMU's samples"
        return ""

    def _best(self, row: RosInput, tracks: dict[str, Track]) -> list[Group]:
        """The candidates that no other is clearly better than."""
        groups: list[Group] = [(name,) for name in tracks]
        if row is IMU:
            groups = _whole_imus(tracks) or groups

        def rank(group: Group) -> tuple[bool, bool]:
            topic = self._topics[group[0]]
            is_lesser = re.search(row.role.lesser, f"{topic.key} {topic.type_name}") is not None
            return topic.key != row.topic, is_lesser or any(self._is_given(other, group[0]) for other in self.rows)

        best = min(map(rank, groups))
        groups = [group for group in groups if rank(group) == best]
        names = sum(groups, ())
        are_files = len(names) == len(groups) and all(self._topics[name].is_file for name in names)
        return [names] if are_files and follow_each_other([tracks[name].series for name in names]) else groups

    def _add(self, contents: Contents, row: RosInput, group: Group) -> None:
        tracks = [self._topics[name].tracks[row] for name in group]
        parts = [track.stamped(contents, name) for name, track in zip(group, tracks, strict=True)]
        if row is IMU:
            in_halves = len(parts) == 2 and not (_halves(tracks[0]) == _halves(tracks[1]) and follow_each_other(parts))
            halves = parts if in_halves else [end_to_end(parts)] * 2
            for (stream, columns), series in zip(_HALVES.items(), halves, strict=True):
                contents.add(stream, Series(series.stamps_ns, series.values[:, columns]))
            if len(tracks) == 1 and len(present := _halves(tracks[0])) == 1:
                contents.note(
                    f"{group[0]} holds only the {present[0]}; if another topic has the rest, name both, as in "
                    "recording.imu_topic=/gyro,/accel"
                )
        elif row is REFERENCE:
            contents.reference = Reference.of_places(parts[0].stamps_ns, parts[0].values[:, :3])
        else:
            contents.add(row.role.name, end_to_end(parts))
            if row.role.name == FIX and self._topics[group[0]].type_name in GPS_FIXES:
                settle_heights(contents, True, f"{group[0]} is a GPSFix, which drivers usually fill from the geoid")


def _halves(track: Track) -> list[str]:
    return [stream for stream, columns in _HALVES.items() if track.measures(columns)]


def _whole_imus(tracks: dict[str, Track]) -> list[Group]:
    """Topics with both sensors, and pairs with one each. Of several such, those named alike belong together."""
    halves = {name: _halves(track) for name, track in tracks.items()}
    pairs = [(one, other) for one in halves for other in halves if (halves[one], halves[other]) == ([GYRO], [ACCEL])]
    alike = [pair for pair in pairs if len({re.sub(r"(gyr|acc)[a-z]*", "", name.lower()) for name in pair}) == 1]
    return [*((name,) for name in halves if len(halves[name]) == 2), *(alike or pairs)]
