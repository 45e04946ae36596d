"""The along-track filter against batch least squares, and against its own sigmas."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from ins_aided.fusion.along_track import AlongTrackFilter


def test_without_process_noise_it_is_batch_least_squares():
    times_s, accel = np.arange(1.0, 21.0), 0.7
    fixes_m = 3 + 2 * times_s + 0.25 * times_s**2 + np.random.default_rng(0).normal(0, 2, 20)
    track = AlongTrackFilter(distance_sigma_m=10, speed_sigma_m_s=5, bias_sigma_m_s2=1, accel_noise=0, bias_walk=0)
    for fix_m in fixes_m:
        for _ in range(10):
            track.predict(accel, 0.1)
        before_m, update = track.distance_m, track.correct(fix_m, 4.0)
        assert (before_m + update.residual_m, before_m + update.correction_m) == pytest.approx(
            (fix_m, track.distance_m)
        )
    design = np.vstack((np.column_stack((times_s**0, times_s, -(times_s**2) / 2)) / 2, np.diag((0.1, 0.2, 1))))
    start, speed, bias = np.linalg.lstsq(design, np.r_[(fixes_m - accel * times_s**2 / 2) / 2, 0, 0, 0], rcond=None)[0]
    expected = (start + speed * 20 + (accel - bias) * 200, speed + (accel - bias) * 20, bias)
    assert (track.distance_m, track.speed_m_s, track.bias_m_s2) == pytest.approx(expected)
    assert track.covariance[2, 2] == pytest.approx(np.linalg.inv(design.T @ design)[2, 2])


@pytest.mark.parametrize("steps", [1, 30])
def test_the_covariance_grows_as_van_loans_method_says_at_any_rate(steps):
    track = AlongTrackFilter(distance_sigma_m=0, speed_sigma_m_s=0, bias_sigma_m_s2=0, accel_noise=0.3, bias_walk=0.2)
    for _ in range(steps):
        track.predict(0.0, 3.0 / steps)
    dynamics = np.array([[0, 1, 0], [0, 0, -1], [0, 0, 0]])
    blocks = expm(3.0 * np.block([[-dynamics, np.diag((0, 0.09, 0.04))], [np.zeros((3, 3)), dynamics.T]]))
    assert_allclose(track.covariance, blocks[3:, 3:].T @ blocks[:3, 3:], rtol=1e-9)


def test_residuals_are_as_large_as_it_expects_and_the_bias_is_found():
    rng, track, normalised = np.random.default_rng(1), AlongTrackFilter(bias_walk=0), []
    for step in range(1, 6001):
        mean_accel = (math.sin(step * 0.01) - math.sin((step - 1) * 0.01)) * 100
        track.predict(mean_accel + 0.3 + rng.normal(0, 0.02 / math.sqrt(0.1)), 0.1)
        if step % 10 == 0:
            update = track.correct(100 * (1 - math.cos(step * 0.01)) + rng.normal(0, math.sqrt(14)), 14.0)
            normalised.append(update.residual_m / update.sigma_m)
    assert np.std(normalised) == pytest.approx(1, abs=0.1)
    assert track.bias_m_s2 == pytest.approx(0.3, abs=0.003)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda track: track.predict(math.nan, 0.1),
        lambda track: track.predict(0.0, -0.1),
        lambda track: track.correct(math.inf, 1.0),
        lambda track: track.correct(0.0, 0.0),
        lambda _: AlongTrackFilter(bias_walk=-1.0),
    ],
)
def test_bad_values_are_refused_and_change_nothing(misuse):
    track = AlongTrackFilter(5.0)
    with pytest.raises(ValueError, match=r"cannot|must"):
        misuse(track)
    assert track.distance_m == 5.0
    assert_allclose(track.covariance, AlongTrackFilter().covariance)
