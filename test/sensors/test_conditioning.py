"""Stamp repair, increments and clipping, against the samples as they were before the damage."""

from itertools import pairwise

import numpy as np
import pytest

from ins_aided.geometry.rotations import matrix_from_euler
from ins_aided.recordings.load import load_recording
from ins_aided.sensors.conditioning import Conditioner
from ins_aided.sensors.epochs import EpochCutter
from ins_aided.sensors.samples import NO_SAMPLES, ImuSamples
from ins_aided.settings import Settings
from ins_aided.settings.files import changed

COUNT, PERIOD_NS, START_NS = 1500, 10_000_000, 1_700_000_000 * 10**9
ROWS = np.arange(COUNT)


def numbered(period_ns=PERIOD_NS, jitter=0.05, start_ns=START_NS):
    """The force along x tells which sample it is."""
    rng = np.random.default_rng(0)
    stamps_ns = start_ns + ROWS * period_ns + (rng.uniform(-jitter, jitter, COUNT) * period_ns).astype(np.int64)
    return ImuSamples(stamps_ns, rng.normal(0, 0.01, (COUNT, 3)), np.c_[ROWS, np.zeros(COUNT), np.full(COUNT, 9.8)])


def restamped(samples, stamps_ns):
    return ImuSamples(stamps_ns, samples.gyro, samples.accel)


def some(share=0.03):
    return (np.random.default_rng(1).random(COUNT) < share) & (ROWS > 5) & (ROWS < COUNT - 5)


def in_bursts(samples, size, spacing_ns=0):
    last = np.minimum(ROWS // size * size + size - 1, COUNT - 1)
    return restamped(samples, samples.stamps_ns[last] - (last - ROWS) * spacing_ns)


def stalled(samples):
    stamps_ns = samples.stamps_ns.copy()
    stamps_ns[500:560] = stamps_ns[559] - np.arange(59, -1, -1) * 20_000
    return restamped(samples, stamps_ns)


FAULTS = {
    "zero": lambda s: restamped(s, np.where(some(), 0, s.stamps_ns)),
    "zero for 4 s": lambda s: restamped(s, np.where((ROWS > 400) & (ROWS < 800), 0, s.stamps_ns)),
    "wild": lambda s: restamped(s, s.stamps_ns + some(0.01) * 10**12),
    "repeated": lambda s: restamped(s, s.stamps_ns[np.maximum.accumulate(ROWS * ~some(0.1))]),
    "frozen": lambda s: restamped(s, s.stamps_ns[np.where((ROWS > 400) & (ROWS < 450), 400, ROWS)]),
    "sent twice": lambda s: s[np.repeat(ROWS, 1 + some())],
    "all sent twice": lambda s: s[np.repeat(ROWS, 2)],
    "swapped": lambda s: s[np.argsort(ROWS + 1.5 * some())],
    "late": lambda s: s[np.argsort(ROWS + 7.5 * some(0.01))],
    "pairs": lambda s: in_bursts(s, 2),
    "bursts": lambda s: in_bursts(s, 10),
    "bursts, microseconds apart": lambda s: in_bursts(s, 5, 30_000),
    "bursts, a millisecond apart": lambda s: in_bursts(s, 4, 1_000_000),
    "a stall": stalled,
}


def conditioned(raw, values=None, sizes=None):
    conditioner = Conditioner(changed(Settings(), values or {}))
    edges = [0, len(raw)] if sizes is None else [0, *np.cumsum(sizes).tolist(), len(raw) + sum(sizes)]
    parts = [conditioner.imu(raw[first:end]) for first, end in pairwise(edges)]
    return sum((part for part in parts if len(part)), NO_SAMPLES), conditioner


def assert_same(one, other):
    for name in ("stamps_ns", "gyro", "accel"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


@pytest.mark.parametrize("start_ns", [START_NS, 0])
@pytest.mark.parametrize("fault", FAULTS)
def test_faulty_stamps_come_back_close_to_the_true_ones(fault, start_ns):
    true = numbered(start_ns=start_ns)
    clean, conditioner = conditioned(FAULTS[fault](true))
    rows = clean.accel[:, 0].astype(int)
    assert (np.diff(clean.stamps_ns) > 0).all()
    assert len(clean) > 0.98 * COUNT
    # It takes a few bursts to learn the period.
    assert np.abs(clean.stamps_ns - true.stamps_ns[rows])[rows > 60].max() < 0.3 * PERIOD_NS
    assert any("samples: IMU" in warning for warning in conditioner.warnings())


@pytest.mark.parametrize("seed", range(12))
def test_any_damage_and_any_batching_give_the_same_output(seed):
    rng = np.random.default_rng(seed)
    raw = numbered()
    for fault in rng.choice([name for name in FAULTS if "twice" not in name], 1 + seed % 3):
        raw = FAULTS[fault](raw)
    raw.gyro[rng.integers(0, COUNT, 5), 1] = np.nan
    raw.stamps_ns[rng.integers(0, COUNT) :] += rng.integers(-5 * 10**9, 5 * 10**9)
    values = {"imu.mounting_rpy_deg": [10, 20, 30], "imu.gyro_unit": "deg/s", "imu.increments": seed % 4 == 3}
    whole, conditioner = conditioned(raw, values)
    assert len(whole) > 0.8 * COUNT
    for sizes in ([1] * COUNT, rng.integers(0, 60, 40).tolist()):
        in_parts, other = conditioned(raw, values, sizes)
        assert_same(whole, in_parts)
        assert other.warnings() == conditioner.warnings()


@pytest.mark.parametrize("jump_s", [0.05, 0.5, 3.0, 1000.0, -0.15, -0.9, -3.0, -1000.0])
def test_no_sample_is_lost_or_moved_at_a_gap_or_a_jump(jump_s):
    raw = numbered()
    raw.stamps_ns[700:] += round(jump_s * 1e9)
    clean, conditioner = conditioned(raw)
    assert_same(clean, raw)
    assert not conditioner.warnings()


def test_heavy_jitter_is_left_alone():
    raw = numbered(jitter=0.4)
    clean, conditioner = conditioned(raw)
    assert_same(clean[: COUNT - 2], raw[: COUNT - 2])
    assert not conditioner.warnings()


def test_real_drives_pass_unchanged_and_do_not_clip(drives):
    for folder in sorted(drives.iterdir()):
        raw = load_recording([folder], Settings()).recording.imu
        clean, conditioner = conditioned(raw)
        assert_same(clean, raw)
        assert not conditioner.warnings()
        assert not any(epoch.clipped for epoch in EpochCutter(5).cut(clean))


@pytest.mark.parametrize(
    ("period_ns", "words"), [(10**9, "1 Hz, too slow"), (4 * 10**9, "too slow"), (200_000, "2000 Hz"), (0, "never")]
)
def test_an_impossible_rate_is_named(period_ns, words):
    assert words in conditioned(numbered(period_ns))[1].warnings()[-1]


def test_increments_become_the_rates_at_their_middles():
    seconds = ROWS * 0.01
    angles = np.outer(np.sin(3.0 * seconds) - np.sin(3.0 * (seconds - 0.01)), np.ones(3))
    raw = ImuSamples(numbered(jitter=0.02, start_ns=0).stamps_ns, angles, np.tile((0.0, 0.0, 0.098), (COUNT, 1)))
    clean = conditioned(raw[~some()], {"imu.increments": True})[0][100:]
    np.testing.assert_allclose(clean.accel[:, 2], 9.8, rtol=2e-3)
    np.testing.assert_allclose(clean.gyro[:, 0], 3.0 * np.cos(3e-9 * clean.stamps_ns), atol=0.01)


@pytest.mark.parametrize("values", [{}, {"imu.gyro_range": 1.0}, {"imu.mounting_rpy_deg": [0, 40, 10]}])
def test_the_noise_of_clipped_epochs_covers_the_angle_that_is_missed(values):
    settings, true = changed(Settings(), values), numbered()
    true.accel[:, 0] = 0.0
    true.accel[:] += np.random.default_rng(0).normal(0.0, 1e-3, true.accel.shape)  # a noiseless IMU never clips
    true.gyro[600:800, 2] += 1.4 * np.sin(np.linspace(0.0, np.pi, 200))
    clean = Conditioner(settings).imu(ImuSamples(true.stamps_ns, true.gyro.clip(-1.0, 1.0), true.accel))
    epochs = EpochCutter(20, settings.imu).cut(clean)
    turn = matrix_from_euler(*np.radians(settings.imu.mounting_rpy_deg))
    missed_rad = turn @ (true.gyro - true.gyro.clip(-1.0, 1.0)).sum(axis=0) * 0.01
    sigma_rad = np.sqrt(sum(epoch.shake[:3] * epoch.sample_period_s * epoch.duration_s for epoch in epochs))
    np.testing.assert_allclose(sigma_rad, np.abs(missed_rad), rtol=0.3, atol=0.01)

    cutter = EpochCutter(20, settings.imu)
    singly = [epoch for row in range(len(clean)) for epoch in cutter.cut(clean[row : row + 1])]
    np.testing.assert_array_equal([epoch.shake for epoch in singly], [epoch.shake for epoch in epochs])


@pytest.mark.parametrize("seed", range(10))
def test_senseless_stamps_never_give_a_repeated_one(seed):
    rng = np.random.default_rng(seed)
    steps_ns = rng.choice(
        [0, 1, -1, 10**4, PERIOD_NS, -PERIOD_NS, 10**9, -(10**10), 10**13], COUNT, p=rng.dirichlet([0.4] * 9)
    )
    raw = restamped(numbered(), np.cumsum(steps_ns) * (rng.random(COUNT) > 0.3 * rng.random()))
    whole, conditioner = conditioned(raw)
    assert_same(whole, conditioned(raw, sizes=[1] * COUNT)[0])
    assert np.diff(whole.stamps_ns).all()
    assert len(whole) + sum(conditioner.dropped.values()) <= COUNT
