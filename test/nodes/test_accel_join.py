"""Gyros and accelerometers that come apart, at two rates."""

import numpy as np
import pytest

from ins_aided.nodes.accel_join import AccelJoin
from ins_aided.sensors.samples import NO_SAMPLES, ImuSamples

MS = 1_000_000


@pytest.mark.parametrize("late_ms", [-30, 0, 30])
def test_forces_are_interpolated_whichever_comes_first_but_not_across_a_gap(late_ms):
    join, joined = AccelJoin(), NO_SAMPLES
    forces = [(ms + late_ms, ms, join.add_forces) for ms in range(8, 1001, 16) if not 300 < ms < 600]
    for _, ms, add in sorted([(ms, ms, join.add_gyros) for ms in range(0, 1100, 5)] + forces, key=lambda each: each[0]):
        joined += add(ImuSamples(np.array([ms * MS]), np.full((1, 3), -ms), np.full((1, 3), float(ms))))
    stamps_ms = joined.stamps_ns // MS
    assert stamps_ms.tolist() == list(range(10, 1001, 5))
    assert joined.gyro[:, 0] == pytest.approx(-stamps_ms)
    expected = np.where((stamps_ms > 296) & (stamps_ms < 600), np.nan, stamps_ms)
    assert joined.accel[:, 0] == pytest.approx(expected, nan_ok=True)
