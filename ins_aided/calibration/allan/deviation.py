"""The overlapping Allan deviation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ins_aided.kernels import Array

POINTS_PER_OCTAVE = 4
_BLOCK = 1 << 14  # differences are taken in blocks that stay in the processor's cache


@dataclass(frozen=True)
class AllanCurve:
    tau_s: Array
    deviation: Array  # in the unit of the samples
    degrees_of_freedom: Array  # the number of cluster differences that do not overlap

    def __getitem__(self, points: slice) -> "AllanCurve":
        return AllanCurve(self.tau_s[points], self.deviation[points], self.degrees_of_freedom[points])

    def bounds(self, sigmas: float = 1.0) -> tuple[Array, Array]:
        """The ends of the error bars. Their relative size is that of IEEE Std 952, taken on the logarithm."""
        factor = np.exp(sigmas / np.sqrt(2.0 * self.degrees_of_freedom))
        return self.deviation / factor, self.deviation * factor


def cluster_sizes(samples: int) -> list[int]:
    """Every power of two and of ten up to half the samples, and enough sizes between them to draw a curve."""
    largest = samples // 2
    steps = range(POINTS_PER_OCTAVE * largest.bit_length())
    sizes = {round(2.0 ** (step / POINTS_PER_OCTAVE)) for step in steps} | {10**n for n in range(len(str(largest)))}
    return sorted(size for size in sizes if size <= largest)


def allan_curve(samples: Array, period_s: float, stretches: Sequence[slice] = (slice(None),)) -> AllanCurve:
    """Of one axis. The stretches are pooled, and no pair of clusters reaches from one into another."""
    sizes = np.array(cluster_sizes(max(len(samples[stretch]) for stretch in stretches)), np.int64)
    squares, counts, freedom = np.zeros((3, len(sizes)))
    for stretch in stretches:
        values = samples[stretch]
        # Gravity, summed over hours, would take the digits that the noise needs.
        sums = np.zeros(len(values) + 1)
        np.subtract(values, values[0], out=sums[1:])
        np.cumsum(sums, out=sums)
        for point, size in enumerate(sizes[2 * sizes <= len(values)].tolist()):
            squares[point] += _squared_differences(sums, size)
            counts[point] += len(sums) - 2 * size
            freedom[point] += len(values) / size - 1.0
    return AllanCurve(np.asarray(sizes * period_s), np.sqrt(squares / (2.0 * counts)) / sizes, freedom)


def _squared_differences(sums: Array, size: int) -> float:
    count = len(sums) - 2 * size
    totals = []
    for first in range(0, count, _BLOCK):
        last = min(first + _BLOCK, count)
        middle = sums[first + size : last + size]
        difference = sums[first + 2 * size : last + 2 * size] - middle
        difference -= middle
        difference += sums[first:last]
        totals.append(difference @ difference)
    return math.fsum(totals)
