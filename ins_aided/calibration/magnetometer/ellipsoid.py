"""A robust fit of an ellipsoid to points, or of an ellipse to points in a plane."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ins_aided.kernels import Array

_TRIALS = 300
_ITERATIONS = 40
_OUTLIER_SIGMAS = 4.685  # where Tukey's weight reaches zero, for 95 % efficiency
_LEAST_SIGMA = 0.002  # of the radius: no magnetometer is more linear than this
_STEP = 1e-6


@dataclass(frozen=True)
class Ellipsoid:
    """The points p with |matrix (p − centre)| = radius. The matrix is symmetric, with determinant 1."""

    centre: Array
    matrix: Array
    radius: float

    def corrected(self, points: Array) -> Array:
        return (points - self.centre) @ self.matrix

    def distances(self, points: Array) -> Array:
        """From the surface, to first order. The radial misfit would reward an ellipsoid for being long and thin."""
        corrected = self.corrected(points)
        lengths = np.linalg.norm(corrected, axis=1)
        return (lengths - self.radius) * lengths / np.maximum(np.linalg.norm(corrected @ self.matrix, axis=1), 1e-300)


@dataclass(frozen=True)
class Fit:
    ellipsoid: Ellipsoid
    sigma: float  # of the distances, outliers aside
    coverage: float  # the share of all directions that the points visit
    direction_sigma_rad: float  # of a corrected point, where the fit is weakest

    def keeps(self, points: Array) -> NDArray[np.bool_]:
        return np.abs(self.ellipsoid.distances(points)) < _OUTLIER_SIGMAS * self.sigma


def fit_ellipsoid(points: Array, round_only: bool) -> Fit | None:
    """Tolerates up to half of the points being elsewhere. None where the points outline no closed surface."""
    start = _least_median_start(points, round_only)
    if start is None:
        return None
    # Relative to the start and in its radii, every parameter is near zero and of the same scale.
    size = points.shape[1]
    parameters = np.zeros(size + 1 if round_only else size * (size + 3) // 2)
    for _ in range(_ITERATIONS):
        distances = _varied(start, parameters).distances(points)
        sigma = max(1.4826 * float(np.median(np.abs(distances))), _LEAST_SIGMA * start.radius)
        roots = np.maximum(1.0 - (distances / (_OUTLIER_SIGMAS * sigma)) ** 2, 0.0)  # of Tukey's weights
        nudged = [_varied(start, parameters + nudge) for nudge in _STEP * np.eye(len(parameters))]
        jacobian = np.column_stack([roots * (other.distances(points) - distances) / _STEP for other in nudged])
        step = np.linalg.lstsq(jacobian, -roots * distances, rcond=None)[0]
        parameters += step * min(1.0, 0.2 / max(np.abs(step).max(), 1e-300))
        if np.abs(step).max() < 1e-5:
            break

    ellipsoid = _varied(start, parameters)
    directions = _directions(size)
    nearest = np.argmax(ellipsoid.corrected(points) @ directions.T, axis=1)
    weights = np.bincount(nearest, roots**2)
    visited = int(np.count_nonzero(weights))
    # Neighbouring points share their errors, so each visited direction counts once, with its mean misfit.
    squares = np.bincount(nearest, roots**2 * distances)[weights > 0.0] ** 2 / weights[weights > 0.0]
    spare = visited - len(parameters)
    variance = squares.sum() / weights.sum() * visited / spare if spare >= len(parameters) else sigma**2
    information = jacobian.T @ jacobian * visited / (max(variance, (_LEAST_SIGMA * start.radius) ** 2) * weights.sum())
    covariance = np.linalg.inv(information + 1e-6 * np.eye(len(parameters)))
    return Fit(ellipsoid, sigma, visited / len(directions), _direction_sigma(start, parameters, covariance))


def _least_median_start(points: Array, round_only: bool) -> Ellipsoid | None:
    """The best of many algebraic fits, each to a handful of points."""
    rng = np.random.default_rng(0)
    handful = points.shape[1] + 2 if round_only else 4 * points.shape[1]
    subsets = [points] + [points[rng.integers(len(points), size=handful)] for _ in range(_TRIALS)]
    # A sphere needs fewer points, so it is the likelier to be drawn free of outliers.
    candidates = [_algebraic(subset, round_only) for subset in subsets]
    candidates += [] if round_only else [_algebraic(subset[:5], True) for subset in subsets[1:]]
    return min(filter(None, candidates), key=lambda e: float(np.median(np.abs(e.distances(points)))), default=None)


def _algebraic(points: Array, round_only: bool) -> Ellipsoid | None:
    """Least squares on |p|² + pᵀ D p = 2 bᵀp + c, where D has no trace."""
    size, middle = points.shape[1], points.mean(axis=0)
    scale = float(points.std(axis=0).max())
    if not scale > 0.0:
        return None
    p = (points - middle) / scale
    shapes = _shapes(size)[: 0 if round_only else None]
    design = np.column_stack((2.0 * p, np.ones(len(p)), -np.einsum("ni,kij,nj->nk", p, shapes, p)))
    solution = np.linalg.lstsq(design, (p * p).sum(axis=1), rcond=None)[0]
    values, vectors = np.linalg.eigh(np.eye(size) + np.tensordot(solution[size + 1 :], shapes, 1))
    if values[0] < 0.01 * values[-1]:
        return None
    centre = vectors @ (solution[:size] @ vectors / values)
    squared = solution[size] + solution[:size] @ centre
    if not squared > 0.0:
        return None
    mean_value = float(np.prod(values)) ** (1.0 / size)
    matrix = (vectors * np.sqrt(values / mean_value)) @ vectors.T
    return Ellipsoid(middle + scale * centre, matrix, scale * math.sqrt(squared / mean_value))


def _shapes(size: int) -> Array:
    """A basis of the symmetric matrices without trace."""
    axes = np.eye(size)
    stretches = [np.diag(axes[i] - axes[-1]) for i in range(size - 1)]
    shears = [np.outer(axes[i], axes[j]) + np.outer(axes[j], axes[i]) for i in range(size) for j in range(i)]
    return np.array(stretches + shears)


def _varied(start: Ellipsoid, parameters: Array) -> Ellipsoid:
    """Moves the centre, and adds to the logarithms of the radius and, with further parameters, of the matrix."""
    size = len(start.centre)
    values, vectors = np.linalg.eigh(start.matrix)
    shape = parameters[size + 1 :]
    logarithm = (vectors * np.log(values)) @ vectors.T + np.tensordot(shape, _shapes(size)[: len(shape)], 1)
    values, vectors = np.linalg.eigh(logarithm)
    return Ellipsoid(
        start.centre + start.radius * parameters[:size],
        (vectors * np.exp(values)) @ vectors.T,
        start.radius * math.exp(parameters[size]),
    )


def _directions(size: int) -> Array:
    """Evenly spread: every 10° round the circle, or every 20° over the sphere."""
    if size == 2:
        angles = np.radians(np.arange(0.0, 360.0, 10.0))
        return np.column_stack((np.cos(angles), np.sin(angles)))
    heights, angles = np.linspace(-0.99, 0.99, 100), np.arange(100) * math.pi * (3.0 - math.sqrt(5.0))
    widths = np.sqrt(1.0 - heights**2)
    return np.column_stack((widths * np.cos(angles), widths * np.sin(angles), heights))


def _direction_sigma(start: Ellipsoid, parameters: Array, covariance: Array) -> float:
    ellipsoid, directions = _varied(start, parameters), _directions(len(start.centre))
    surface = ellipsoid.centre + ellipsoid.radius * directions @ np.linalg.inv(ellipsoid.matrix)
    moved = np.array([_varied(start, parameters + n).corrected(surface) for n in _STEP * np.eye(len(parameters))])
    turns = (moved / np.linalg.norm(moved, axis=2, keepdims=True) - directions) / _STEP
    return math.sqrt(max(np.einsum("kni,kl,lni->n", turns, covariance, turns).max(), 0.0))
