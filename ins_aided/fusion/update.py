"""The measurement update: gate, down-weight, correct."""

import math
from typing import NamedTuple

import numpy as np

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


def update(
    estimate: Estimate, observation: Observation, gate_sigmas: float = math.inf, spared: slice = NOTHING
) -> Innovation:
    """Fuses the observation unless its innovation lies beyond the gate.

    The spared states count toward the uncertainty but are not corrected (Schmidt's filter).
    """
    mean_square, noise_share, error, covariance = _update(estimate.covariance, *observation, gate_sigmas)
    if mean_square <= gate_sigmas**2:
        error[spared], covariance[spared, spared] = 0.0, estimate.covariance[spared, spared]
        estimate.covariance = covariance
        estimate.correct(error)
    return Innovation(mean_square, noise_share)


@kernel
def _update(
    covariance: Array, residual: Array, jacobian: Array, variance: Array, repeats: float, gate_sigmas: float
) -> tuple[float, float, Array, Array]:
    shared = jacobian @ covariance
    predicted = shared @ jacobian.T
    expected = predicted + np.diag(variance)
    mean_square = residual @ np.linalg.solve(expected, residual) / len(residual)
    noise_share = (variance / np.diag(expected)).mean()
    if not mean_square <= gate_sigmas**2:
        return mean_square if mean_square > 0.0 else math.inf, noise_share, np.zeros(len(covariance)), covariance
    excess = max(math.sqrt(max(mean_square, 0.0)) / _FULL_WEIGHT_SIGMAS, 1.0)
    # With the Cholesky factor, the reduction is a product of a matrix with itself, and stays symmetric.
    whitening = np.linalg.inv(np.linalg.cholesky(predicted + np.diag(variance * (repeats * excess))))
    root = whitening @ shared
    return mean_square, noise_share, (whitening @ residual) @ root, covariance - root.T @ root
