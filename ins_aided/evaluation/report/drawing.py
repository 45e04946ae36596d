"""What the report's plots share. Importing this needs matplotlib."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ins_aided.evaluation.scoring.outages import Span
from ins_aided.kernels import Array

# Told apart by the colour-blind too (Okabe and Ito).
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#8a939e"
_BINS = 400


def new_figure(height_in: float) -> Figure:
    return Figure(figsize=(10.0, height_in), constrained_layout=True)


def outline(*series: Array) -> NDArray[np.intp]:
    """Few enough rows to draw, among them every peak of these series."""
    if len(series[0]) <= 2 * _BINS:
        return np.arange(len(series[0]))
    rows = [0, len(series[0]) - 1]
    for part in np.array_split(np.arange(len(series[0])), _BINS):
        for values in series:
            rows += [part[np.argmin(values[part])], part[np.argmax(values[part])]]
    return np.unique(rows)


def evenly(count: int, most: int = 2 * _BINS) -> NDArray[np.intp]:
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(np.intp))


def usual_size(values: Array, share: float = 0.97) -> float:
    """For an axis that the first seconds' uncertainty does not flatten."""
    known = np.abs(values[np.isfinite(values)])
    return max(float(np.quantile(known, share)) if len(known) else 0.0, 1e-9)


@dataclass(frozen=True)
class Timeline:
    """The time axis that the plots have in common."""

    zero_s: float
    span_s: Span
    stops: Sequence[Span]
    gaps: Sequence[Span]

    def dress(self, panel: Axes, label: str, bottom: bool = True) -> None:
        for spans, colour, name in ((self.stops, GREY, "stopped"), (self.gaps, ORANGE, "no GNSS")):
            for start_s, end_s in spans:
                panel.axvspan(start_s - self.zero_s, end_s - self.zero_s, color=colour, alpha=0.2, lw=0, label=name)
        panel.set(ylabel=label, xlim=(self.span_s[0] - self.zero_s, self.span_s[1] - self.zero_s + 1e-3))
        panel.set_xlabel("time (s)" if bottom else "")
        panel.grid(alpha=0.25)


def add_legend(figure: Figure) -> None:
    """One for the whole figure, above it, where it hides nothing."""
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.suptitle(" ")  # makes the room
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="upper center",
        ncol=8,
        frameon=False,
        borderaxespad=0,
        columnspacing=1,
    )


def as_html(figure: Figure, description: str) -> str:
    svg = io.StringIO()
    with matplotlib.rc_context({"svg.hashsalt": description, "svg.fonttype": "none"}):  # the same page from each run
        figure.savefig(svg, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    drawing = svg.getvalue()
    return f'<figure role="img" aria-label="{escape(description)}">{drawing[drawing.index("<svg") :]}</figure>'
