"""The kernels that read and write numbers, against Python's own float and printf."""

import numpy as np
import pytest

from ins_aided.errors import InputError
from ins_aided.recordings.drive_folder import read_drive
from ins_aided.recordings.number_reading import plain_numbers
from ins_aided.recordings.number_writing import format_stamped_rows

pytest.importorskip("numba")
HEADER = "t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n"


def of_many_sizes(seed, count, powers):
    rng = np.random.default_rng(seed)
    return rng.normal(size=count) * 10.0 ** rng.integers(*powers, count)


@pytest.mark.parametrize("form", ["%r", "%.12g", "%.9f", "%+.3E", "%.18e", "%.25f", "%.0f"])
def test_reading_gives_the_nearest_double(form):
    cells = [form % value for value in of_many_sizes(1, 30_000, (-30, 30)).tolist()]
    rows = [",".join(cells[first : first + 3]) for first in range(0, len(cells), 3)]
    assert plain_numbers(rows, ",", 3).values.tobytes() == np.array(list(map(float, cells))).tobytes()


def test_reading_ties_and_odd_spellings():
    cells = ["9007199254740993", "9007199254740995", "4503599627370496.5", "4503599627370497.50000000001", "-0.0"]
    cells += [".5", "5.", "007", "1e999", "1e-999", "0e0", "9223372036854775807", "1e99999999999999999999"]
    assert plain_numbers(cells, ",", 1).values.tobytes() == np.array(list(map(float, cells))).tobytes()
    assert np.isnan(plain_numbers([";1;"], ";", 3).values).tolist() == [[True, False, True]]


@pytest.mark.parametrize(
    "row", ["1", "1,2,3", "1,-", "1,.", "1,e5", "1,2e", "1,2e+", "1,2.3.4", "1, 2", "1,nan", "1,2²", "1,--2", '1,"2"']
)
def test_any_other_row_is_left_to_the_careful_reader(row):
    assert plain_numbers([row, "1,2"], ",", 2) is None
    assert plain_numbers(["1,2", row], ",", 2) is None


@pytest.mark.parametrize("stamp", ["{}.{:09d}", "{}{:09d}", "{}.{:09d}000"])
def test_a_long_file_keeps_unix_times_to_the_nanosecond(tmp_path, stamp):
    stamps_ns = 1_751_000_000_123_456_789 + 10_000_001 * np.arange(3000)
    rows = (stamp.format(*divmod(stamp_ns, 10**9)) + ",0.1,0,0,0,0,9.8\n" for stamp_ns in stamps_ns.tolist())
    (tmp_path / "imu.csv").write_text(HEADER + "".join(rows))
    assert np.array_equal(read_drive(tmp_path).imu.stamps_ns, stamps_ns)


def test_a_bad_cell_deep_in_a_long_file_is_named(tmp_path):
    rows = [f"{row / 100},0.1,0,0,0,0,9.8\n" for row in range(30_000)]
    rows[25_000] = "250.0,0.1,0,x,0,0,9.8\n"
    (tmp_path / "imu.csv").write_text(HEADER + "".join(rows))
    with pytest.raises(InputError, match="line 25002, column 'gyro_z'"):
        read_drive(tmp_path)


def assert_as_printf(values, form):
    stamps_ns = np.arange(len(values))
    written = format_stamped_rows(stamps_ns, np.array(values)[:, None], [form]).splitlines()
    assert [line.partition(",")[2] for line in written] == [form % value for value in values]


@pytest.mark.parametrize("form", ["%.9f", "%.4f", "%.0f", "%.4g"])
def test_writing_gives_printf_s_bytes(form):
    assert_as_printf(of_many_sizes(2, 20_000, (-14, 3)).tolist(), form)
    halves = [(digits + 0.5) / 10**power for digits in (0, 1, 2, 999, 1234, 9998) for power in range(10)]
    edges = [0.0, -0.0, 1.0, 1000.0, 1e-4, 1e-5, 9.9995, 9.99951, 0.99996e-4, 0.125, 0.375, *halves]
    assert_as_printf(edges + np.nextafter(edges[2:], 0.0).tolist() + np.nextafter(edges[2:], 1e9).tolist(), form)
    for unusual in (9999.5, 1e17, -1e300, 1e-40, np.inf):
        assert_as_printf([1.0, unusual], form)


def test_writing_stamps_and_missing_values():
    stamps_ns = np.array([-1_500_000_000, -5, 0, 1_751_000_000_123_456_789])
    assert format_stamped_rows(stamps_ns, np.array([[np.nan, 1.0]] * 4), ["%.4f", "%.0f"]).split() == [
        "-1.500000000,,1",
        "-0.000000005,,1",
        "0.000000000,,1",
        "1751000000.123456789,,1",
    ]
