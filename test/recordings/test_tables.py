"""Tables as people have them, read through the one entry point."""

import gzip
import math
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ins_aided.errors import InputError
from ins_aided.recordings import text
from ins_aided.recordings.contents import UnrecognisedError
from ins_aided.recordings.load import load_recording
from ins_aided.settings import Settings
from ins_aided.settings.files import changed

G = 9.80665
START_NS = 1_752_003_258_499_000_000  # 2025-07-08 19:34:18.499 UTC
STAMPS_NS = [START_NS + 10_000_000 * row for row in range(300)]
VALUES = np.random.default_rng(0).normal((0, 0, 0, 0, 0, 9.8), 0.1, (300, 6)).round(6)
NAMES = "gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"


def load(*paths, given=None, **more):
    return load_recording(paths, changed(Settings(), given or {}), **more)


def table(path, header="t," + NAMES, time=lambda ns: f"{ns // 10**9}.{ns % 10**9:09d}", scale=1.0, rows=slice(None)):
    lines = [
        ",".join((time(ns), *map(repr, row))) for ns, row in zip(STAMPS_NS, (VALUES * scale).tolist(), strict=True)
    ]
    path.write_text("\n".join([header] * bool(header) + lines[rows]) + "\n")
    return path


def iso(stamp_ns, hours=0):
    moment = datetime.fromtimestamp(0, timezone(timedelta(hours=hours))) + timedelta(microseconds=stamp_ns // 1000)
    return moment.isoformat(timespec="milliseconds")


def assert_clean(loaded, stamps_ns=STAMPS_NS):
    imu = loaded.recording.imu
    assert imu.stamps_ns.tolist() == stamps_ns
    assert_allclose(np.hstack((imu.gyro, imu.accel)), VALUES, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "time"),
    [
        ("timestamp", str),
        ("time", lambda ns: str(ns // 1000)),
        ("time", lambda ns: str(ns // 10**6)),
        ("Time (µs)", lambda ns: str(ns // 1000)),
        ("time", iso),
        ("time", lambda ns: iso(ns, hours=-7)),
        ("UTC", lambda ns: iso(ns).replace("T", " ").replace("+00:00", "Z")),
        ("Date,Time", lambda ns: iso(ns)[:23].replace("T", ",")),
        ("sec,nanosec", lambda ns: f"{ns // 10**9},{ns % 10**9}"),
        ("%time,field.header.stamp", lambda ns: f"{ns + 77},{ns}"),
    ],
)
def test_every_way_to_write_the_time_gives_the_same_stamps(tmp_path, name, time):
    assert_clean(load(table(tmp_path / "log.csv", f"{name},{NAMES}", time)))


def test_a_time_of_day_goes_on_over_midnight(tmp_path):
    path = table(tmp_path / "log.csv", time=lambda ns: iso(ns - START_NS - 10**9)[11:23])
    assert_clean(load(path), [ns - START_NS + 86_399 * 10**9 for ns in STAMPS_NS])


def test_a_counter_from_start_up_needs_its_unit(tmp_path):
    for per_tick_ns, zero, unit in ((10**6, 5000, "ms"), (1, 17 * 10**11, "ns")):  # the second looks like Unix ms
        path = table(tmp_path / "log.csv", time=lambda ns, n=per_tick_ns, zero=zero: str((ns - START_NS) // n + zero))
        with pytest.raises(InputError, match=rf"recording\.time_unit.*{unit}"):
            load(path)
        loaded = load(path, given={"recording.time_unit": unit})
        assert_clean(loaded, [ns - START_NS + zero * per_tick_ns for ns in STAMPS_NS])


def test_a_rate_beyond_the_limit_is_refused(tmp_path):
    with pytest.raises(InputError, match="limits are 1 Hz and 50 kHz"):
        load(table(tmp_path / "log.csv", time=lambda ns: str((ns - START_NS) / 1e12)))


@pytest.mark.parametrize(
    ("gyro", "accel"),
    [("gyro_{} (deg/s)", "accel_{} (g)"), ("Gyroscope {} [°/s]", "Accelerometer {} [G]"), ("g{}_dps", "a{}_g")],
)
def test_units_in_the_header_are_applied_once(tmp_path, gyro, accel):
    header = ",".join(["t", *map(gyro.format, "xyz"), *map(accel.format, "xyz")])
    path = table(tmp_path / "log.csv", header, scale=np.repeat((180 / math.pi, 1 / G), 3))
    loaded = load(path, given={"imu.gyro_unit": "deg/s", "imu.accel_unit": "g", "imu.mag_unit": "uT"})
    assert_clean(loaded)
    units = loaded.settings.imu
    assert (units.gyro_unit, units.accel_unit, units.mag_unit) == ("rad/s", "m/s^2", "uT")


@pytest.mark.parametrize(("unit", "value"), [("uT", 50), ("μT", 50), ("gauss", 0.5), ("mG", 500), ("a.u.", 1)])
def test_a_field_in_any_unit_becomes_tesla(tmp_path, unit, value):
    path = tmp_path / "log.csv"
    path.write_text(f"t,mag_x ({unit}),mag_y ({unit}),mag_z ({unit})\n0,0,0,{value}\n")
    assert_allclose(load(path, needs_imu=False).recording.magnetic_fields[0].field_t, (0, 0, 50e-6))
    with pytest.raises(InputError, match="holds no gyro and accelerometer samples, only magnetometer"):
        load(path)


def test_units_that_the_file_does_not_state_are_left_to_the_settings(tmp_path):
    loaded = load(table(tmp_path / "log.csv"), given={"imu.gyro_unit": "deg/s"})
    assert_clean(loaded)
    assert loaded.settings.imu.gyro_unit == "deg/s"


@pytest.mark.parametrize("header", ["", "Zeit,a,b,c,d,e,f"])
def test_unnamed_columns_are_refused_with_the_setting_that_names_them(tmp_path, header):
    path = table(tmp_path / "log.txt", header)
    with pytest.raises(UnrecognisedError, match=f"recording.columns=t,{NAMES}") as refusal:
        load(path)
    assert_clean(load(path, given={"recording.columns": "t,lat,lon;" + refusal.value.columns}))
    with pytest.raises(InputError, match="did you mean 'gyro_x'"):
        load(path, given={"recording.columns": "t," + NAMES.replace("gyro_x", "gyrro_x")})


@pytest.mark.parametrize("block", [3, 64, 1000])
def test_the_result_does_not_depend_on_where_blocks_end(tmp_path, monkeypatch, block):
    path = table(tmp_path / "log.csv")
    path.write_bytes(
        (path.read_text() + "17520").replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-16")
    )
    monkeypatch.setattr(text, "_BLOCK", block)
    loaded = load(path)
    assert_clean(loaded)
    assert "line 302: the last line looks cut" in loaded.notes[0]


def test_a_cut_gzip_file_is_read_as_far_as_it_goes(tmp_path):
    packed = gzip.compress(table(tmp_path / "log.csv").read_bytes())
    (tmp_path / "cut").write_bytes(packed[: len(packed) // 2])
    loaded = load(tmp_path / "cut")
    assert len(loaded.recording.imu) > 120
    assert_array_equal(loaded.recording.imu.accel, VALUES[: len(loaded.recording.imu), 3:])
    assert "cut short" in loaded.notes[0]


def test_parts_are_joined_and_offsets_applied(tmp_path):
    first, second = table(tmp_path / "a.csv", rows=slice(100)), table(tmp_path / "b.csv", rows=slice(100, None))
    (tmp_path / "gps.csv").write_text("time,Latitude,Longitude,speed (km/h),course\n5,45,9,36,90\n")
    loaded = load(second, tmp_path / "gps.csv", first, given={"imu.time_offset_s": -1, "gnss.time_offset_s": 18})
    assert_clean(loaded, [ns - 10**9 for ns in STAMPS_NS])
    (velocity,) = loaded.recording.gnss_velocities
    assert loaded.recording.fixes[0].stamp_ns == velocity.stamp_ns == 23 * 10**9
    assert_allclose(velocity.velocity_enu_m_s, (10, 0, math.nan), atol=1e-12)
    assert not loaded.recording.wheel_speeds
    assert loaded.settings == Settings()
    with pytest.raises(InputError, match=r"both a\.csv and b\.csv"):
        load(tmp_path)


def test_sensors_that_share_rows_get_their_own_offsets(tmp_path):
    (tmp_path / "log.csv").write_text(f"t,{NAMES},wheel_speed\n0,0,0,0,0,0,9.8,3\n")
    recording = load(tmp_path / "log.csv", given={"imu.time_offset_s": 1, "wheel.time_offset_s": 5}).recording
    assert (recording.imu.stamps_ns[0], recording.wheel_speeds[0].stamp_ns) == (10**9, 5 * 10**9)


def test_a_fix_repeated_in_the_imus_rows_counts_once(tmp_path):
    rows = "".join(f"{row / 100},0,0,0,0,0,9.8,{45 + row // 10 * 1e-5},9\n" for row in range(30))
    (tmp_path / "log.csv").write_text(f"t,{NAMES},lat,lon\n{rows}")
    assert [fix.stamp_ns for fix in load(tmp_path / "log.csv").recording.fixes] == [0, 10**8, 2 * 10**8]


@pytest.mark.parametrize("name", ["imu.csv", "log.csv"])
def test_the_reference_is_opened_only_when_asked_for(tmp_path, name):
    table(tmp_path / name)
    (tmp_path / "truth.csv").write_text("t,lat,lon,alt\n0,40,5,bad\n")
    assert not load(tmp_path).recording.fixes
    with pytest.raises(InputError, match=r"truth\.csv, line 2"):
        load(tmp_path, with_reference=True)


def test_euroc(tmp_path):
    (tmp_path / "mav0" / "imu0").mkdir(parents=True)
    names = [f"w_RS_S_{axis} [rad s^-1]" for axis in "xyz"] + [f"a_RS_S_{axis} [m s^-2]" for axis in "xyz"]
    table(tmp_path / "mav0" / "imu0" / "data.csv", ",".join(["#timestamp [ns]", *names]), str)
    assert_clean(load(tmp_path))


@pytest.mark.parametrize("line", ["1" + " " * 60_000 + "x", "1," * 30_000, "( " * 30_000, '"' * 60_000], ids=range(4))
def test_a_file_of_long_odd_lines_is_refused(tmp_path, line):
    (tmp_path / "log").write_text(f"{line}\n" * 20)
    with pytest.raises(UnrecognisedError, match="no line names the columns"):
        load(tmp_path / "log")


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_table_is_read_or_refused(tmp_path, seed):
    random, path = (
        np.random.default_rng(seed),
        table(tmp_path / "log.csv", time=iso if seed % 2 else str, rows=slice(12)),
    )
    whole, outcomes = path.read_bytes(), set()
    for _ in range(60):
        damaged = bytearray(whole)
        for place in random.integers(len(whole), size=random.integers(1, 4)):
            damaged[place] = random.choice(list(b',;"\n\0\xff#e9(: '))
        path.write_bytes(damaged)
        try:
            assert 9 <= len(load(path).recording.imu) <= 13
            outcomes.add("read")
        except InputError as error:
            assert str(path) in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
