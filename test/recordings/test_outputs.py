import errno
import os
import re

import numpy as np
import pytest

from ins_aided.errors import InputError
from ins_aided.recordings.outputs import STAMP, format_table, write_together


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def test_each_column_has_its_format_and_nan_is_an_empty_cell():
    columns = {
        "lat": (np.array((np.nan, 1.256)), "%.2f"),
        "up": (np.array((-1e-7, np.inf)), "%g"),
        "stationary": (np.array((True, False)), "%d"),
    }
    assert format_table(columns) == "lat,up,stationary\n,-1e-07,1\n1.26,inf,0\n"


def test_stamps_are_written_to_the_nanosecond():
    stamps_ns = np.array((-1_500_000_000, -1, 0, 1_700_000_000_123_456_789))
    expected = ["t", "-1.500000000", "-0.000000001", "0.000000000", "1700000000.123456789"]
    assert format_table({"t": (stamps_ns, STAMP)}).split() == expected


def test_a_table_without_rows_keeps_its_header():
    assert format_table({"t": (np.empty(0, np.int64), STAMP), "x": (np.empty(0), "%f")}) == "t,x\n"


def test_columns_of_unequal_length_are_not_truncated():
    with pytest.raises(ValueError, match="must match"):
        format_table({"a": (np.zeros(2), "%f"), "b": (np.zeros(1), "%f")})


def test_the_folder_is_made_and_only_the_named_files_are_replaced(tmp_path):
    folder = tmp_path / "new" / "deeper"
    write_together(folder, {"a": "old", "b": "kept"})
    write_together(folder, {"a": "new"})
    assert contents(folder) == {"a": "new", "b": "kept"}


def fail_on_second_file(monkeypatch, error):
    outcomes = iter((None, error))

    def fsync(_):
        if outcome := next(outcomes):
            raise outcome

    monkeypatch.setattr(os, "fsync", fsync)


def test_a_full_disk_leaves_the_earlier_outputs(tmp_path, monkeypatch):
    write_together(tmp_path, {"a": "old", "b": "old"})
    fail_on_second_file(monkeypatch, OSError(errno.ENOSPC, "No space left on device"))
    with pytest.raises(InputError, match=r"/b: cannot be written \(No space left on device\); free some space"):
        write_together(tmp_path, {"a": "new", "b": "new"})
    assert contents(tmp_path) == {"a": "old", "b": "old"}


def test_an_interruption_leaves_nothing(tmp_path, monkeypatch):
    fail_on_second_file(monkeypatch, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        write_together(tmp_path / "new" / "deeper", {"a": "new", "b": "new"})
    assert list(tmp_path.iterdir()) == []


def test_a_folder_in_a_files_place_stops_all_files(tmp_path):
    (tmp_path / "b").mkdir()
    with pytest.raises(InputError, match="/b: cannot be written"):
        write_together(tmp_path, {"a": "new", "b": "new"})
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("out", ["file", "file/below"])
def test_a_file_in_the_folders_place_is_named(tmp_path, out):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match=re.escape(f"{tmp_path / out}: cannot be written")):
        write_together(tmp_path / out, {"a": "new"})
    assert contents(tmp_path) == {"file": "mine"}
