import csv
import gzip
import math
import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ins_aided.errors import InputError
from ins_aided.recordings.drive_folder import read_drive, read_reference, write_drive
from ins_aided.sensors.samples import GnssVelocity, MagneticField
from ins_aided.simulation import Gnss, Leg, Magnetometer, Scenario, Wheel, simulate

IMU = """t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z
-0.01,0.1,0.2,0.3,1.5,-2.5,9.801
0.00,1e-3,0.5,0.6,1.6,-2.6,9.802
0.01,0.7,0.8,0.9,1.7,-2.7,9.803
"""
HEADER, ROWS = IMU.split("\n", 1)
NAN = math.nan


def drive(folder, imu=IMU, **others):
    for name, content in {"imu": imu, **others}.items():
        (folder / f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def each_row(change):
    return "".join(",".join(change(line.split(","))) + "\n" for line in IMU.splitlines())


DIALECTS = {
    "clean": IMU,
    **{name: IMU.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Messfahrt bei 5 °C\n" + IMU).encode("cp1252"),
    "crlf": IMU.replace("\n", "\r\n"),
    "cr": IMU.replace("\n", "\r"),
    "semicolons": IMU.replace(",", ";"),
    "decimal commas": IMU.replace(",", ";").replace(".", ","),
    "quoted decimal commas": each_row(lambda cells: [f'"{cell.replace(".", ",")}"' for cell in cells]),
    "tabs": IMU.replace(",", "\t"),
    "spaces": IMU.replace(",", "   "),
    "padding": IMU.replace(",", " , "),
    "quotes": each_row(lambda cells: [f'"{cell}"' for cell in cells]),
    "title": "Drive 7, t in seconds\n\n" + IMU,
    "commented header": "# " + IMU + "# end of log\n",
    "blank rows": IMU.replace("\n", "\n\n,,,,,,\n"),
    "a rule below the header": f"{HEADER}\n-,-,-,-,-,-,-\n{ROWS}",
    "trailing delimiters": IMU.replace("\n", ",\n"),
    "column order": each_row(reversed),
    "letter case": HEADER.upper().replace("_", " ") + "\n" + ROWS,
    "extra column": each_row(lambda cells: ["note", *cells]),
    "extra quoted column": each_row(lambda cells: ['"left, then right"', *cells]),
    "quoted line ends": each_row(lambda cells: [*cells, '"one, ""two""\r\n3,4\n"']),
    "stray quotes": each_row(lambda cells: [*cells, '"open']),
    "gzip": gzip.compress(IMU.encode("utf-16")),
    "other names": "Time,gx,gy,gz,Acc X,Acc Y,Acc Z\n" + ROWS,
    "a row of units": f"{HEADER}\ns,rad/s,rad/s,rad/s,m/s²,m/s²,m/s²\n{ROWS}".encode("cp1252"),
    "a comment that names the columns": "# t gyro_x gyro_y gyro_z accel_x accel_y accel_z follow\n" + IMU,
    "a repeated header": IMU.replace("0.01,0.7", HEADER + "\n0.01,0.7"),
    "no final line end": IMU.rstrip(),
    "zeros after a power cut": IMU + "\0" * 100,
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_same_samples(tmp_path, dialect, caplog):
    imu = read_drive(drive(tmp_path, DIALECTS[dialect])).imu
    assert imu.stamps_ns.tolist() == [-10_000_000, 0, 10_000_000]
    assert imu.gyro.tolist() == [[0.1, 0.2, 0.3], [0.001, 0.5, 0.6], [0.7, 0.8, 0.9]]
    assert imu.accel.tolist() == [[1.5, -2.5, 9.801], [1.6, -2.6, 9.802], [1.7, -2.7, 9.803]]
    assert not caplog.text


def test_a_last_line_cut_anywhere_is_dropped_and_reported(tmp_path, caplog):
    line = "0.02,0.1,0.2,0.3,1.8,-2.8,9.804"
    for length in range(1, len(line)):
        caplog.clear()
        assert len(read_drive(drive(tmp_path, IMU + line[:length])).imu) == 3, line[:length]
        assert "line 5" in caplog.text


@pytest.mark.parametrize(
    ("cells", "count"),
    [(("9.123456789", "9.123456789", "9.12345678"), 3), (("1.12345678e-05",) * 2 + ("1.12345678",), 2)],
)
def test_omitted_zeros_are_told_from_a_lost_exponent(tmp_path, cells, count):
    text = HEADER + "".join(f"\n{row},0,0,0,0,0,{cell}" for row, cell in enumerate(cells))
    assert len(read_drive(drive(tmp_path, text)).imu) == count


@pytest.mark.parametrize("limit_s", [1, 10**6, 10**7, 2 * 10**9])
@pytest.mark.parametrize("marks", [",.", ";,"])
def test_stamps_are_exact_and_keep_their_order(tmp_path, limit_s, marks):
    stamps_ns = np.random.default_rng(limit_s).integers(-limit_s * 10**9, limit_s * 10**9, 500).tolist()
    text = HEADER + "\n" + "".join(f"{Decimal(stamp).scaleb(-9)},0,0,0,0,0,9.8\n" for stamp in stamps_ns)
    assert read_drive(drive(tmp_path, text.translate(str.maketrans(",.", marks)))).imu.stamps_ns.tolist() == stamps_ns


@pytest.mark.parametrize("empty", ["", "NaN", "n/a"])
def test_faulty_samples_are_kept_for_the_engine_to_count(tmp_path, empty):
    text = f"{HEADER}\n1,{empty},{empty},{empty},inf,5,{empty}\n2,1,2,3,4,5,6\n3{f',{empty}' * 6}\n"
    imu = read_drive(drive(tmp_path, text)).imu
    assert imu.stamps_ns.tolist() == [10**9, 2 * 10**9, 3 * 10**9]
    expected = [[NAN, NAN, NAN, math.inf, 5, NAN], [1, 2, 3, 4, 5, 6], [NAN] * 6]
    assert_array_equal(np.hstack((imu.gyro, imu.accel)), expected)


@pytest.mark.parametrize("empty", ["", "NaN"])
def test_a_row_without_a_time_is_left_out_and_counted(tmp_path, empty, caplog):
    recording = read_drive(drive(tmp_path, IMU.replace("0.00,", f"{empty},"), wheel=f"t,speed\n{empty},1\n2,3\n"))
    assert recording.imu.stamps_ns.tolist() == [-10_000_000, 10_000_000]
    assert [wheel.speed_m_s for wheel in recording.wheel_speeds] == [3]
    assert "imu.csv: rows without a time are left out: 1, the first in line 3" in caplog.text


def test_gnss_is_in_radians_with_nan_for_what_is_not_given(tmp_path):
    gnss = "t,lat,lon,alt,vel_e,vel_n\n1,45,-90,,3,4\n2,0,0,0,,\n3,,,,,\n"
    recording = read_drive(drive(tmp_path, gnss=gnss))
    assert [fix.usable for fix in recording.fixes] == [True, False, False]
    assert_allclose(recording.fixes[0].place, (math.pi / 4, -math.pi / 2, NAN))
    assert_array_equal(recording.fixes[0].sigma_enu_m, (NAN, NAN, NAN))
    (velocity,) = recording.gnss_velocities
    assert_array_equal((velocity.stamp_ns, *velocity.velocity_enu_m_s), (10**9, 3, 4, NAN))


def test_the_reference_is_read_apart_from_the_drive(tmp_path):
    assert len(read_drive(drive(tmp_path, truth=b"\1\0\0\0\0\0\1")).imu) == 3
    reference = read_reference(drive(tmp_path, truth="t,lat,lon,alt,yaw\n2,-30,180,7,90\n"))
    assert_allclose(reference.geodetic, [(-math.pi / 6, math.pi, 7)])
    assert_allclose(reference.roll_pitch_yaw_rad, [(NAN, NAN, math.pi / 2)])
    assert np.isnan(reference.velocity_enu_m_s).all()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("imu", " \n", ": the file is empty"),
        ("imu", HEADER, ": has a header but no rows"),
        ("imu", ROWS, ": no line names the columns"),
        ("imu", b"\x89PNG\0\0\0\0\0\2\3", ": holds binary data"),
        ("imu", IMU.replace("gyro_y", "gyrro_y"), ", line 1: no column 'gyro_y'; the nearest is 'gyrro_y'"),
        ("imu", "Zeit" + IMU[1:], ": has no column of times"),
        ("imu", IMU.replace("gyro_x", "gyro_x (deg/s)"), ": 'gyro_y' has no unit, but the other axes have"),
        ("imu", IMU.replace("gyro_x", "gyro_x [LSB]"), ", line 1: the unit of 'gyro_x [LSB]' is not known"),
        (
            "imu",
            f"{HEADER}\n01/02/2024 10:00:00,0,0,0,0,0,9\n",
            ", line 2, column 't': '01/02/2024 10:00:00' is no ISO",
        ),
        ("imu", IMU + "1" * 70_000, ", line 5: is longer than the limit"),
        ("imu", gzip.compress(IMU.encode())[:-8] + bytes(8), ": the packed data are damaged"),
        ("imu", "t,accel_x,accel_y,accel_z\n0,0,0,9\n", ": has no columns gyro_x"),
        ("imu", each_row(lambda cells: [*cells, cells[1]]), ", line 1: two columns are named 'gyro_x'"),
        ("imu", "title\n\n" + IMU.replace("0.5", "high"), ", line 5, column 'gyro_y': 'high' is not a number"),
        ("imu", IMU.replace("0.5", "0_5"), ", line 3, column 'gyro_y': '0_5' is not a number"),
        ("imu", IMU.replace("0.00", "#DIV/0!"), ", line 3, column 't': '#DIV/0!' is not a number"),
        ("imu", IMU.replace("0.5,", ""), ", line 3: 6 cells where the header has 7"),
        ("imu", IMU.replace("0.5", "0,5"), ", line 3: 8 cells where the header has 7"),
        ("imu", re.sub(r"9\.80\d", "", IMU), ": column 'accel_z' holds no number"),
        ("imu", IMU.replace("0.00", "1700000000000"), ", line 3, column 't': 1.7e+12 is too large for seconds"),
        ("imu", f"{HEADER},mag_x,mag_y\n0,0,0,0,0,0,9,1,1\n", ", line 1: no column 'mag_z'"),
        ("gnss", "t,lat,lon,alt\n0,40,5,1\n\n1,-105,40,1\n", ", line 4, column 'lat': -105 is outside -90 to 90"),
        ("gnss", "t,lat,lon,alt\n0,40,1131.5,1\n", ", line 2, column 'lon': 1131.5 is outside"),
        ("gnss", "t;lat;lon;alt\n0;40,5;5,5;1.601\n", ": '1.601' (line 2, column 'alt') has a point but '40,5'"),
        ("gnss", "t,lat,lon,alt,vel_e\n0,40,5,1,0\n", ", line 1: no column 'vel_n'"),
        ("wheel", "t,speed\n,1\n,2\n", ": column 't' holds no number"),
    ],
)
def test_a_refusal_names_the_file_the_place_and_the_cause(tmp_path, name, content, message):
    with pytest.raises(InputError, match=re.escape(f"{tmp_path / name}.csv{message}")):
        read_drive(drive(tmp_path, **{name: content}))


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("mondy", "no such file or folder; did you mean 'monday'"),
        ("far/away", "no such file or folder"),
        ("monday/imu.csv", "is a file, not a drive folder"),
        (".", "has no imu.csv; give a drive folder within it"),
        ("friday", "has no imu.csv; the nearest is 'IMU_1.csv'"),
    ],
)
def test_a_wrong_path_gets_the_nearest_right_one(tmp_path, path, message):
    for file in (tmp_path / "monday" / "imu.csv", tmp_path / "friday" / "IMU_1.csv"):
        file.parent.mkdir()
        file.write_text(IMU)
    with pytest.raises(InputError, match=message):
        read_drive(tmp_path / path)


def test_nearly_right_optional_names_are_reported(tmp_path, caplog):
    read_drive(drive(tmp_path, f"{HEADER},mag_x_raw\n0,0,0,0,0,0,9,1\n", gps="t,lat,lon,alt\n"))
    assert "'mag_x_raw' is not used" in caplog.text
    assert "gps.csv: is not used" in caplog.text


@pytest.fixture(scope="module")
def simulated():
    return simulate(Scenario([Leg(2, 5, 30, 4)], gnss=Gnss(noise_m=1), wheel=Wheel(), magnetometer=Magnetometer()))


def test_a_written_drive_reads_back(tmp_path, simulated):
    recording, reference = simulated.recording, simulated.reference
    write_drive(tmp_path, recording, reference)
    found, found_reference = read_drive(tmp_path), read_reference(tmp_path)
    assert_array_equal(found.imu.stamps_ns, recording.imu.stamps_ns)
    assert_allclose((found.imu.gyro, found.imu.accel), (recording.imu.gyro, recording.imu.accel), rtol=1e-11)
    for read, written in zip(found.readings(), recording.readings(), strict=True):
        for name in written.__slots__:
            assert_allclose(getattr(read, name), getattr(written, name), rtol=1e-8)
    for name, values in vars(reference).items():
        assert_allclose(getattr(found_reference, name), values, rtol=1e-8)


def test_readings_with_stamps_of_their_own_are_written(tmp_path, simulated):
    velocity, field = GnssVelocity(123, np.array((1.0, 2.0, 3.0))), MagneticField(123, np.full(3, 1e-5))
    write_drive(tmp_path, replace(simulated.recording, gnss_velocities=[velocity], magnetic_fields=[field]))
    found = read_drive(tmp_path)
    assert len(found.fixes) == len(simulated.recording.fixes)
    assert [(each.stamp_ns, *each.velocity_enu_m_s) for each in found.gnss_velocities] == [(123, 1, 2, 3)]
    assert [each.stamp_ns for each in found.magnetic_fields] == [10_000_000]


def test_two_drives_are_not_mixed_in_one_folder(tmp_path, simulated):
    with pytest.raises(InputError, match=r"truth\.csv: belongs to another drive"):
        write_drive(drive(tmp_path, truth="mine"), simulated.recording)
    assert (tmp_path / "imu.csv").read_text() == IMU


@pytest.mark.parametrize("name", ["colorado_rtk", "comma_highway", "husky_lot"])
def test_real_drives_agree_with_the_standard_librarys_reader(drives, name, caplog):
    recording = read_drive(drives / name)
    imu, gnss = (list(csv.DictReader((drives / name / file).read_text().split())) for file in ("imu.csv", "gnss.csv"))
    assert recording.imu.stamps_ns.tolist() == [Decimal(row["t"]) * 10**9 for row in imu]
    assert recording.imu.gyro[:, 1].tolist() == [float(row["gyro_y"]) for row in imu]
    assert len(recording.magnetic_fields) == sum("mag_x" in row for row in imu)
    longitudes = [math.radians(float(row["lon"])) for row in gnss]
    assert_allclose([fix.place.longitude_rad for fix in recording.fixes], longitudes, rtol=1e-15)
    assert not caplog.text
