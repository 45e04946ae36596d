"""The Rauch-Tung-Striebel smoother: a backward pass over the filter's journal.

An update that spares some states equals a full update after which those states move back, and gain as much noise as
they were told. It is smoothed as that. Taken at face value, it would pass half a correction back through equations
that need the other half, and the smoothed sigma could exceed the filter's.
"""

import pickle
import tempfile
from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ins_aided.errors import InputError
from ins_aided.fusion import layout
from ins_aided.fusion.ekf.doubt import Doubt
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.journal import Break, Entry, Fade, Prediction, Update
from ins_aided.fusion.ekf.states import ErrorState
from ins_aided.geometry.rotations import about_z, heading_between
from ins_aided.kernels import Array
from ins_aided.sensors.epochs import Epoch

_STEPS_IN_A_BLOCK = 500
_MOST_IN_MEMORY_BYTES = 200_000_000  # beyond this the steps wait in a temporary file
# Added to the prior's correlations, as a trace of process noise, because states can be tied to each other exactly.
_RIDGE = 1e-13


class Smoother:
    """Takes each step of a filter that keeps a journal, and then gives them all back once, smoothed."""

    def __init__(self) -> None:
        self._block: list[tuple[Epoch, Estimate]] = []
        self._offsets: list[int] = []
        self._states: list[ErrorState] = []  # of each step; declarations need not be such as pickle can carry
        self._store = tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY_BYTES)  # noqa: SIM115 (`close` does)

    def close(self) -> None:
        self._store.close()

    def add(self, epoch: Epoch, estimate: Estimate) -> None:
        packed = estimate.checkpoint()
        packed.journal, packed.covariance = estimate.journal, estimate.covariance[_triangle(estimate.states.size)]
        self._states.append(packed.states)
        del packed.states
        packed.memories = {Doubt: estimate.recall(Doubt)}
        self._block.append((epoch, packed))
        if len(self._block) == _STEPS_IN_A_BLOCK:
            self._offsets.append(self._store.tell())
            try:
                pickle.dump(self._block, self._store, pickle.HIGHEST_PROTOCOL)
                self._store.flush()
            except OSError as error:
                raise InputError(
                    f"{tempfile.gettempdir()}: cannot hold the smoother's steps ({error.strerror}); "
                    "set TMPDIR to a folder with 1.2 GB free for each hour of the recording"
                ) from None
            self._block = []

    def backward(self) -> Iterator[tuple[Epoch, Estimate]]:
        """The newest first."""
        later: Estimate | None = None
        heading: tuple[float, float] | None = None
        shown_later: tuple[Epoch, Estimate] | None = None
        error, covariance = np.zeros(0), np.zeros((0, 0))
        for epoch, estimate in self._stored():
            if later and later.journal and not any(isinstance(entry, Break) for entry in later.journal):
                error, covariance = step_back(estimate.covariance, later.journal, later.covariance, error, covariance)
            else:
                error, covariance = np.zeros(estimate.states.size), estimate.covariance
            smoothed = estimate.checkpoint()
            smoothed.covariance = covariance
            smoothed.correct(error)

            # Only the attitude can be carried back from where the heading was found, so the fixes must hold the place.
            adjoins = shown_later is not None and shown_later[0].start_ns == epoch.end_ns
            if smoothed.heading_known or not smoothed.place_known or not adjoins:
                heading = None
            elif later and later.heading_known and shown_later and smoothed.status("zvu").fused:
                heading = _heading_found(smoothed, *shown_later)
            if heading:
                _turn(smoothed, *heading)
            yield epoch, smoothed
            later, shown_later = estimate, (epoch, smoothed)

    def _stored(self) -> Iterator[tuple[Epoch, Estimate]]:
        while self._block or self._offsets:
            if not self._block:
                self._store.seek(self._offsets.pop())
                self._block = pickle.load(self._store)
            epoch, estimate = self._block.pop()
            estimate.states = self._states.pop()
            size = estimate.states.size
            covariance = np.empty((size, size))
            covariance[_triangle(size)] = covariance.T[_triangle(size)] = estimate.covariance
            estimate.covariance = covariance
            yield epoch, estimate


def step_back(earlier: Array, journal: list[Entry], later: Array, error: Array, smoothed: Array) -> tuple[Array, Array]:
    """The smoothed error and covariance before a step, from those after it.

    `earlier` and `later` are the filter's covariances at the step's two ends. No aid measures a state that fades
    later in the same step, so the step is taken as one transition followed by all its updates. States that join
    in the step owe nothing to those before it.
    """
    prior, moved, kept = later.copy(), np.zeros((len(later), len(earlier))), np.ones(len(later))
    moved[: len(earlier)] = earlier
    for entry in reversed(journal):
        if isinstance(entry, Fade):
            kept[entry.states] *= entry.kept
        elif isinstance(entry, Prediction):
            moved[: len(entry.transition)] = entry.transition @ moved
        elif isinstance(entry, Update) and entry.fused:
            gain = kept[:, None] * _full_gain(entry, prior)
            error = error + gain @ entry.residual
            prior += gain @ entry.weighed @ gain.T
    moved *= kept[:, None]

    sigmas = np.sqrt(np.maximum(prior.diagonal(), 0.0))
    fixed = sigmas == 0.0
    sigmas[fixed] = 1.0
    ridge = np.diag(np.where(fixed, 1.0, _RIDGE * sigmas**2))
    prior += ridge
    gain = (np.linalg.solve(prior / np.outer(sigmas, sigmas), moved / sigmas[:, None]) / sigmas[:, None]).T
    gain[:, fixed] = 0.0
    covariance = earlier + gain @ (smoothed - prior) @ gain.T
    return gain @ error, 0.5 * (covariance + covariance.T)


def _full_gain(update: Update, after: Array) -> Array:
    """With the rows of the spared states, which the covariance after the update gives away."""
    spared = ~update.gain.any(axis=1) & (after.diagonal() > 0.0)
    if not spared.any():
        return update.gain
    gain, left = update.gain.copy(), (1.0 + _RIDGE) * np.eye(len(update.residual)) - update.jacobian @ update.gain
    gain[spared] = np.linalg.solve(left @ update.weighed, update.jacobian @ after[:, spared]).T
    return gain


@cache
def _triangle(size: int) -> tuple[NDArray[np.intp], ...]:
    return np.triu_indices(size)


def _heading_found(relative: Estimate, next_epoch: Epoch, found: Estimate) -> tuple[float, float]:
    """The turn from the relative frame to the true one, and its variance."""
    turned_since_rad = (found.nav_from_body @ found.rate_body)[2] * next_epoch.duration_s
    variance = sum(each.covariance[layout.HEADING, layout.HEADING] for each in (relative, found))
    return heading_between(found.nav_from_body, relative.nav_from_body) - turned_since_rad, variance


def _turn(estimate: Estimate, angle_rad: float, variance: float) -> None:
    turn, rotation = np.zeros(estimate.states.size), np.eye(estimate.states.size)
    turn[layout.HEADING] = angle_rad
    rotation[layout.ATTITUDE, layout.ATTITUDE] = rotation[layout.VELOCITY, layout.VELOCITY] = about_z(angle_rad)
    estimate.correct(turn)
    estimate.covariance = rotation @ estimate.covariance @ rotation.T
    estimate.covariance[layout.HEADING, layout.HEADING] += variance
    estimate.heading_known = True
