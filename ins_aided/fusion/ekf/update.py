"""The measurement update: gate, down-weight, correct."""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.fusion.ekf import journal
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.layout import NOTHING
from ins_aided.geometry.arrays import add_to
from ins_aided.geometry.tuples import Vector, vector_at
from ins_aided.geometry.whitening import whitening
from ins_aided.kernels import Array, Packed, kernel, kernel_part

# Beyond this many sigmas an innovation's pull grows no further (Huber).
_FULL_WEIGHT_SIGMAS = 2.0


class Observation(NamedTuple):
    residual: Array  # measured less predicted; at most three rows
    jacobian: Array  # of the prediction, by the error state
    variance: Array  # of each row's noise
    repeats: float = 1.0  # how many successive measurements share one error, and so count as one


class Innovation(NamedTuple):
    mean_square: float  # normalised, per row: 1 is as expected
    noise_share: float  # of the expected variance, the part that is the measurement's own
    normalised: Vector  # each row in its own sigmas


def update(
    estimate: Estimate, aid: str, observation: Observation, gate_sigmas: float = math.inf, spared: slice = NOTHING
) -> Innovation:
    """Fuses the observation unless its innovation lies beyond the gate.

    The spared states count toward the uncertainty but are not corrected (Schmidt's filter).
    """
    before = None if estimate.journal is None else estimate.covariance.copy()
    error = np.zeros(len(estimate.values))
    tilt_variance, judged = _update(
        estimate.covariance, error, observation[:], gate_sigmas, (spared.start, spared.stop)
    )
    innovation = Innovation._make(judged)
    if innovation.mean_square <= gate_sigmas**2:
        estimate.correct(error)
        estimate.tilt_variance_removed += tilt_variance
    if before is not None:
        estimate.record(_entry(aid, before, observation, innovation.mean_square, gate_sigmas, spared))
    return innovation


def _entry(
    aid: str, covariance: Array, observation: Observation, mean_square: float, gate_sigmas: float, spared: slice
) -> journal.Update:
    residual, jacobian, variance, repeats = observation
    shared, fused = jacobian @ covariance, mean_square <= gate_sigmas**2
    predicted, gain = shared @ jacobian.T, np.zeros(shared.T.shape)
    judged = weighed = predicted + np.diag(variance)
    if fused:
        weighed = predicted + np.diag(variance * _inflation(mean_square, repeats))
        gain[:] = np.linalg.solve(weighed, shared).T
        gain[spared] = 0.0
    return journal.Update(aid, fused, residual, jacobian, judged, weighed, gain)


@kernel
def _update(
    covariance: Array, error: Array, observation: Packed, gate_sigmas: float, spared: tuple[int, int]
) -> tuple[float, tuple[float, float, Vector]]:
    """Reduces the covariance and fills in the error. Gives the variance that tilt has lost, and the innovation."""
    residual, jacobian, variance, repeats = observation
    shared = jacobian @ covariance
    predicted = shared @ jacobian.T
    innovation = _judged(predicted, residual, variance)
    if not innovation[0] <= gate_sigmas**2:
        return 0.0, innovation

    # The reduction is the product of a matrix with itself, so the covariance stays symmetric.
    white_from_rows = whitening(predicted, variance * _inflation(innovation[0], repeats))
    root = white_from_rows @ shared
    add_to(error, root.T @ (white_from_rows @ residual), 1.0)
    reduction = root.T @ root
    for state in range(spared[0], spared[1]):
        error[state] = 0.0
        for other in range(spared[0], spared[1]):
            reduction[state, other] = 0.0
    add_to(covariance, reduction, -1.0)
    return float(reduction[0, 0] + reduction[1, 1]), innovation


@kernel_part
def _judged(predicted: Array, residual: Array, variance: Array) -> tuple[float, float, Vector]:
    white = whitening(predicted, variance) @ residual
    rows, mean_square, noise_share, normalised = len(residual), 0.0, 0.0, np.zeros(3)
    for row in range(rows):
        expected = max(predicted[row, row], 0.0) + variance[row] + 1e-300
        mean_square += white[row] * white[row] / rows
        noise_share += variance[row] / expected / rows
        normalised[row] = residual[row] / math.sqrt(expected)
    return float(mean_square) if mean_square >= 0.0 else math.inf, float(noise_share), vector_at(normalised, 0)


@kernel_part
def _inflation(mean_square: float, repeats: float) -> float:
    return repeats * max(math.sqrt(mean_square) / _FULL_WEIGHT_SIGMAS, 1.0)
