"""The measurement update: gate, down-weight, correct."""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import journal
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.layout import NOTHING
from ins_aided.kernels import Array, kernel

# Beyond this many sigmas an innovation's pull grows no further (Huber).
_FULL_WEIGHT_SIGMAS = 2.0


class Observation(NamedTuple):
    residual: Array  # measured less predicted
    jacobian: Array  # of the prediction, by the error state
    variance: Array  # of each row's noise
    repeats: float = 1.0  # how many successive measurements share one error, and so count as one


class Innovation(NamedTuple):
    mean_square: float  # normalised, per row: 1 is as expected
    noise_share: float  # of the expected variance, the part that is the measurement's own
    normalised: Array  # each row in its own sigmas


def update(
    estimate: Estimate, aid: str, observation: Observation, gate_sigmas: float = math.inf, spared: slice = NOTHING
) -> Innovation:
    """Fuses the observation unless its innovation lies beyond the gate.

    The spared states count toward the uncertainty but are not corrected (Schmidt's filter).
    """
    residual, jacobian, variance, repeats = observation
    shared, predicted, mean_square, noise_share, normalised = _judge(estimate.covariance, residual, jacobian, variance)
    fused = mean_square <= gate_sigmas**2
    if fused:
        variance = variance * (repeats * max(math.sqrt(mean_square) / _FULL_WEIGHT_SIGMAS, 1.0))
        before = estimate.covariance
        error, estimate.covariance, tilt_square = _fuse(before, shared, predicted, residual, variance)
        if spared is not NOTHING:
            error[spared], estimate.covariance[spared, spared] = 0.0, before[spared, spared]
        estimate.correct(error)
        about_x, about_y, expected = estimate.tilt_corrections
        estimate.tilt_corrections = about_x + error.item(0), about_y + error.item(1), expected + tilt_square
    if estimate.journal is not None:
        judged, weighed = predicted + np.diag(observation.variance), predicted + np.diag(variance)
        gain = np.zeros((len(shared.T), len(residual)))
        if fused:
            gain[:] = np.linalg.solve(weighed, shared).T
        gain[spared] = 0.0
        estimate.journal.append(journal.Update(aid, fused, residual, jacobian, judged, weighed, gain))
    return Innovation(mean_square, noise_share, normalised)


@kernel
def _whitening(predicted: Array, variance: Array) -> Array:
    """The inverse of the Cholesky factor of their sum. Written out, since LAPACK's overhead dwarfs three rows."""
    size = len(variance)
    factor, inverse = np.zeros((size, size)), np.zeros((size, size))
    for row in range(size):
        for column in range(row + 1):
            rest = predicted[row, column]
            for inner in range(column):
                rest -= factor[row, inner] * factor[column, inner]
            if column < row:
                factor[row, column] = rest / factor[column, column]
            else:  # rounding must not take away any of the measurement's own noise
                factor[row, row] = math.sqrt(max(rest, 0.0) + variance[row] + 1e-300)
        inverse[row, row] = 1.0 / factor[row, row]
        for column in range(row):
            for inner in range(column, row):
                inverse[row, column] -= factor[row, inner] * inverse[inner, column] * inverse[row, row]
    return inverse


@kernel
def _judge(
    covariance: Array, residual: Array, jacobian: Array, variance: Array
) -> tuple[Array, Array, float, float, Array]:
    shared = jacobian @ covariance
    predicted = shared @ jacobian.T
    white = _whitening(predicted, variance) @ residual
    rows, mean_square, noise_share, normalised = len(residual), 0.0, 0.0, np.zeros(3)
    for row in range(rows):
        expected = max(predicted[row, row], 0.0) + variance[row] + 1e-300
        mean_square += white[row] * white[row] / rows
        noise_share += variance[row] / expected / rows
        normalised[row] = residual[row] / math.sqrt(expected)
    return shared, predicted, mean_square if mean_square >= 0.0 else math.inf, noise_share, normalised


@kernel
def _fuse(
    covariance: Array, shared: Array, predicted: Array, residual: Array, variance: Array
) -> tuple[Array, Array, float]:
    # The reduction is the product of a matrix with itself, so the covariance stays symmetric.
    whitening = _whitening(predicted, variance)
    root = whitening @ shared
    reduction = root.T @ root
    return (whitening @ residual) @ root, covariance - reduction, reduction[0, 0] + reduction[1, 1]
