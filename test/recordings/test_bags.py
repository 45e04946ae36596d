"""Bags that the rosbags library wrote, whole and damaged, and the convert command."""

import math
import shutil
import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ins_aided.cli.main import main
from ins_aided.errors import InputError
from ins_aided.geometry.rotations import matrix_from_euler
from ins_aided.recordings.bags import library
from ins_aided.recordings.bags.writer import BagWriter, header, transform, xyz
from ins_aided.recordings.drive_folder import read_drive, read_reference, write_drive
from ins_aided.recordings.load import load_recording
from ins_aided.settings import Settings
from ins_aided.settings.files import changed
from ins_aided.simulation import Gnss, Leg, Magnetometer, Scenario, Wheel, simulate

rosbag1, rosbag2, typesys = (pytest.importorskip(f"rosbags.{name}") for name in ("rosbag1", "rosbag2", "typesys"))
TYPES = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
IMU, FIX, ODOMETRY = "sensor_msgs/msg/Imu", "sensor_msgs/msg/NavSatFix", "nav_msgs/msg/Odometry"
TWIST, TF = "geometry_msgs/msg/TwistStamped", "tf2_msgs/msg/TFMessage"
COUNT = 1500
FORMS = ["db3", "db3 file", "db3 message", "mcap", "mcap file", "mcap storage", "ros1", "ros1 bz2", "ros1 lz4"]


def load(*paths, given=None, **more):
    return load_recording(paths, changed(Settings(), given or {}), **more)


def sample(row, frame="imu_link"):
    return {"header": header(10**9 + row * 10**7, frame), "angular_velocity": {"x": row / 7}}


def bag_of(folder, *written):
    with BagWriter(folder) as bag:
        for topic, type_name, fields in written:
            bag.write(topic, type_name, 5 * 10**9, fields)
    return folder


@pytest.fixture(scope="module")
def serialised(tmp_path_factory):
    folder = bag_of(tmp_path_factory.mktemp("bags") / "source", *(("imu", IMU, sample(row)) for row in range(COUNT)))
    with rosbag2.Reader(folder) as reader:
        return [bytes(data) for _, _, data in reader.messages()]


def stored(folder, form, serialised):
    """The storage file of a bag that also has a large topic of a type that nobody knows."""
    storage, _, packing = form.partition(" ")
    noise = np.random.default_rng(1).bytes(2000 * len(serialised))
    if storage == "ros1":
        folder.mkdir()
        writer = rosbag1.Writer(folder / "a.bag")
        if packing:
            writer.set_compression(writer.CompressionFormat[packing.upper()])
        writer.chunk_threshold, noise = 50_000, noise[: 20 * len(serialised)]
        serialised = [TYPES.cdr_to_ros1(data, IMU) for data in serialised]
        types, unknown = typesys.get_typestore(typesys.Stores.ROS1_NOETIC), {"md5sum": "0" * 32}
    else:
        writer = rosbag2.Writer(
            folder, version=8, storage_plugin=rosbag2.StoragePlugin["MCAP" if storage == "mcap" else "SQLITE3"]
        )
        if packing:
            writer.set_compression(rosbag2.CompressionMode[packing.upper()], rosbag2.CompressionFormat.ZSTD)
        types, unknown = TYPES, {"rihs01": "RIHS01_" + "0" * 64}
    with writer:
        imu = writer.add_connection("/imu", IMU, typestore=types)
        other = writer.add_connection("/other", "maker/msg/Secret", msgdef="uint8[] data", **unknown)
        size = len(noise) // len(serialised)
        for row, data in enumerate(serialised):
            writer.write(imu, row + 1, data)
            writer.write(other, row + 1, noise[row * size : (row + 1) * size])
    return next(path for path in folder.iterdir() if path.name != "metadata.yaml")


@pytest.mark.parametrize("form", FORMS)
def test_a_bag_in_any_form_is_read_whole_or_as_far_as_it_goes(tmp_path, serialised, form):
    path = stored(tmp_path / "bag", form, serialised)
    whole = load(path.parent)
    assert_array_equal(whole.recording.imu.gyro[:, 0], np.arange(COUNT) / 7)
    assert not any("cut" in note for note in whole.notes)
    bare = tmp_path / "no_suffix ?#"
    bare.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    cut = load(bare)
    assert COUNT / 2 < len(cut.recording.imu) <= COUNT
    assert_array_equal(cut.recording.imu.gyro[:, 0], np.arange(len(cut.recording.imu)) / 7)
    assert "cut short" in cut.notes[0]


@pytest.mark.parametrize("form", ["db3", "mcap", "mcap storage", "ros1", "ros1 lz4"])
def test_random_damage_is_survived(tmp_path, serialised, form):
    path, random = stored(tmp_path / "bag", form, serialised[:20]), np.random.default_rng(2)
    whole = path.read_bytes()
    for _ in range(8):
        damaged = bytearray(whole[: random.integers(len(whole) // 2, len(whole) * 2)])
        for place in random.integers(16, len(damaged), 20):
            damaged[place] = random.integers(256)
        path.write_bytes(damaged)
        try:
            assert len(load(path).recording.imu) <= 20
        except InputError as error:
            assert str(path) in str(error)


@pytest.mark.parametrize("form", ["ros1", "ros1 lz4"])
def test_the_open_chunk_of_a_killed_ros1_recorder_is_read(tmp_path, serialised, form):
    path = stored(tmp_path / "bag", form, serialised[:50])
    data = bytearray(path.read_bytes())
    index, sizes = data.index(b"index_pos=") + 10, data.index(b"size=") + 5
    length = int.from_bytes(data[sizes + 4 : sizes + 8], "little")
    data[index : index + 8] = data[sizes : sizes + 8] = bytes(8)  # all three are filled in afterwards
    path.write_bytes(data[: sizes + 8 + length])
    loaded = load(path)
    assert len(loaded.recording.imu) == 50
    assert "cut short" in loaded.notes[0]


def test_the_parts_of_a_split_bag_are_read_in_order_without_metadata(tmp_path, serialised):
    (tmp_path / "split").mkdir()
    for part in range(12):
        path = stored(tmp_path / str(part), "mcap", serialised[part * 5 : part * 5 + 5])
        path.rename(tmp_path / "split" / f"drive_{part}.mcap")
    assert_array_equal(load(tmp_path / "split").recording.imu.gyro[:, 0], np.arange(60) / 7)
    shutil.copy(tmp_path / "split" / "drive_0.mcap", tmp_path / "split" / "other.mcap")
    with pytest.raises(InputError, match="several bags"):
        load(tmp_path / "split")


def test_messages_that_a_killed_recorder_left_in_the_log_are_read(tmp_path, serialised):
    path = stored(tmp_path / "bag", "db3", serialised[:3])
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages (topic_id, timestamp, data) VALUES (1, 9, ?)", [serialised[3]])
        killed = shutil.copytree(path.parent, tmp_path / "killed")
    before = {file: file.read_bytes() for file in killed.iterdir()}
    assert len(load(killed).recording.imu) == 4
    assert {file: file.read_bytes() for file in killed.iterdir()} == before


def test_several_imus_are_listed_and_one_is_chosen(tmp_path):
    bag = bag_of(tmp_path / "bag", ("left/imu", IMU, sample(7)), ("right/imu", IMU, sample(14)))
    with pytest.raises(InputError, match=r"/left/imu \(1 messages\), /right/imu .* recording\.imu_topic="):
        load(bag)
    assert load(bag, given={"recording.imu_topic": "right/imu"}).recording.imu.gyro[0, 0] == 2
    with pytest.raises(InputError, match="did you mean '/right/imu'"):
        load(bag, given={"recording.imu_topic": "rihgt/imu"})


def test_estimates_commands_and_references_are_no_inputs(tmp_path):
    stamped = {"header": header(10**9, "x")}
    others = [("ins/imu", IMU), ("odometry/filtered", ODOMETRY), ("zed/odom", ODOMETRY), ("cmd_vel", TWIST)]
    others += [("ins/zupt", TWIST), ("gps/filtered", FIX), ("rtk", FIX)]
    bag = bag_of(tmp_path / "bag", ("imu/data", IMU, sample(0)), *((*each, stamped) for each in others))
    given = {"recording.reference_topic": "/rtk"}
    loaded = load(bag, given=given)
    assert (len(loaded.recording.imu), loaded.recording.readings(), loaded.reference) == (1, [], None)
    assert any("/zed/odom" in note and "recording.wheel_topic" in note for note in loaded.notes)
    assert load(bag, given=given, with_reference=True).reference.stamps_ns.tolist() == [10**9]


def half(stamp_ms, **vectors):
    return {"header": header(10**9 + stamp_ms * 10**6, "imu_link"), **{name: xyz(v) for name, v in vectors.items()}}


def test_gyros_and_accelerometers_on_two_topics_at_two_rates_are_joined(tmp_path):
    absent = {"linear_acceleration_covariance": [-1.0] * 9}
    gyros = [("camera/gyro/sample", IMU, half(ms, angular_velocity=(ms, 0, 1)) | absent) for ms in range(0, 81, 5)]
    accels = [("camera/accel/sample", IMU, half(ms, linear_acceleration=(ms, 0, 9))) for ms in range(0, 81, 16)]
    imu = load(bag_of(tmp_path / "bag", *gyros, *accels)).recording.imu
    assert_allclose((imu.gyro[:, 0], imu.accel[:, 0]), [range(0, 81, 5)] * 2)
    whole = ("imu", IMU, half(0, angular_velocity=(0, 0, 1), linear_acceleration=(0, 0, 9)))
    bag, both = bag_of(tmp_path / "with another", *gyros, *accels, whole), "/camera/gyro/sample,/camera/accel/sample"
    with pytest.raises(InputError, match="several topics may be the IMU") as refusal:
        load(bag)
    assert both in str(refusal.value)
    assert_array_equal(load(bag, given={"recording.imu_topic": both}).recording.imu.accel, imu.accel)
    assert "holds only the gyro" in load(bag, given={"recording.imu_topic": "camera/gyro/sample"}).notes[0]


def moving(child="base_link", climb=0.0):
    return {
        "header": header(10**9, "odom"),
        "child_frame_id": child,
        "twist": {"twist": {"linear": xyz((2, 0, climb))}},
    }


@pytest.mark.parametrize(
    ("topic", "fields", "is_safe"),
    [
        *((name, moving(), True) for name in ("odom", "diff_drive_controller/odom", "robot1/odom", "kiwi/odom")),
        ("mavros/wheel_odometry/odom", moving(), True),
        *((name, moving(), False) for name in ("mavros/local_position/odom", "novatel/oem7/odom", "xsens/odometry")),
        ("acme/odom", moving(), False),
        ("odometry", moving(climb=0.01), False),
        ("odometry", moving(child="imu_link"), False),
    ],
)
def test_an_odometry_is_taken_for_wheels_only_where_that_is_safe(tmp_path, topic, fields, is_safe):
    others = ("imu", IMU, sample(1)), ("kiwi/cmd_vel", "geometry_msgs/msg/Twist", {})
    bag = bag_of(tmp_path / "bag", *others, (topic, ODOMETRY, fields))
    loaded = load(bag)
    assert len(loaded.recording.wheel_speeds) == is_safe
    assert any(f"recording.wheel_topic=/{topic} " in note for note in loaded.notes) != is_safe
    assert load(bag, given={"recording.wheel_topic": topic}).recording.wheel_speeds[0].speed_m_s == 2


def test_a_wheels_twist_is_no_gnss_velocity_and_all_that_is_left_is_listed(tmp_path):
    twist = {"header": header(10**9, ""), "twist": {"linear": xyz((2, 0, 0))}}
    others = ("wheel/cmd_vel", TWIST, twist), ("scan", "sensor_msgs/msg/LaserScan", {})
    bag = bag_of(tmp_path / "bag", ("imu", IMU, sample(1)), ("wheel/vel", TWIST, twist), *others)
    (bag / "solution.pos").touch()
    loaded = load(bag)
    assert [type(reading).__name__ for reading in loaded.recording.readings()] == ["WheelSpeed"]
    notes = "\n".join(loaded.notes)
    assert all(name in notes for name in ("/wheel/cmd_vel is not used", "/scan (sensor_msgs/msg/LaserScan)", ".pos"))
    assert "metadata" not in notes


@pytest.mark.parametrize("topic", ["external/heading", "gnss/heading", "gnss/attitude"])
def test_a_headings_topic_is_not_the_imus(tmp_path, topic):
    imu = half(0, angular_velocity=(0, 0, 1), linear_acceleration=(0, 0, 9), orientation=(0, 0, 0, 1))
    bag = bag_of(tmp_path / "bag", ("imu", IMU, imu), (topic, IMU, half(0, orientation=(0, 0, 1, 1))))
    recording = load(bag).recording
    assert (recording.imu.accel[0, 2], len(recording.headings)) == (9, topic == "external/heading")
    for chosen, yaw_rad in ((topic, math.pi / 2), ("imu", 0.0)):
        recording = load(bag, given={"recording.heading_topic": chosen}).recording
        assert (recording.imu.accel[0, 2], recording.headings[0].yaw_rad) == (9, yaw_rad)


def test_a_gps_fix_gives_place_and_velocity(tmp_path):
    status = struct.pack("<iII4sH2xIH2xIIIIhHHH", 5, 0, 4, b"gps", 9, 0, 12, 0, 0, 0, 0, 19, 1, 1, 1)
    numbers = [45, 9, 100, 90, 2, 0.5, *[0] * 13, 0.196, *[0] * 5, *np.diag((1, 4, 9)).ravel()]
    body = struct.pack("<iII4s", 5, 0, 4, b"gps") + status
    data = b"\0\1\0\0" + body + bytes(-len(body) % 8) + struct.pack("<34dB", *numbers, 2)
    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        hashed = {"msgdef": "uint8 unused", "rihs01": "RIHS01_" + "0" * 64}
        writer.write(writer.add_connection("/extended", "gps_msgs/msg/GPSFix", **hashed), 1, data)
    loaded = load(tmp_path / "bag", needs_imu=False)
    (fix,), (velocity,) = loaded.recording.fixes, loaded.recording.gnss_velocities
    assert_allclose((fix.stamp_ns, *fix.place, *fix.sigma_enu_m), (5e9, math.pi / 4, math.pi / 20, 100, 1, 2, 3))
    assert_allclose((*velocity.velocity_enu_m_s, velocity.sigma_m_s), (2, 0, 0.5, 0.1), atol=1e-12)
    assert "sea level" in loaded.notes[0]


def test_an_older_rosbags_gets_a_hint(tmp_path, monkeypatch):
    bag = bag_of(tmp_path / "bag", ("imu", IMU, sample(1)))
    monkeypatch.setattr(library.metadata, "version", lambda name: "0.10.11")
    for use in (lambda: load(bag), lambda: BagWriter(tmp_path / "new")):
        with pytest.raises(InputError, match=r"not 0\.10\.11: pip install --upgrade rosbags$"):
            use()


def test_a_topic_without_stamps_gets_the_times_of_recording(tmp_path):
    assert load(bag_of(tmp_path / "bag", ("imu", IMU, {}))).recording.imu.stamps_ns.tolist() == [5 * 10**9]


def test_the_mounting_comes_from_a_chain_of_static_transforms(tmp_path):
    quarter_turn = {"rotation": xyz((0, 0, math.sqrt(0.5), math.sqrt(0.5))), "translation": xyz((1, 0, 0))}
    chain = [
        {"header": header(0, "/base_link"), "child_frame_id": "rack", "transform": quarter_turn},
        transform(0, "rack", "imu_link", np.diag((1.0, -1.0, -1.0)), (2, 0, 0)),
        transform(0, "rack", "gps", np.eye(3), (0, 0, 3)),
    ]
    fix = ("fix", FIX, {"header": header(1, "/gps")})
    bag = bag_of(tmp_path / "bag", ("tf_static", TF, {"transforms": chain}), ("imu", IMU, sample(0)), fix)
    settings = load(bag).settings
    base_from_imu = matrix_from_euler(*np.radians(settings.imu.mounting_rpy_deg))
    assert_allclose(base_from_imu, [(0, 1, 0), (1, 0, 0), (0, 0, -1)], atol=1e-12)
    assert_allclose((settings.imu.position_m, settings.gnss.antenna_m), ((1, 2, 0), (1, 0, 3)), atol=1e-12)
    assert load(bag, given={"imu.mounting_source": "parameters"}).settings.imu.position_m == (0, 0, 0)
    with pytest.raises(InputError, match="no transform from body to the IMU's frame 'imu_link'"):
        load(bag, given={"imu.mounting_source": "tf", "base_link_frame": "body"})


def numbers(recording):
    readings = [np.hstack([getattr(each, name) for name in each.__slots__]) for each in recording.readings()]
    return np.hstack((recording.imu.stamps_ns, recording.imu.gyro.ravel(), recording.imu.accel.ravel(), *readings))


def test_husky_lot_is_the_same_in_all_three_storages(data, drives, tmp_path):
    from rosbags.convert import convert

    original = load(data / "bags" / "husky_lot.bag").recording
    assert (len(original.imu), len(original.wheel_speeds), len(original.fixes)) == (11_865, 3_952, 989)
    assert np.ptp([wheel.yaw_rate_rad_s for wheel in original.wheel_speeds]) > 0.5
    turned = original.imu.accel @ matrix_from_euler(*np.radians((90, 0, -90))).T
    assert_allclose(turned, read_drive(drives / "husky_lot").imu.accel, atol=1e-4)
    for storage in ("sqlite3", "mcap"):
        convert(
            [data / "bags" / "husky_lot.bag"], tmp_path / storage, storage, 8, None, "file", TYPES, None, (), (), (), ()
        )
        assert_array_equal(numbers(load(tmp_path / storage).recording), numbers(original))


@pytest.fixture
def drive(tmp_path):
    legs = [Leg(2, 5, 30, 4)]
    made = simulate(Scenario(legs, gnss=Gnss(noise_m=1), wheel=Wheel(), magnetometer=Magnetometer()))
    write_drive(tmp_path / "drive", made.recording, made.reference)
    return tmp_path / "drive"


def test_a_drive_survives_a_bag_and_back_with_its_mounting(drive, tmp_path):
    mounting = ["--set", "imu.mounting_rpy_deg=[90, 10, -90]", "--set", "gnss.antenna_m=[1, 0, 2]"]
    assert main(["convert", str(drive), "--to", "rosbag2", "--out", str(tmp_path / "bag"), *mounting]) == 0
    with rosbag2.Reader(tmp_path / "bag") as reader:
        assert set(reader.topics) == {
            "/imu/data_raw",
            "/imu/mag",
            "/gps/fix",
            "/gps/vel",
            "/wheel/odometry",
            "/tf_static",
        }
        assert (
            reader.topics["/tf_static"].connections[0].ext.offered_qos_profiles[0].durability.name == "TRANSIENT_LOCAL"
        )
    assert main(["convert", str(tmp_path / "bag"), "--out", str(tmp_path / "back")]) == 0
    back = load(tmp_path / "back")
    assert_allclose(numbers(back.recording), numbers(read_drive(drive)), rtol=1e-9)
    assert_allclose(back.settings.imu.mounting_rpy_deg + back.settings.gnss.antenna_m, (90, 10, -90, 1, 0, 2))


@pytest.mark.parametrize(("sigma", "type_name"), [("", TWIST), ("0.2", "geometry_msgs/msg/TwistWithCovarianceStamped")])
def test_all_that_the_inputs_state_survives_a_bag(drive, tmp_path, sigma, type_name):
    for name, content in {
        "gnss": "t,lat,lon,alt,sigma_e,sigma_n,sigma_u,vel_e,vel_n,vel_u,sigma_vel,approximate\n"
        f"1,45,9,8,1,2,3,4,5,6,{sigma},1",
        "wheel": "t,speed,yaw_rate,side_speed,sigma_speed,sigma_yaw_rate\n1,2,0.3,0.1,0.02,0.04\n2,3,,,,",
        "heading": "t,yaw,sigma_yaw\n1,-170,2\n2,10,",
        "pose": "t,x,y,yaw,sigma_xy,sigma_yaw\n1,2,3,40,0.1,1\n2,2,3,40,,",
        "odometry": "t,x,y,yaw\n1,5,6,70",
    }.items():
        (drive / f"{name}.csv").write_text(content + "\n")
    assert main(["convert", str(drive), "--to", "rosbag2", "--out", str(tmp_path / "bag")]) == 0
    with rosbag2.Reader(tmp_path / "bag") as reader:
        assert reader.topics["/gps/vel"].msgtype == type_name
    assert main(["convert", str(tmp_path / "bag"), "--out", str(tmp_path / "back")]) == 0
    assert_allclose(numbers(read_drive(tmp_path / "back")), numbers(read_drive(drive)), rtol=1e-9)


def test_convert_applies_units_keeps_the_truth_and_lifts_negative_stamps(drive, tmp_path):
    given = ["--set", "imu.gyro_unit=deg/s", "--set", "imu.time_offset_s=-2.5"]
    for form in ("drive", "rosbag2"):
        assert main(["convert", str(drive), "--to", form, "--out", str(tmp_path / "out" / form), *given]) == 0
        imu = load(tmp_path / "out" / form).recording.imu
        assert_allclose(imu.gyro, np.radians(read_drive(drive).imu.gyro), rtol=1e-9)
        assert imu.stamps_ns[0] == (-2.5e9 if form == "drive" else 1.5e9)
    assert_allclose(read_reference(tmp_path / "out" / "drive").geodetic, read_reference(drive).geodetic)


def test_convert_changes_no_input_and_leaves_nothing_half_written(drive, tmp_path, capsys):
    before = {path: path.read_bytes() for path in drive.iterdir()}
    assert main(["convert", str(drive / "imu.csv"), "--out", str(drive)]) == 2
    assert main(["convert", str(drive), "--to", "rosbag2", "--out", str(tmp_path)]) == 2
    late = ["--set", "wheel.time_offset_s=3e9"]
    assert main(["convert", str(drive), "--to", "rosbag2", "--out", str(tmp_path / "new" / "bag"), *late]) == 2
    errors = capsys.readouterr().err
    assert all(cause in errors for cause in ("would change the input", "is not empty", "cannot hold the stamp"))
    assert list(tmp_path.iterdir()) == [drive]
    assert {path: path.read_bytes() for path in drive.iterdir()} == before
