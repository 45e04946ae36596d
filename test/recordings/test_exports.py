"""The exports of data sets, receivers' tools, Xsens MT Manager and phones."""

import csv
import math
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ins_aided.errors import InputError
from ins_aided.recordings.contents import UnrecognisedError
from ins_aided.recordings.drive_folder import read_drive
from ins_aided.recordings.load import load_recording
from ins_aided.settings import Settings
from ins_aided.settings.files import changed

START_NS = 1_752_003_258_499_000_000  # 2025-07-08 19:34:18.499 UTC


def load(*paths, given=None, **more):
    return load_recording(paths, changed(Settings(), given or {}), **more)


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
    assert list(found) == [
        field[name] for name in ["wx", "wy", "wz", "ax", "ay", "az", "ve", "vn", "vu", "roll", "pitch", "yaw"]
    ]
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
