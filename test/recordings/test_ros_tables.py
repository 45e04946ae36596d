"""Tables of ROS messages as tools export them, which must give what a bag of those messages gives."""

import csv
import io
import math
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ins_aided.cli.main import main
from ins_aided.errors import InputError
from ins_aided.recordings import text
from ins_aided.recordings.load import load_recording
from ins_aided.settings import Settings
from ins_aided.settings.files import changed

START_NS, LATE_NS = 1_700_000_000_250_000_000, 3_000_000
QUARTER_TURN = {"x": 0.0, "y": 0.0, "z": math.sqrt(0.5), "w": math.sqrt(0.5)}


def load(*paths, given=None, **more):
    return load_recording(paths, changed(Settings(), given or {}), **more)


def vector(x=0.0, y=0.0, z=0.0):
    return {"x": x, "y": y, "z": z}


def diagonal(*variances):
    return np.diag(variances).ravel().tolist()


def imu(row, gyro=1.0, accel=1.0):
    return {
        "orientation": QUARTER_TURN,
        "orientation_covariance": diagonal(0.0, 0.0, 0.01),
        "angular_velocity": vector(gyro * row / 8, z=gyro * 0.5),
        "angular_velocity_covariance": [0.0] * 9,
        "linear_acceleration": vector(y=accel * row / 4, z=accel * 9.75),
        "linear_acceleration_covariance": [0.0] * 9,
    }


def fix(row):
    return {
        "status": {"status": -1 if row == 1 else 0, "service": 1},
        **{"latitude": 45.5 + row / 1024, "longitude": 9.25, "altitude": 80.5},
        **{"position_covariance": diagonal(0.25, 1.0, 4.0), "position_covariance_type": 1},
    }


def pose(row):
    place = {"position": vector(row / 2, 7.0), "orientation": QUARTER_TURN}
    return {"pose": {"pose": place, "covariance": diagonal(0.25, 0.25, 0.0, 0.0, 0.0, 0.01)}}


def odometry(row, climb=0.0):
    twist = {"linear": vector(row / 2, z=climb), "angular": vector(z=0.125)}
    covariance = diagonal(0.01, 1e6, 0.0, 0.0, 0.0, 0.04)
    return {"child_frame_id": "base_link", **pose(row), "twist": {"twist": twist, "covariance": covariance}}


def stream(make, count=3, step_ms=100, start_ns=START_NS):
    return [(start_ns + row * step_ms * 10**6, make(row)) for row in range(count)]


TOPICS = {"/imu/data": stream(imu, 30, 10), "/gps/fix": stream(fix), "/odom": stream(odometry, start_ns=START_NS + 5)}


def flat(fields, join=".", index="{}", prefix=""):
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from flat(value, join, index, prefix + name + join)
        elif isinstance(value, list) and index:
            side = math.isqrt(len(value))
            yield from ((prefix + name + index.format(n, *divmod(n, side)), each) for n, each in enumerate(value))
        else:
            yield prefix + name, value


def with_header(stamp, fields):
    return {"header": {"stamp": stamp, "frame_id": "link"}, **fields}


def parts(stamp_ns, names=("sec", "nanosec")):
    return dict(zip(names, divmod(stamp_ns, 10**9), strict=True))


def seconds(stamp_ns):
    return "{}.{:09d}".format(*divmod(stamp_ns, 10**9))


def nested(fields):
    for name, value in fields.items():
        yield from [(name, ""), *nested(value)] if isinstance(value, dict) else [(name, value)]


def rostopic(ns, fields):
    return [("%time", ns + LATE_NS), *flat(with_header(ns, fields), prefix="field.")]


FILE_PER_TOPIC = {
    "rostopic": rostopic,
    "ros2 echo": lambda ns, fields: list(flat(with_header(parts(ns), fields))),
    "dots": lambda ns, fields: [
        ("Time", seconds(ns + LATE_NS)),
        *flat(with_header(parts(ns, ("secs", "nsecs")), fields), index="_{}"),
    ],
    "underscores": lambda ns, fields: [("t", seconds(ns + LATE_NS)), *flat(with_header(parts(ns), fields), "_", "_{}")],
    "lists in cells": lambda ns, fields: list(flat(with_header(seconds(ns), fields), index="")),
    "flattened yaml": lambda ns, fields: [
        ("rosbagTimestamp", ns + LATE_NS),
        *nested(with_header(parts(ns, ("secs", "nsecs")), fields)),
    ],
}
ONE_TABLE = {
    "plotjuggler": lambda topic, ns, fields: flat(with_header(seconds(ns), fields), "/", "/[{1};{2}]", topic + "/"),
    "generic": lambda topic, ns, fields: flat(with_header(parts(ns), fields), "/", "[{}]", topic + "/"),
    "dotted": lambda topic, ns, fields: flat(with_header(parts(ns), fields), ".", ".{}", topic + "."),
    "repeating": lambda topic, ns, fields: flat(with_header(ns, fields), ".", "_{}", topic[1:] + "."),
}


def save(path, rows, form="clean"):
    lines = io.StringIO()
    if form == "semicolons":
        rows = [[re.sub(r"^(-?\d+)\.(\d+)$", r"\1,\2", str(cell)) for cell in row] for row in rows]
    csv.writer(lines, delimiter=";" if form == "semicolons" else ",").writerows(rows)
    title = "Run 7, header stamp and latitude checked\n\n" * (form == "title")
    path.write_bytes((title + lines.getvalue()).encode(form if form.startswith("utf") else "utf-8"))
    return path


def export(folder, topics, layout="rostopic", form="clean"):
    if layout in FILE_PER_TOPIC:
        for topic, messages in topics.items():
            rows = [FILE_PER_TOPIC[layout](*message) for message in messages]
            names = [[name for name, _ in rows[0]]] * (layout != "ros2 echo")
            name = topic.strip("/").replace("/", "_")
            save(folder / f"{name}.csv", names + [[value for _, value in row] for row in rows], form)
        return folder
    messages = sorted(((ns, topic, fields) for topic in topics for ns, fields in topics[topic]), key=lambda m: m[:2])
    rows = [{"__time": seconds(ns + LATE_NS), **dict(ONE_TABLE[layout](topic, ns, f))} for ns, topic, f in messages]
    for row in range(1, len(rows) * (layout == "repeating")):
        rows[row] = rows[row - 1] | rows[row]
    names = ["__time", *sorted({name for row in rows for name in row} - {"__time"})]
    return save(folder / "all.csv", [names, *([row.get(name, "") for name in names] for row in rows)], form)


def assert_whole(recording):
    assert recording.imu.stamps_ns.tolist() == [ns for ns, _ in TOPICS["/imu/data"]]
    assert_allclose((recording.imu.gyro[8], recording.imu.accel[8]), ((1, 0, 0.5), (0, 2, 9.75)))
    assert [(each.stamp_ns, each.usable) for each in recording.fixes] == [
        (ns, row != 1) for row, (ns, _) in enumerate(TOPICS["/gps/fix"])
    ]
    first = recording.fixes[0]
    assert_allclose((*first.place, *first.sigma_enu_m), (math.radians(45.5), math.radians(9.25), 80.5, 0.5, 1, 2))
    assert first.approximate
    assert [each.stamp_ns for each in recording.wheel_speeds] == [ns for ns, _ in TOPICS["/odom"]]
    last = recording.wheel_speeds[-1]
    assert_allclose([getattr(last, name) for name in last.__slots__[1:]], (1, 0.125, math.nan, 0.1, 0.2))


@pytest.mark.parametrize("form", ["clean", "utf-8-sig", "utf-16", "semicolons", "title"])
@pytest.mark.parametrize("layout", [*FILE_PER_TOPIC, *ONE_TABLE])
def test_every_layout_in_every_form_gives_the_messages_at_their_header_stamps(tmp_path, layout, form):
    assert_whole(load(export(tmp_path, TOPICS, layout, form)).recording)


@pytest.mark.parametrize("layout", ["plotjuggler", "repeating"])
def test_the_result_does_not_depend_on_where_blocks_end(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(text, "_BLOCK", 500)
    topics = TOPICS | {"/other": stream(lambda row: {"data": row}, 200, 1)}
    assert_whole(load(export(tmp_path, topics, layout)).recording)


def test_files_may_be_given_one_by_one_in_parts_or_under_a_shared_name(tmp_path):
    topics = {f"/run1{topic}": messages for topic, messages in TOPICS.items()}
    samples = topics.pop("/run1/imu/data")
    export(tmp_path, topics | {"/run1/imu/b": samples[:12], "/run1/imu/a": samples[12:]})
    assert_whole(load(tmp_path).recording)
    assert_whole(load(*tmp_path.iterdir()).recording)


def test_rostopic_counts_nanoseconds_in_simulated_time_too(tmp_path):
    export(tmp_path, {"/imu": stream(imu, start_ns=2 * 10**9)})
    assert load(tmp_path).recording.imu.stamps_ns.tolist() == [2 * 10**9, 21 * 10**8, 22 * 10**8]


def test_without_header_stamps_the_time_of_receipt_serves_and_a_row_without_any_is_counted(tmp_path):
    names = ["%time", "field.header.stamp", "field.twist.linear.x"]
    save(tmp_path / "wheel.csv", [names, [START_NS, 0, 1], ["nan", 0, 2], [START_NS + 7, 0, 3]])
    loaded = load(tmp_path, needs_imu=False)
    assert [(each.stamp_ns - START_NS, each.speed_m_s) for each in loaded.recording.wheel_speeds] == [(0, 1), (7, 3)]
    assert "times of recording" in loaded.notes[0]
    assert "without a time are left out: 1" in loaded.notes[1]


@pytest.mark.parametrize("layout", ["rostopic", "plotjuggler"])
def test_what_is_not_used_is_listed_with_the_setting_that_takes_it(tmp_path, layout):
    others = {"/mavros/local_position/odom": stream(odometry), "/battery": stream(lambda row: {"voltage": 12.5})}
    others["/cmd_vel"] = stream(lambda row: {"twist": {"linear": vector(9.0), "angular": vector()}})
    loaded = load(path := export(tmp_path, TOPICS | others, layout))
    assert_whole(loaded.recording)
    notes = "\n".join(loaded.notes)
    assert "battery" in notes
    assert re.search(r"cmd_vel\S* is not used", notes)
    topic = re.search(r"mavros\S* is not used: .*finished solution.*recording.wheel_topic=(\S+)", notes)[1]
    assert load(path, given={"recording.wheel_topic": topic}).recording.wheel_speeds[0].stamp_ns == START_NS
    with pytest.raises(InputError, match="no such topic"):
        load(path, given={"recording.wheel_topic": "/odo"})


@pytest.mark.parametrize("layout", ["rostopic", "plotjuggler"])
def test_an_imu_in_two_halves_is_joined(tmp_path, layout):
    halves = {"/gyro": stream(lambda row: imu(row, accel=0.0), 30, 10)}
    halves["/accel"] = stream(lambda row: imu(2 * row, gyro=0.0), 16, 20)
    assert_whole(
        load(export(tmp_path, {"/fix": TOPICS["/gps/fix"], "/odom": TOPICS["/odom"], **halves}, layout)).recording
    )


@pytest.mark.parametrize(("layout", "space"), [("rostopic", ""), ("ros2 echo", "/external"), ("generic", "/external")])
def test_heading_pose_and_odometry_in_ros_spellings(tmp_path, layout, space):
    topics = {"/imu": TOPICS["/imu/data"], "/fix": TOPICS["/gps/fix"], "/wheel": TOPICS["/odom"]}
    topics[f"{space}/heading"] = stream(lambda row: imu(row, 0.0, 0.0))
    topics |= {f"{space}/pose": stream(pose), f"{space}/odometry": stream(lambda row: odometry(row, climb=0.1))}
    recording = load(export(tmp_path, topics, layout)).recording
    assert_whole(recording)
    found = [readings[2] for readings in (recording.headings, recording.map_poses, recording.odometry_poses)]
    numbers = [getattr(each, name) for each in found for name in each.__slots__[1:]]
    assert_allclose(numbers, (math.pi / 2, 0.1, 1, 7, math.pi / 2, 0.5, 0.1, 1, 7, math.pi / 2))


def test_ros_fields_beside_plain_columns_are_read_too(tmp_path):
    names = "t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z,odom.twist.twist.linear.x"
    (tmp_path / "log.csv").write_text(f"{names}\n0,0,0,0,0,0,9.8,\n0.01,0,0,0,0,0,9.8,2\n")
    recording = load(tmp_path / "log.csv").recording
    assert (len(recording.imu), [each.speed_m_s for each in recording.wheel_speeds]) == (2, [2])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("angular_velocity.y", "other", "line 1: no column has angular_velocity.y"),
        ("angular_velocity.y", "angular_velocity.x", "line 1: two columns hold angular_velocity.x"),
        ("9.75", "much", "line 2, column 'field.linear_acceleration.z': 'much' is not a number"),
    ],
)
def test_a_refusal_names_the_file_the_place_and_the_cause(tmp_path, old, new, message):
    path = export(tmp_path, {"/imu": stream(imu)}) / "imu.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=re.escape(f"{path}, {message}")):
        load(tmp_path)


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("rostopic_echo", "3,900 IMU samples, 390 fixes, 1,560 wheel speeds"),
        ("raw_sentence_column", "2,325 IMU samples, 47 fixes"),
        ("plotjuggler.csv.gz", "2,325 IMU samples, 233 fixes, 930 wheel speeds"),
        ("split_imu", "3,900 IMU samples, 390 fixes"),
        ("wheel_as_twist", "2,325 IMU samples, 930 wheel speeds"),
    ],
)
def test_the_samples_convert_whole(data, tmp_path, capsys, name, counts):
    if (data / "samples" / name / "metadata.yaml").exists():
        pytest.importorskip("rosbags")
    assert main(["convert", str(data / "samples" / name), "--out", str(tmp_path)]) == 0
    assert f"Converted {counts}\n" in capsys.readouterr().out


def test_several_sensors_fields_without_a_topic_are_told_apart(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "header.stamp,latitude,longitude,status,twist.linear.x\n1,45,9,-1,\n2,,,,3\n3,45,9,0,\n"
    )
    loaded = load(path, needs_imu=False)
    assert [each.usable for each in loaded.recording.fixes] == [False, True]
    topic = re.search(r"recording.wheel_topic=(\S+)", loaded.notes[-1])[1]
    (wheel,) = load(path, given={"recording.wheel_topic": topic}, needs_imu=False).recording.wheel_speeds
    assert (wheel.stamp_ns, wheel.speed_m_s) == (2 * 10**9, 3)
