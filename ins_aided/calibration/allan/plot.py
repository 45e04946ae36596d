"""The plot of Allan curves. Importing this needs matplotlib."""

import io
from collections.abc import Mapping, Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ins_aided.calibration.allan.analysis import UNITS, NoiseAnalysis
from ins_aided.calibration.allan.deviation import allan_curve
from ins_aided.calibration.allan.noise_model import PLATEAU_PER_INSTABILITY, NoiseTerms


def allan_svg(analyses: Sequence[tuple[str, NoiseAnalysis]], data_sheet: Mapping[str, NoiseTerms]) -> str:
    """A panel for each axis. The first recording has both fits and its regenerated noise, the others their best."""
    figure = Figure(figsize=(14.0, 8.5), constrained_layout=True)
    panels = list(np.ravel(figure.subplots(2, 3, sharex=True, sharey="row")))
    first = analyses[0][1]
    for seed, (panel, axis) in enumerate(zip(panels, first.curves, strict=True)):
        sensor = axis.partition("_")[0]
        panel.set(xscale="log", yscale="log", title=axis, xlabel="τ (s)", ylabel=f"Allan deviation ({UNITS[sensor]})")
        panel.grid(which="both", alpha=0.2)
        panel.label_outer()
        for index, (name, analysis) in enumerate(analyses):
            if axis in analysis.fits:
                _draw_measured(panel, analysis, axis, name.replace("$", r"\$"), f"C{index % 10}")
        if axis in first.fits:
            _draw_checks(panel, first, axis, seed)
        if sensor in data_sheet:
            _draw_data_sheet(panel, first, data_sheet[sensor])
    entries = {label: handle for p in panels for handle, label in zip(*p.get_legend_handles_labels(), strict=True)}
    panels[0].legend(list(entries.values()), list(entries), fontsize="small")
    text = io.StringIO()
    with matplotlib.rc_context({"svg.hashsalt": "allan", "svg.fonttype": "none"}):  # the same file from each run
        figure.savefig(text, format="svg", metadata={"Date": None})
    return text.getvalue()


def _draw_measured(panel: Axes, analysis: NoiseAnalysis, axis: str, name: str, colour: str) -> None:
    curve, fit = analysis.curves[axis], analysis.fits[axis]
    bars = np.abs(np.array(curve.bounds()) - curve.deviation)
    panel.errorbar(curve.tau_s, curve.deviation, bars, fmt=".", ms=4, lw=0.7, color=colour, label=f"data ±1σ: {name}")
    panel.plot(fit.fitted.tau_s, fit.refined.deviation(fit.fitted.tau_s), color=colour, label=f"refined fit: {name}")


def _draw_checks(panel: Axes, analysis: NoiseAnalysis, axis: str, seed: int) -> None:
    fit, log = analysis.fits[axis], analysis.log
    panel.plot(fit.fitted.tau_s, fit.read_off.deviation(fit.fitted.tau_s), "k--", lw=1.0, label="read-off fit")
    samples = fit.refined.samples(np.random.default_rng(seed), round(log.longest_s / log.period_s), log.period_s)
    again = allan_curve(samples, log.period_s)
    panel.plot(again.tau_s, again.deviation, color="0.6", lw=1.0, zorder=1, label="noise regenerated from the fit")


def _draw_data_sheet(panel: Axes, analysis: NoiseAnalysis, terms: NoiseTerms) -> None:
    """A data sheet gives no correlation time, so only two straight lines can be drawn."""
    tau_s = analysis.curves["gyro_x"].tau_s
    floor = np.maximum(terms.white / np.sqrt(tau_s), PLATEAU_PER_INSTABILITY * terms.instability)
    panel.plot(tau_s, floor, "k:", label="data sheet")
