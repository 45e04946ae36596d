"""What went on inside the filter during a run, kept small enough to plot."""

from array import array
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ins_aided.fusion import layout
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.journal import Update
from ins_aided.fusion.ekf.states import Quantity
from ins_aided.kernels import Array
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S

_STATE_PERIOD_NS = NS_PER_S // 2
_MOST_ROWS = 3  # that are plotted


class Updates(NamedTuple):
    seconds: Array
    fused: NDArray[np.bool_]
    residual: Array  # three columns, NaN where the measurement has fewer rows
    sigma: Array  # that the filter expected of each
    shift_m: Array  # how far each update moved the position


class StateHistory(NamedTuple):
    seconds: Array
    values: Array
    sigmas: Array


class Internals:
    """`watch` is the `on_step` of a run that keeps journals."""

    def __init__(self) -> None:
        self._updates: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._states: dict[Quantity, list[tuple[float, ...]]] = defaultdict(list)

    def watch(self, epoch: Epoch, estimate: Estimate) -> None:
        now_s = epoch.end_ns / NS_PER_S
        for entry in estimate.journal or ():
            if isinstance(entry, Update) and entry.aid in estimate.aids:
                padding = [np.nan] * _MOST_ROWS
                shift_m = np.linalg.norm(entry.gain[layout.POSITION] @ entry.residual)
                residual, variance = entry.residual.tolist() + padding, entry.expected.diagonal().tolist() + padding
                shown = *residual[:_MOST_ROWS], *variance[:_MOST_ROWS]
                self._updates[entry.aid].extend((now_s, entry.fused, *shown, float(shift_m)))
        if epoch.end_ns // _STATE_PERIOD_NS != epoch.start_ns // _STATE_PERIOD_NS:
            for state in estimate.states.places:
                if state.shown_as:
                    self._states[state.shown_as].append((now_s, *np.concatenate(estimate.belief(state)).tolist()))

    def updates(self) -> dict[str, Updates]:
        tables = {aid: np.array(cells).reshape(-1, 3 + 2 * _MOST_ROWS) for aid, cells in sorted(self._updates.items())}
        return {
            aid: Updates(rows[:, 0], rows[:, 1] > 0.0, rows[:, 2:5], np.sqrt(np.abs(rows[:, 5:8])), rows[:, 8])
            for aid, rows in tables.items()
        }

    def states(self) -> dict[Quantity, StateHistory]:
        """In SI units."""
        tables = {name: np.array(rows) for name, rows in self._states.items()}
        return {name: StateHistory(rows[:, 0], *np.hsplit(rows[:, 1:], 2)) for name, rows in tables.items()}
