"""One axis's noise as white noise, a Gauss-Markov bias and a random walk: its Allan variance, and samples of it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ins_aided.kernels import Array

# Flicker noise of coefficient B has a flat Allan deviation of 0.664 B. The Gauss-Markov process that stands in for it
# peaks at 1.89 correlation times, and is scaled so that the peak has that height.
PLATEAU_PER_INSTABILITY = math.sqrt(2.0 * math.log(2.0) / math.pi)
PEAK_PER_TIME = 1.89
SIGMA_PER_INSTABILITY = PLATEAU_PER_INSTABILITY / (0.4365 * math.sqrt(2.0))


@dataclass(frozen=True)
class NoiseTerms:
    """With u the unit of the samples. A term that is zero is absent."""

    white: float  # N, u/√Hz
    instability: float = 0.0  # B, u
    time_s: float = math.inf  # T_B
    walk: float = 0.0  # K, u/√s

    @property
    def markov_sigma(self) -> float:
        return SIGMA_PER_INSTABILITY * self.instability

    def deviation(self, tau_s: Array) -> Array:
        variance = self.white**2 / tau_s + self.walk**2 * tau_s / 3.0
        if self.instability:
            variance += self.markov_sigma**2 * markov_allan_variance(tau_s / self.time_s)
        return np.sqrt(variance)

    def samples(self, rng: Generator, count: int, period_s: float) -> Array:
        noise = rng.normal(0.0, self.white / math.sqrt(period_s), count)
        noise += np.cumsum(rng.normal(0.0, self.walk * math.sqrt(period_s), count))
        if self.instability:
            noise += self.markov_sigma * gauss_markov(rng.standard_normal(count), period_s / self.time_s)
        return noise


def markov_allan_variance(tau_per_time: Array) -> Array:
    """Of a Gauss-Markov process of unit variance, at multiples of its correlation time."""
    x = tau_per_time
    # The closed form is a difference of nearly equal terms at short times.
    closed = (2.0 * x + 4.0 * np.expm1(-x) - np.expm1(-2.0 * x)) / x**2
    return np.where(x < 1e-3, x * (2.0 / 3.0 - x / 2.0), closed)


def gauss_markov(normals: Array, step_per_time: float) -> Array:
    """A process of unit variance, stationary from the first row on, driven by standard normal numbers."""
    pushes = math.sqrt(-math.expm1(-2.0 * step_per_time)) * normals
    pushes[:1] = normals[:1]
    return fading_sum(pushes, math.exp(-step_per_time))


def fading_sum(pushes: Array, memory: float) -> Array:
    """Each row is its push plus `memory` times the row before. Each pass doubles how far back the sum reaches."""
    sums, reach = pushes.copy(), 1
    while reach < len(sums) and memory > 1e-17:
        sums[reach:] += memory * sums[:-reach]
        memory, reach = memory**2, 2 * reach
    return sums
