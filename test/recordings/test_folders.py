"""Folders of loggers' and apps' files: what is taken, what is listed, and which kind of height it has."""

import math
from functools import reduce
from operator import xor

import pytest
from numpy.testing import assert_allclose

from ins_aided.cli.main import main
from ins_aided.errors import InputError
from ins_aided.evaluation.recording_facts import stream_lines, unusable_readings
from ins_aided.recordings import text
from ins_aided.recordings.load import load_recording
from ins_aided.settings import Settings

NAMES = "t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"
IMU = f"{NAMES}\n0,0,0,0.5,0,0,9.5\n0.01,0,0,0.5,0,0,9.5\n"
FORMS = {
    "clean": str.encode,
    "BOM": lambda content: content.encode("utf-8-sig"),
    "UTF-16": lambda content: content.encode("utf-16"),
    "title": lambda content: f"Tuesday, wet\n\n{content}".encode(),
    "semicolons": lambda content: '"'.join(
        part if is_quoted % 2 else part.replace(",", ";").replace(".", ",")
        for is_quoted, part in enumerate(content.split('"'))
    ).encode(),
}


def load(*paths, **more):
    return load_recording(paths, Settings(), **more)


def folder_of(folder, files, form="clean"):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(FORMS[form](content))
    return folder


def axes(name, z):
    return ",".join(f'"{cell}"' for cell in ("Time (s)", *map(name.format, "XYZ"))) + f"\n0.0,0,0,{z}\n1.0E-2,0,0,{z}\n"


def gga(second, separation):
    body = f"GPGGA,1200{second:02d}.00,4500.0,N,00900.0,E,1,9,0.9,100.0,M,{separation},M,,"
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


@pytest.mark.parametrize("form", FORMS)
def test_an_apps_files_are_told_by_name_and_unit_and_the_rawest_wins(tmp_path, form):
    files = {
        "Accelerometer.csv": axes("{} (g)", 1.0),
        "Linear Acceleration.csv": axes("Linear Acceleration {} (m/s^2)", 0.1),
        "Gravity.csv": axes("{} (m/s^2)", 9.0),
        "sensor 2.csv": axes("{}_dps", 90.0),
        "Magnetometer.csv": axes("{} (µT)", 50.0),
        "Orientation.csv": axes("{} (deg)", 3.0),
        "Location.csv": "Time (s),Latitude (°),Longitude (°),Altitude (m),Altitude WGS84 (m),Velocity (m/s),"
        "Direction (°)\n0.5,45.5,9.5,100.0,147.5,2.0,90.0\n",
        "meta/device.csv": "property,value\n",
    }
    loaded = load(folder_of(tmp_path, files, form))
    recording, notes = loaded.recording, "\n".join(loaded.notes)
    found = recording.imu.gyro[1, 2], recording.imu.accel[1, 2], recording.magnetic_fields[0].field_t[2]
    assert_allclose((*found, recording.fixes[0].place[2]), (math.pi / 2, 9.80665, 50e-6, 147.5))
    assert_allclose(recording.gnss_velocities[0].velocity_enu_m_s[:2], (2, 0), atol=1e-12)
    assert all(name in notes for name in ("Linear Acceleration.csv", "Gravity.csv", "Orientation.csv", "meta"))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("block", [100, 1 << 18])
def test_a_column_that_quotes_sentences_leaves_the_table_its_clock(tmp_path, monkeypatch, form, block):
    rows = "".join(f'{row}.5,45.5,9.5,{row}.25,"{gga(row, "47.0")}"\n' for row in range(60))
    monkeypatch.setattr(text, "_BLOCK", block)
    path = folder_of(tmp_path, {"log.csv": "t,lat,lon,alt,raw\n" + rows}, form) / "log.csv"
    fixes = load(path, needs_imu=False).recording.fixes
    assert [(fix.stamp_ns, fix.place[2]) for fix in fixes] == [(n * 10**9 + 5 * 10**8, n + 0.25) for n in range(60)]
    path.write_text("t,lat,lon,alt,raw\n" + rows.replace("30.25", "high"), newline="")
    with pytest.raises(InputError, match="line 62, column 'alt'"):
        load(path)


def test_numbers_beside_sentences_are_not_dropped_without_a_word(tmp_path):
    folder_of(tmp_path, {"log.txt": "".join(f"{row}.5,{gga(row, '47.0')}" for row in range(30))})
    assert "only its sentences are read" in load(tmp_path, needs_imu=False).notes[-1]


def test_in_a_sparse_table_another_sensors_row_is_no_faulty_sample(tmp_path):
    rows = "".join(f"{n}.0,0,0,1,,,,,\n{n}.1,,,,0,0,{n},,\n{n}.2,,,,,,,45,{n}\n" for n in range(4))
    recording = load(folder_of(tmp_path, {"log.csv": f"{NAMES},lat,lon\n{rows}"})).recording
    assert_allclose(recording.imu.accel[:, 2], (0.9, 1.9, 2.9))
    assert len(recording.fixes) == 4


def test_a_drive_takes_the_sensors_that_it_lacks_and_lists_the_rest(tmp_path):
    speeds, places = "t,speed\n0,{}\n", "t,lat,lon\n0,45,9\n"
    files = {"imu.csv": IMU, "gps.csv": places, "wheel.csv": speeds.format(1), "odom.csv": speeds.format(2)}
    loaded = load(
        folder_of(tmp_path, files | {"base.csv": places, "a.png": "", "old/imu.csv": IMU, "truth.csv": places})
    )
    notes = "\n".join(loaded.notes)
    assert (len(loaded.recording.fixes), loaded.recording.wheel_speeds[0].speed_m_s) == (1, 1)
    assert "odom.csv: is not used: wheel.csv holds the wheel speed" in notes
    assert all(name in notes for name in ("gps.csv: is used", "base.csv", "a.png", "old", "further path"))
    assert "truth.csv" not in notes


@pytest.mark.parametrize("imu_name", ["imu.csv", "log.csv"])
def test_heading_pose_odometry_and_wheels_are_converted_and_listed(tmp_path, capsys, imu_name):
    files = {
        "heading.csv": "t,yaw,sigma_yaw\n0.000000000,90,2\n1.000000000,,\n",
        "pose.csv": "t,x,y,yaw,sigma_xy,sigma_yaw\n0.000000000,1,2,-45,0.1,3\n",
        "odometry.csv": "t,x,y,yaw\n0.000000000,3,4,180\n",
        "wheel.csv": "t,speed,yaw_rate,side_speed,sigma_speed,sigma_yaw_rate\n0.000000000,1,0.5,-0.2,0.03,0.04\n",
    }
    folder, out = folder_of(tmp_path / "in", files | {imu_name: IMU}), tmp_path / "out"
    recording = load(folder).recording
    assert_allclose((recording.headings[0].yaw_rad, recording.map_poses[0].yaw_sigma_rad), (math.pi / 2, math.pi / 60))
    assert (recording.wheel_speeds[0].yaw_rate_rad_s, recording.odometry_poses[0].y_m) == (0.5, 4)
    assert sum(line.endswith("none") for line in stream_lines(recording)) == 3
    assert unusable_readings(recording) == {"headings: not finite": 1}
    assert main(["convert", str(folder), "--out", str(out)]) == 0
    assert "1 wheel speeds, 2 headings, 1 poses, 1 odometry poses" in capsys.readouterr().out
    assert {name: (out / name).read_text() for name in files} == files


@pytest.mark.parametrize(
    ("name", "content", "mend"),
    [("heading.csv", "t,heading\n0,5\n", "t,yaw"), ("pose.csv", "t,x,y\n0,1,2\n", "t,x,y,yaw")],
)
def test_a_new_inputs_file_with_other_columns_is_refused_with_the_right_ones(tmp_path, name, content, mend):
    with pytest.raises(InputError, match=f"{name}.* {mend}"):
        load(folder_of(tmp_path, {"imu.csv": IMU, name: content}))


def pos(height, second):
    return (
        f"% (lat/lon/height=WGS84/{height},Q=1:fix)\n%  UTC latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) "
        f"sdu(m)\n1970/01/01 00:00:0{second} 45 9 100 1 9 0.1 0.1 0.1\n"
    )


@pytest.mark.parametrize("content", [pos("geodetic", 0), gga(0, ""), "t,lat,lon,hMSL\n0,45,9,100\n"], ids=range(3))
def test_heights_above_sea_level_are_said_also_after_converting(tmp_path, content):
    folder = folder_of(tmp_path / "in", {"log": content})
    assert main(["convert", str(folder), "--out", str(tmp_path / "out")]) == 0
    for loaded in (load(path, needs_imu=False) for path in (folder, tmp_path / "out")):
        assert "above sea level" in loaded.notes[-1]
        assert loaded.recording.fixes[0].place[2] == 100


@pytest.mark.parametrize(
    ("contents", "heights"),
    [
        ([pos("geodetic", 0), pos("ellipsoidal", 1)], [math.nan, 100]),
        ([pos("ellipsoidal", 0) + pos("geodetic", 1)], [100, math.nan]),
        ([gga(0, "47.0") + gga(1, "")], [147, 147]),
        ([gga(0, "") + gga(1, "47.0")], [100, 100]),
        ([gga(0, "47.0"), gga(1, "")], [147, math.nan]),
    ],
    ids=range(5),
)
def test_the_two_kinds_of_height_are_never_mixed(tmp_path, contents, heights):
    folder_of(tmp_path, {f"part{number}": content for number, content in enumerate(contents)})
    loaded = load(*tmp_path.iterdir(), needs_imu=False)
    assert_allclose([fix.place[2] for fix in loaded.recording.fixes], heights)
    assert any("sea level" in note for note in loaded.notes) == (heights != [147, 147])


def test_heights_above_sea_level_are_not_scored_against_a_reference(tmp_path):
    files = {"imu.csv": IMU, "gnss.csv": "t,lat,lon,alt_msl\n0,45,9,100\n", "truth.csv": "t,lat,lon,alt\n0,45,9,147\n"}
    loaded = load(folder_of(tmp_path, files), with_reference=True)
    assert_allclose(loaded.reference.geodetic, [(math.pi / 4, math.pi / 20, math.nan)])
    assert "reference's heights" in loaded.notes[-1]
