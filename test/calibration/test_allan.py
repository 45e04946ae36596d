"""The Allan curve against published values and its definition, and the fits against known noise."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.signal import lfilter

from ins_aided.calibration.allan.deviation import allan_curve, cluster_sizes
from ins_aided.calibration.allan.fit import fit_noise
from ins_aided.calibration.allan.noise_model import PEAK_PER_TIME, NoiseTerms, gauss_markov, markov_allan_variance

MTI7_GYRO, MTI7_ACCEL = NoiseTerms(8.4e-5, 6.7e-5, 89.5, 8.2e-7), NoiseTerms(9.6e-4, 3.4e-4, 38.3, 1.7e-5)


def fit_of(terms, duration_s, seed, rate_hz=10):
    samples = terms.samples(np.random.default_rng(seed), duration_s * rate_hz, 1 / rate_hz)
    return fit_noise(allan_curve(samples, 1 / rate_hz))


def test_the_nist_check_values_match_to_seven_digits():
    modulus = 2147483647
    curve = allan_curve(np.array([1234567890 * pow(16807, i, modulus) % modulus for i in range(1000)]) / modulus, 1.0)
    found = curve.deviation[np.isin(curve.tau_s, (1, 10, 100))]
    assert [f"{value:.7g}" for value in found] == ["0.2922319", "0.09159953", "0.03241343"]


@pytest.mark.parametrize("count", [2, 3, 127, 128, 3_600_000])
def test_the_grid_has_every_power_of_two(count):
    sizes = cluster_sizes(count)
    assert {2**n for n in range(30) if 2 ** (n + 1) <= count} <= set(sizes)
    assert sizes[-1] <= count // 2


def test_stretches_are_pooled_as_the_definition_says():
    samples = np.random.default_rng(0).normal(size=40_000) * 1e-4 + np.repeat((9.8, -3.0), (39_000, 1000))
    stretches = (slice(0, 39_000), slice(39_000, None))
    curve = allan_curve(samples, 1.0, stretches)
    for size in (1, 7, 100, 1024):
        means = [np.convolve(samples[part], np.ones(size) / size, "valid") for part in stretches]
        differences = np.concatenate([mean[size:] - mean[:-size] for mean in means])
        assert curve.deviation[curve.tau_s == size] == pytest.approx(math.sqrt((differences**2).mean() / 2), rel=1e-7)


def test_the_error_bars_hold_the_truth_about_as_often_as_they_claim():
    terms = NoiseTerms(1.0, walk=0.1)
    curves = [allan_curve(terms.samples(np.random.default_rng(seed), 4000, 1.0), 1.0) for seed in range(60)]
    truth = terms.deviation(curves[0].tau_s)
    assert 0.6 < np.mean([(low < truth) & (truth < high) for low, high in (c.bounds() for c in curves)]) < 0.8


@pytest.mark.parametrize("tau", [1e-6, 9e-4, 1.1e-3, 0.3, PEAK_PER_TIME, 40.0])
def test_the_gauss_markov_curve_follows_from_its_autocorrelation(tau):
    # Half the mean square change over a lag is 1 − exp(−lag). The lags between and within clusters form triangles.
    within = quad(lambda u: -2 * (1 - u) * math.expm1(-u * tau), 0, 1)[0]
    between = quad(lambda u: -(1 - abs(u - 1)) * math.expm1(-u * tau), 0, 2, points=[1])[0]
    assert markov_allan_variance(np.array(tau)) == pytest.approx(between - within, rel=1e-6)


def test_the_gauss_markov_peak_is_the_flicker_floor():
    tau_s = np.geomspace(1, 1000, 2000)
    deviation = NoiseTerms(0.0, 2.0, 30.0).deviation(tau_s)
    assert (tau_s[deviation.argmax()], deviation.max()) == pytest.approx((1.89 * 30, 0.664 * 2), rel=4e-3)


def test_the_gauss_markov_generator_is_the_plain_recursion():
    normals, memory = np.random.default_rng(1).normal(size=5000), math.exp(-0.002)
    rest = lfilter([math.sqrt(1 - memory**2)], [1, -memory], normals[1:], zi=[memory * normals[0]])[0]
    assert_allclose(gauss_markov(normals, 0.002), [normals[0], *rest], atol=1e-11)


@pytest.mark.parametrize("terms", [MTI7_GYRO, MTI7_ACCEL], ids=["gyro", "accel"])
@pytest.mark.parametrize("seed", range(4))
def test_ten_hours_give_the_terms_back_and_refining_helps(terms, seed):
    fit = fit_of(terms, 36_000, seed)
    assert fit.refined.white == pytest.approx(terms.white, rel=0.03)
    assert fit.refined.instability == pytest.approx(terms.instability, rel=0.25)
    assert fit.refined.time_s == pytest.approx(terms.time_s, rel=0.4)
    assert fit.read_off.white == pytest.approx(terms.white, rel=0.03)
    assert fit.read_off.instability == pytest.approx(terms.instability, rel=0.5)
    assert fit.misfit(fit.refined) < fit.misfit(fit.read_off)


def test_terms_that_are_absent_are_not_invented():
    for seed in range(10):
        white = fit_of(NoiseTerms(1e-3), 600, seed).refined
        assert (white.instability, white.walk) == (0, 0)
    walking = fit_of(NoiseTerms(1e-3, walk=1e-4), 7200, 0).refined
    assert (walking.instability, walking.walk) == (0, pytest.approx(1e-4, rel=0.15))


def test_a_walk_too_small_to_see_lies_below_the_stated_limit():
    fit = fit_of(NoiseTerms(1e-3, walk=1e-5), 300, 0)
    assert fit.refined.walk == 0
    assert 1e-5 < fit.walk_limit < 2e-4


@pytest.mark.parametrize(
    ("above", "below"),
    [([0.1], [1, -0.9]), (np.ones(16) / 16, [1]), ([3, -2], [1])],
    ids=["low-pass", "moving mean", "quantised increments"],
)
def test_a_filter_in_the_sensor_does_not_change_the_terms(above, below):
    samples = MTI7_ACCEL.samples(np.random.default_rng(2), 1_800_000, 0.02)
    filtered = fit_noise(allan_curve(lfilter(above, below, samples), 0.02)).refined
    assert filtered.white == pytest.approx(MTI7_ACCEL.white, rel=0.03)
    assert filtered.instability == pytest.approx(MTI7_ACCEL.instability, rel=0.25)
