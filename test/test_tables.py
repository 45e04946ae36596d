"""Tables and exports as people have them, read through the one entry point."""

import csv
import gzip
import math
import shutil
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ins_aided.errors import InputError
from ins_aided.recordings import text
from ins_aided.recordings.contents import UnrecognisedError
from ins_aided.recordings.drive_folder import read_drive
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


def test_kitti(tmp_path):
    names = "lat lon alt roll pitch yaw vn ve vf vl vu ax ay az af al au wx wy wz wf wl wu accuracy a b c d e f"
    field = {name: place / 100 for place, name in enumerate(names.split())}
    (tmp_path / "oxts" / "data").mkdir(parents=True)
    (tmp_path / "oxts" / "timestamps.txt").write_text(
        "".join(f"2011-09-26 13:02:2{5 + n // 2}.{n % 2 * 5}64389445\n" for n in range(3))
    )
    for row in range(3):
        (tmp_path / "oxts" / "data" / f"{row:010d}.txt").write_text(" ".join(map(str, field.values())))
    assert load(tmp_path).reference is None
    loaded = load(tmp_path, with_reference=True)
    imu, (velocity, _) = loaded.recording.imu, loaded.recording.gnss_velocities
    assert imu.stamps_ns[0] == 1_317_042_145_064_389_445
    found = *imu.gyro[0], *imu.accel[0], *velocity.velocity_enu_m_s, *loaded.reference.roll_pitch_yaw_rad[2]
    assert list(found) == [field[name] for name in "wx wy wz ax ay az ve vn vu roll pitch yaw".split()]
    assert loaded.recording.fixes[0].place == pytest.approx((0, math.radians(0.01), 0.02))


def test_rtklib_weeks_and_dates_agree(tmp_path):
    header = "% program : RTKPOST\n%  {} latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m)\n"
    for system, time in (
        ("GPST", "2374 243276.499"),
        ("GPST", "2025/07/08 19:34:36.499"),
        ("UTC", "2025/07/08 19:34:18.499"),
    ):
        (tmp_path / "a.pos").write_text(header.format(system) + f"{time} 40 -105 1600 1 9 0.1 0.2 0.3\n{time} 4")
        (fix,) = load(tmp_path / "a.pos", needs_imu=False).recording.fixes
        assert (fix.stamp_ns, *fix.sigma_enu_m) == (START_NS, 0.2, 0.1, 0.3)


def test_the_raw_logger_gives_the_drive_that_was_made_of_it(data, drives):
    with pytest.raises(UnrecognisedError) as refusal:
        load(data / "devices" / "raw_logger")
    assert refusal.value.columns == "accel_x_g,accel_y_g,accel_z_g,gyro_x,gyro_y,gyro_z,t_ms"
    raw = load(data / "devices" / "raw_logger", given={"recording.columns": refusal.value.columns}).recording
    drive = read_drive(drives / "colorado_rtk")
    # The drive lacks the logger's first row.
    assert_allclose(raw.imu.accel[1:1000] * (-1, -1, 1), drive.imu.accel[:999], atol=1e-5)
    assert_allclose(np.radians(raw.imu.gyro[1:1000]) * (-1, -1, 1), drive.imu.gyro[:999], atol=1e-7)
    assert raw.imu.stamps_ns[0] == 261_906_000_000
    assert raw.fixes[0].stamp_ns == START_NS - 18 * 10**9
    assert_allclose(
        [(*f.place, *f.sigma_enu_m) for f in raw.fixes], [(*f.place, *f.sigma_enu_m) for f in drive.fixes], 1e-5
    )
    assert_allclose(*([each.velocity_enu_m_s for each in one.gnss_velocities] for one in (raw, drive)))


def test_xsens_exports(data):
    stated = {"MT_012005D6_031-000_00B421AF.txt": 100, "data_xsens.txt": 50}
    paths = sorted((data / "devices" / "xsens_text").iterdir())
    assert len(paths) == 6
    for path in paths:
        if path.name not in stated:
            with pytest.raises(InputError, match=r"recording\.rate_hz"):
                load(path)
        recording = load(path, given={} if path.name in stated else {"recording.rate_hz": 40}).recording
        lines = [line for line in path.read_text().splitlines() if not line.startswith("//")]
        rows = list(csv.DictReader(lines, delimiter=next(mark for mark in "\t,;" if mark in lines[0])))
        assert set(np.diff(recording.imu.stamps_ns)) == {10**9 // stated.get(path.name, 40)}
        for name, found in (("Gyr", recording.imu.gyro), ("Acc", recording.imu.accel)):
            assert_array_equal(found, [[float(row[f"{name}_{axis}"]) for axis in "XYZ"] for row in rows])


def test_xsens_counters_show_lost_rows_and_wrap(tmp_path):
    header = "// Update Rate: 100.0Hz\nPacketCounter,SampleTimeFine,Acc_X,Acc_Y,Acc_Z,Gyr_X,Gyr_Y,Gyr_Z\n"
    for fine in (("", "", ""), (2**32 - 100, 0, 200)):
        rows = "".join(f"{count},{tick},0,0,9,0,0,0\n" for count, tick in zip((65535, 0, 2), fine, strict=True))
        (tmp_path / "a.txt").write_text(header + rows)
        assert np.diff(load(tmp_path / "a.txt").recording.imu.stamps_ns).tolist() == [10**7, 2 * 10**7]


def test_a_phones_files_are_joined_and_agree_with_each_other(data):
    recording = load(data / "devices" / "phone").recording
    imu = recording.imu
    assert imu.stamps_ns[0] == 1699734109846237400
    assert_allclose(imu.gyro[0], (0.0621393, -0.1685160, 0.0007491), atol=1e-7)
    assert_allclose(recording.magnetic_fields[0].field_t, (215.7994e-6, 71.0795e-6, -583.3561e-6), rtol=1e-5)
    assert np.median(np.linalg.norm(imu.accel, axis=1)) == pytest.approx(9.8, abs=0.2)
    assert imu.accel[0, 2] > 9.0  # it starts face up

    def agreement(accel):
        """Gravity turns against the phone; the hand's own acceleration keeps this below 1."""
        turned = -np.cross(imu.gyro, accel).cumsum(axis=0)
        return np.corrcoef((turned[50:] - turned[:-50]).ravel(), (accel[50:] - accel[:-50]).ravel())[0, 1]

    wrong = [imu.accel[:, ::-1], *(imu.accel * signs for signs in 1 - 2 * np.eye(3))]
    assert agreement(imu.accel) > 0.8 > max(map(agreement, wrong))


@pytest.mark.parametrize(("platform", "sign"), [("android", 1), ("ios", -1)])
def test_gravity_is_added_back_to_a_phones_acceleration(tmp_path, platform, sign):
    for name, z in (("Accelerometer", 0.5 * sign), ("Gravity", 9.8 * sign), ("Gyroscope", 0.1)):
        (tmp_path / f"{name}.csv").write_text(f"time,seconds_elapsed,z,y,x\n{START_NS},0,{z},0,0\n")
    (tmp_path / "Metadata.csv").write_text(f"version,platform\n2,{platform}\n")
    assert_allclose(load(tmp_path).recording.imu.accel, [(0, 0, 10.3)])
    (tmp_path / "Gravity.csv").unlink()
    with pytest.raises(InputError, match="removed gravity"):
        load(tmp_path)


def test_the_attitude_recordings(data, tmp_path):
    xio = load(shutil.copy(data / "attitude" / "xio_sensor_data.csv", tmp_path / "no_suffix")).recording
    assert np.linalg.norm(np.mean([each.field_t for each in xio.magnetic_fields[:900]], axis=0)) == pytest.approx(
        43.6e-6, 0.01
    )
    broad = load(data / "attitude" / "broad_33_magnet.csv.gz", with_reference=True)
    x, y, z = broad.recording.imu.accel[:2800].mean(axis=0)
    level = np.nanmean(broad.reference.roll_pitch_yaw_rad[:2800, :2], axis=0)
    assert_allclose(np.degrees(level), np.degrees((math.atan2(y, z), math.atan2(-x, math.hypot(y, z)))), atol=0.3)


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
