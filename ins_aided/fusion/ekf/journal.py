"""What happened to an estimate within one step, in order: what a smoother and a report need to know.

Entries describe what the step did to the error state. Added process noise needs no entry; it shows in the covariance.
"""

from typing import NamedTuple

from ins_aided.kernels import Array


class Prediction(NamedTuple):
    transition: Array  # the nine navigation rows; the other rows are the identity's


class Fade(NamedTuple):
    """These states were multiplied by `kept`. Zero means that they were drawn anew."""

    states: slice
    kept: Array | float


class Update(NamedTuple):
    aid: str
    fused: bool
    residual: Array
    jacobian: Array
    expected: Array  # covariance of the residual, by which it was judged
    weighed: Array  # that with which the gain was formed: larger for outliers and for errors that repeat
    gain: Array  # zero in the rows of spared states, and altogether when rejected; correction = gain @ residual


class Break(NamedTuple):
    """The estimate began, or was moved or turned by more than a small error. No information passes back through it."""


Entry = Prediction | Fade | Update | Break
