"""Numbers and stamps in long tables are read and written without loss."""

import numpy as np
import pytest

from ins_aided.errors import InputError
from ins_aided.recordings.drive_folder import read_drive
from ins_aided.recordings.outputs import STAMP, format_rows
from ins_aided.recordings.times import exact_stamps_ns

HEADER = "t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n"


@pytest.mark.parametrize("form", ["%r", "%.12g", "%+.3E", "%.25f"])
def test_reading_gives_the_nearest_double(tmp_path, form):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(500, 6)) * 10.0 ** rng.integers(-30, 30, (500, 6))
    cells = [[form % value for value in row] for row in values.tolist()]
    (tmp_path / "imu.csv").write_text(HEADER + "".join(f"{t},{','.join(row)}\n" for t, row in enumerate(cells)))
    imu = read_drive(tmp_path).imu
    assert np.hstack((imu.gyro, imu.accel)).tolist() == [list(map(float, row)) for row in cells]


@pytest.mark.parametrize(
    ("numbers", "unit_ns", "expected"),
    [
        (["1751000000.01", "1751000000.02"], 10**9, [1751000000_010000000, 1751000000_020000000]),
        (
            ["1751000000.1", "1751000000.11", "1751000001"],
            10**9,
            [17510000001 * 10**8, 175100000011 * 10**7, 1751000001 * 10**9],
        ),
        (["1751000000123.456789"], 10**6, [1751000000_123456789]),
        (["1751000000.1234567896"], 10**9, [1751000000_123456790]),
        (["1.751000001e9"], 10**9, [1751000001 * 10**9]),
        (["-1751000000.5", " 1751000000.5"], 10**9, [-17510000005 * 10**8, 17510000005 * 10**8]),
        (["1751000000.5 "], 10**9, [17510000005 * 10**8]),
    ],
)
def test_every_spelling_of_a_stamp_is_exact(numbers, unit_ns, expected):
    assert exact_stamps_ns(numbers, unit_ns).tolist() == expected


@pytest.mark.parametrize("stamp", ["{}.{:09d}", "{}{:09d}", "{}.{:09d}000"])
def test_a_long_file_keeps_unix_times_to_the_nanosecond(tmp_path, stamp):
    stamps_ns = 1_751_000_000_123_456_789 + 10_000_001 * np.arange(3000)
    rows = (stamp.format(*divmod(stamp_ns, 10**9)) + ",0.1,0,0,0,0,9.8\n" for stamp_ns in stamps_ns.tolist())
    (tmp_path / "imu.csv").write_text(HEADER + "".join(rows))
    assert np.array_equal(read_drive(tmp_path).imu.stamps_ns, stamps_ns)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("250.0,0.1,0,x,0,0,9.8", ", column 'gyro_z'"),
        ("250.0,0.1,0,0,0,9.8", ": 6 cells"),
        ("250.0,0.1,0,0,0,0,9,8", ": 8 cells"),
    ],
)
def test_a_bad_row_deep_in_a_long_file_is_named(tmp_path, row, message):
    rows = [f"{row / 100},0.1,0,0,0,0,9.8\n" for row in range(30_000)]
    rows[25_000] = row + "\n"
    (tmp_path / "imu.csv").write_text(HEADER + "".join(rows))
    with pytest.raises(InputError, match=f"line 25002{message}"):
        read_drive(tmp_path)


def test_writing_stamps_and_missing_values():
    stamps_ns = np.array([-1_500_000_000, -5, 0, 1_751_000_000_123_456_789])
    assert format_rows([(stamps_ns, STAMP), (np.full(4, -np.nan), "%.4f"), (np.ones(4), "%.0f")]).split() == [
        "-1.500000000,,1",
        "-0.000000005,,1",
        "0.000000000,,1",
        "1751000000.123456789,,1",
    ]
