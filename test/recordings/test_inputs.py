"""The declarations of the inputs, and what follows from them."""

import pickle
from dataclasses import fields

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ins_aided.errors import InputError
from ins_aided.recordings.inputs import INPUTS, Input
from ins_aided.recordings.recording import Recording
from ins_aided.recordings.tables.streams import read_input_table
from ins_aided.sensors.protocols.columns import NAMES
from ins_aided.settings import Settings


@pytest.mark.parametrize("each", INPUTS, ids=lambda each: each.field)
def test_a_declaration_is_consistent(each):
    row = np.array([1.0 if name == "approximate" else place + 2.0 for place, name in enumerate(each.columns)])
    reading = pickle.loads(pickle.dumps(each.reading_of))(7, row)
    assert (type(reading), reading.stamp_ns, list(each.row_of(reading))) == (each.kind, 7, row.tolist())
    assert set(each.columns) <= set(NAMES)
    assert getattr(Settings(), each.clock).time_offset_s == 0.0


def test_every_field_of_a_recording_is_declared():
    assert {field.name for field in fields(Recording)} == {"imu", *(each.field for each in INPUTS)}


def read_new(folder, text, *column_groups):
    (path := folder / "new.csv").write_text(text)
    new = Input("new", tuple, "news", "news", "imu", path.name, column_groups, tuple, lambda _, row: row)
    return read_input_table(path, [new], Settings().recording).streams["new"]


def test_a_new_input_is_read_by_its_declaration(tmp_path):
    series = read_new(tmp_path, "Time;Yaw\n1,5;90\n", ("yaw",))
    assert (series.stamps_ns.tolist(), series.values.tolist()) == ([1_500_000_000], [[np.pi / 2]])
    series = read_new(tmp_path, "t,yaw,y,x\n1,180,3,2\n", ("x", "y", "yaw"), ("sigma_h",))
    assert_allclose(series.values, [[2, 3, np.pi, np.nan]])


def test_a_new_input_needs_its_first_columns(tmp_path):
    with pytest.raises(InputError, match="column 'yaw'"):
        read_new(tmp_path, "t,x,y\n1,2,3\n", ("x", "y", "yaw"))
