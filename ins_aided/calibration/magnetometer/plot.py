"""The picture of a magnetometer calibration. Importing this needs matplotlib."""

import io

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ins_aided.calibration.magnetometer.fit import IronCalibration
from ins_aided.kernels import Array

_MOST_DOTS = 1500
_RAW, _CORRECTED, _OUTLIER = "#999999", "#0072b2", "#d55e00"


def calibration_svg(calibration: IronCalibration, seconds: Array, fields_t: Array) -> str:
    """The readings and the corrected field along each axis, and their strengths over time."""
    rows = slice(None, None, len(seconds) // _MOST_DOTS + 1)
    seconds, kept = seconds[rows], calibration.kept[rows]
    raw_ut, corrected_ut = fields_t[rows] * 1e6, calibration.corrected(fields_t[rows]) * 1e6
    figure = Figure(figsize=(11, 10), constrained_layout=True)
    grid = figure.add_gridspec(3, 3)
    for row, (name, points, colour) in enumerate((("read", raw_ut, _RAW), ("corrected", corrected_ut, _CORRECTED))):
        for column, (across, up) in enumerate(((0, 1), (0, 2), (1, 2))):
            view = figure.add_subplot(grid[row, column])
            view.plot(points[kept, across], points[kept, up], ".", color=colour, markersize=2)
            view.plot(points[~kept, across], points[~kept, up], ".", color=_OUTLIER, markersize=2)
            view.set(xlabel=f"{name} {'xyz'[across]} (µT)", ylabel=f"{name} {'xyz'[up]} (µT)")
            view.set_aspect("equal", adjustable="datalim")
            view.grid(alpha=0.3)

    history, strengths_ut = figure.add_subplot(grid[2, :]), calibration.strengths_t(corrected_ut)
    # Without its mean offset, a large hard iron would flatten both curves.
    before_ut = calibration.strengths_t(raw_ut)
    shift_ut = float(np.median(before_ut) - np.median(strengths_ut))
    shift_ut = round(shift_ut) if shift_ut > np.median(strengths_ut) else 0
    label = f"read, less {shift_ut} µT" if shift_ut else "read"
    history.plot(seconds, before_ut - shift_ut, ".", color=_RAW, markersize=2, label=label)
    history.plot(seconds[kept], strengths_ut[kept], ".", color=_CORRECTED, markersize=2, label="corrected")
    history.plot(seconds[~kept], strengths_ut[~kept], ".", color=_OUTLIER, markersize=2, label="left out")
    history.set(xlabel="time (s)", ylabel="level strength (µT)" if calibration.kind == "planar" else "strength (µT)")
    history.legend(markerscale=5)
    history.grid(alpha=0.3)
    figure.suptitle(f"Magnetometer: {calibration.kind} fit, coverage {calibration.coverage:.0%}, {calibration.rating}")
    text = io.StringIO()
    with matplotlib.rc_context({"svg.hashsalt": "mag", "svg.fonttype": "none"}):  # the same file from each run
        figure.savefig(text, format="svg", metadata={"Date": None})
    return text.getvalue()
