"""Lone corrupt IMU samples are dropped, and nothing that a vehicle can really do."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from ins_aided.sensors.samples import NO_SAMPLES, ImuSamples
from ins_aided.sensors.spikes import CAUSE, SpikeFilter

ROW = 100


def signals_of(seed):
    return np.random.default_rng(seed).normal(size=(300, 6)) * np.repeat((0.005, 0.15), 3) + (0, 0, 0, 0, 0, 9.8)


def dropped_rows(signals, edges=()):
    counts, samples = Counter(), ImuSamples(np.arange(len(signals)), signals[:, :3], signals[:, 3:])
    spikes = SpikeFilter(counts)
    passed = sum((spikes.passed(samples[a:b]) for a, b in pairwise((0, *edges, len(signals)))), NO_SAMPLES)
    assert np.array_equal(np.hstack((passed.gyro, passed.accel)), signals[passed.stamps_ns])
    rows = sorted(set(range(len(signals))) - set(passed.stamps_ns.tolist()))
    assert counts[CAUSE] == len(rows)
    return rows


@pytest.mark.parametrize("seed", range(10))
def test_flipped_bits_are_dropped_however_the_samples_are_batched(seed):
    random, signals = np.random.default_rng(seed), signals_of(seed)
    rows = (30 + 20 * np.arange(12) + random.integers(10, size=12)).tolist()
    for row, axis in zip(rows, random.integers(6, size=12), strict=True):
        signals[row, axis] += random.choice((-1, 1)) * (2.2 if axis < 3 else 19.6)
    for edges in ((), range(1, 300), np.unique(random.integers(1, 300, 60))):
        assert dropped_rows(signals, edges) == rows


@pytest.mark.parametrize("garbage", [np.zeros(6), np.full(6, 4.0)], ids=["a failed read", "every axis"])
def test_so_is_a_whole_sample_of_garbage(garbage):
    signals = signals_of(0)
    signals[ROW] = garbage
    assert dropped_rows(signals) == [ROW]


@pytest.mark.parametrize(
    ("rows", "change"),
    [
        (slice(ROW, None), (0, 0, 1.0, 0, 0, 0)),
        (slice(ROW, ROW + 1), (0, 0, 0, -30.0, 8.0, 0)),
        (slice(ROW, ROW + 2), (0, 0, 0, 0, 0, 30.0)),
    ],
    ids=["a sudden turn", "an impact", "a bump"],
)
def test_real_motion_is_kept(rows, change):
    signals = signals_of(0)
    signals[rows] += change
    assert dropped_rows(signals) == dropped_rows(signals, range(1, 300)) == []
