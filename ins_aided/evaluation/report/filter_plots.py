"""The plots of what the filter did: its updates, and what it learnt."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ins_aided.evaluation.report.drawing import (
    BLUE,
    GREEN,
    PURPLE,
    RED,
    Timeline,
    add_legend,
    evenly,
    new_figure,
    usual_size,
)
from ins_aided.evaluation.scoring.internals import StateHistory, Updates
from ins_aided.fusion.ekf.states import Quantity
from ins_aided.fusion.filter import AIDS
from ins_aided.kernels import Array

_COLOURS = (BLUE, GREEN, PURPLE)
_LEARNT_SHARE = 0.9  # of its first sigma; a state that stays above it has not been observed
RESIDUALS = {aid.name: aid.shown_as for aid in AIDS if aid.shown_as}


def aid_figure(aid: Quantity, updates: Updates, timeline: Timeline) -> Figure:
    parts = [part for part in range(len(aid.parts)) if np.isfinite(updates.residual[:, part]).any()]
    figure = new_figure(1.9 + 1.1 * len(parts))
    *panels, shifts = np.ravel(figure.subplots(len(parts) + 1, sharex=True))
    seconds, fused = updates.seconds - timeline.zero_s, updates.fused
    # The dots become one picture: an hour's worth would choke a browser.
    dots = {"ls": "", "marker": ".", "mew": 0, "ms": 4 if len(seconds) < 3000 else 2, "rasterized": True}
    pauses = np.flatnonzero(np.diff(seconds) > 2.0 + 3.0 * np.median(np.diff(seconds, append=seconds[-1]))) + 1
    for panel, part in zip(panels, parts, strict=True):
        residual, sigma = updates.residual[:, part] * aid.scale, updates.sigma[:, part] * aid.scale
        reach = 1.3 * max(usual_size(residual[fused], 0.99), 3.0 * usual_size(sigma, 0.8))
        at_s, band = np.insert(seconds, pauses, np.nan), np.insert(np.minimum(3.0 * sigma, reach), pauses, np.nan)
        panel.fill_between(at_s, -band, band, color=BLUE, alpha=0.17, lw=0, rasterized=True, label="expected ±3σ")
        shown = np.clip(residual, -0.95 * reach, 0.95 * reach)
        panel.plot(seconds[fused], shown[fused], color=BLUE, label="residual, fused", **dots)
        if not fused.all():
            panel.plot(seconds[~fused], shown[~fused], "x", color=RED, ms=4, rasterized=True, label="rejected")
        panel.set_ylim(-reach, reach)
        timeline.dress(panel, f"{aid.parts[part]}\n({aid.unit})", bottom=False)
    reach = 1.3 * usual_size(updates.shift_m, 0.99)
    shifts.plot(seconds[fused], np.minimum(updates.shift_m[fused], 0.95 * reach), color=GREEN, **dots)
    shifts.set_ylim(0.0, reach)
    timeline.dress(shifts, "position\ncorrection (m)")
    figure.align_ylabels()
    add_legend(figure)
    return figure


def fault_figure(faults: Sequence[Mapping[str, Any]], seconds: Array, trusted: Array, timeline: Timeline) -> Figure:
    """A row for each sensor that was at fault, and one for the trust."""
    edges = np.flatnonzero(np.diff(np.r_[1.0, trusted, 1.0]))
    spans = {"not trusted": seconds[np.minimum(edges, len(seconds) - 1)].reshape(-1, 2).tolist()}
    for fault in faults:
        spans.setdefault(fault["sensor"], []).append([fault["start_s"], fault["end_s"]])
    figure = new_figure(0.9 + 0.35 * len(spans))
    panel = figure.subplots()
    timeline.dress(panel, "")
    for row, pairs in enumerate(spans.values()):
        bars = [(start_s - timeline.zero_s, end_s - start_s) for start_s, end_s in pairs]
        panel.broken_barh(bars, (row - 0.3, 0.6), color=RED if row else PURPLE)
    panel.set(yticks=range(len(spans)), yticklabels=list(spans), ylim=(-0.6, len(spans) - 0.4))
    add_legend(figure)
    return figure


def state_figure(states: Mapping[Quantity, StateHistory], timeline: Timeline) -> Figure | None:
    """Of the states that the drive has told something about."""
    shown = {
        state: history
        for state, history in states.items()
        if (history.sigmas[-1] < _LEARNT_SHARE * history.sigmas.max(axis=0)).any()
    }
    if not shown:
        return None
    rows = (len(shown) + 1) // 2
    figure = new_figure(0.2 + 2.1 * rows)
    for index, (state, history) in enumerate(shown.items()):
        panel, some = figure.add_subplot(rows, 2, index + 1), evenly(len(history.seconds), 400)
        seconds = history.seconds[some] - timeline.zero_s
        values, sigmas = history.values[some] * state.scale, history.sigmas[some] * state.scale
        for value, sigma, part, colour in zip(values.T, sigmas.T, state.parts, _COLOURS, strict=False):
            panel.fill_between(seconds, value - sigma, value + sigma, color=colour, alpha=0.17, lw=0)
            digits = max(1 - math.floor(math.log10(sigma[-1])), 0) if 0.0 < sigma[-1] < math.inf else 2
            panel.plot(
                seconds,
                value,
                color=colour,
                lw=1.2,
                label=f"{part} {round(value[-1], digits) + 0.0:.{digits}f}".strip(),
            )
        settled = slice(len(seconds) // 8, None)
        low, high = np.nanmin((values - sigmas)[settled]), np.nanmax((values + sigmas)[settled])
        if np.isfinite(high - low):
            panel.set_ylim(low - 0.15 * (high - low) - 1e-9, high + 0.45 * (high - low) + 1e-9)
        panel.legend(loc="upper right", ncol=3, fontsize=8.5, handlelength=1, columnspacing=1, borderaxespad=0.2)
        panel.set_title(state.title, fontsize=10, loc="left")
        timeline.dress(panel, f"estimate ({state.unit})", index >= len(shown) - 2)
    return figure
