"""Samples that a driver delivers twice."""

import numpy as np

from ins_aided.sensors.epochs import EpochCutter
from ins_aided.sensors.repeats import RepeatMender
from ins_aided.sensors.samples import ImuSamples


def polled(seed, every):
    """Pure vibration, of which one sample in so many is delivered twice."""
    phases = np.random.default_rng(seed).uniform(0, 6, 6)
    signals = 0.2 * np.sin(2 * np.pi * 0.31 * np.arange(3000)[:, None] + phases)
    signals = np.repeat(signals, 1 + (np.arange(3000) % every == every - 1), axis=0)
    return ImuSamples(np.arange(len(signals)) * 10**7, signals[:, :3], signals[:, 3:])


def test_repeats_no_longer_leave_vibration_in_the_angle():
    samples = polled(0, 29)
    cut = np.cumsum([epoch.mean[:3] * epoch.duration_s for epoch in EpochCutter(20).cut(samples)], axis=0)
    assert np.abs(cut).max() < 0.15 * np.abs(np.cumsum(samples.gyro * 0.01, axis=0)).max()


def test_batching_makes_no_difference():
    samples, mender = polled(1, 11), RepeatMender()
    cuts = np.unique(np.r_[0, np.random.default_rng(1).integers(0, len(samples), 900), len(samples)])
    parts = [mender.mend(samples[start:end]).gyro for start, end in np.column_stack((cuts[:-1], cuts[1:]))]
    assert np.array_equal(np.vstack(parts), RepeatMender().mend(samples).gyro)
    assert not np.array_equal(np.vstack(parts), samples.gyro)


def test_a_sensor_that_is_polled_twice_as_often_as_it_measures_is_left_alone():
    samples = polled(2, 1)
    assert np.array_equal(RepeatMender().mend(samples).gyro, samples.gyro)
