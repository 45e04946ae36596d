"""Scaling by a power of ten with the rounding error in hand, which lets decimal text be read and written exactly."""

import numpy as np

from ins_aided.kernels import kernel_part

LARGEST_EXACT_POWER = 22
POWERS = np.array([float(10**power) for power in range(LARGEST_EXACT_POWER + 1)])
_SPLITTER = 2.0**27 + 1.0


@kernel_part
def exact_product(a: float, b: float) -> tuple[float, float]:
    """The rounded product, and what the true one exceeds it by (Dekker, 1971)."""
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    rounded = a * b
    return rounded, a_high * b_high - rounded + a_high * b_low + a_low * b_high + a_low * b_low


@kernel_part
def _halves(value: float) -> tuple[float, float]:
    stretched = _SPLITTER * value
    high = stretched - (stretched - value)
    return high, value - high
