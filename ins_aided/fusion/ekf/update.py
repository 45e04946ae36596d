"""The measurement update: test, down-weight, correct."""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.fusion.ekf import journal
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.states import NO_STATES
from ins_aided.geometry.arrays import add_to, zero_block
from ins_aided.geometry.whitening import whitening
from ins_aided.kernels import Array, Indices, Packed, kernel, kernel_part

# Beyond this many sigmas an innovation's pull grows no further (Huber).
_FULL_WEIGHT_SIGMAS = 2.0
TEST_ONLY = -1.0  # a largest NIS that nothing passes


class Observation(NamedTuple):
    residual: Array  # measured less predicted
    jacobian: Array  # of the prediction, by the error state
    variance: Array  # of each row's noise
    repeats: float = 1.0  # how many successive measurements share one error, and so count as one


class Innovation(NamedTuple):
    mean_square: float  # the normalised innovation squared (NIS), per row: 1 is as expected
    noise_share: float  # of the expected variance, the part that is the measurement's own
    normalised: tuple[float, ...]  # each row in its own sigmas, padded with zeros to three


def update(
    estimate: Estimate,
    aid: str,
    observation: Observation,
    largest_nis: float = math.inf,
    considered: Indices = NO_STATES,
) -> Innovation:
    """Fuses the observation unless its innovation lies beyond the gate.

    Consider states count toward the uncertainty but are not corrected (Schmidt's filter).
    """
    before = None if estimate.journal is None else estimate.covariance.copy()
    error, normalised = np.zeros(len(estimate.values)), np.zeros(max(len(observation.residual), 3))
    nis, noise_share, tilt_variance = _update(
        estimate.covariance, error, normalised, observation[:], largest_nis, considered
    )
    if nis <= largest_nis:
        estimate.correct(error)
        estimate.tilt_variance_removed += tilt_variance
    if before is not None:
        estimate.record(_entry(aid, before, observation, nis, nis <= largest_nis, considered))
    return Innovation(nis, noise_share, tuple(normalised.tolist()))


def _entry(
    aid: str, covariance: Array, observation: Observation, nis: float, fused: bool, considered: Indices
) -> journal.Update:
    residual, jacobian, variance, repeats = observation
    shared = jacobian @ covariance
    predicted, gain = shared @ jacobian.T, np.zeros(shared.T.shape)
    judged = weighed = predicted + np.diag(variance)
    if fused:
        weighed = predicted + np.diag(variance * _inflation(nis, repeats))
        gain[:] = np.linalg.solve(weighed, shared).T
        gain[considered] = 0.0
    return journal.Update(aid, fused, residual, jacobian, judged, weighed, gain)


@kernel
def _update(
    covariance: Array, error: Array, normalised: Array, observation: Packed, largest_nis: float, considered: Indices
) -> tuple[float, float, float]:
    """Changes the three arrays. Gives the NIS, the noise's share, and the variance that tilt has lost."""
    residual, jacobian, variance, repeats = observation
    shared = jacobian @ covariance
    predicted = shared @ jacobian.T
    nis, noise_share = _tested(predicted, residual, variance, normalised)
    if not nis <= largest_nis:
        return nis, noise_share, 0.0

    # The reduction is the product of a matrix with itself, so the covariance stays symmetric.
    white_from_rows = whitening(predicted, variance * _inflation(nis, repeats))
    root = white_from_rows @ shared
    add_to(error, root.T @ (white_from_rows @ residual), 1.0)
    reduction = root.T @ root
    zero_block(reduction, error, considered)
    add_to(covariance, reduction, -1.0)
    return nis, noise_share, float(reduction[0, 0] + reduction[1, 1])


@kernel_part
def _tested(predicted: Array, residual: Array, variance: Array, normalised: Array) -> tuple[float, float]:
    white = whitening(predicted, variance) @ residual
    rows, nis, noise_share = len(residual), 0.0, 0.0
    for row in range(rows):
        expected = max(predicted[row, row], 0.0) + variance[row] + 1e-300
        nis += white[row] * white[row] / rows
        noise_share += variance[row] / expected / rows
        normalised[row] = residual[row] / math.sqrt(expected)
    return float(nis) if nis >= 0.0 else math.inf, float(noise_share)


@kernel_part
def _inflation(nis: float, repeats: float) -> float:
    return repeats * max(math.sqrt(nis) / _FULL_WEIGHT_SIGMAS, 1.0)
