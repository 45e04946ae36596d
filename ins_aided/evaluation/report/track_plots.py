"""The plots of the track and its errors."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ins_aided.evaluation.report.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Timeline,
    add_legend,
    evenly,
    new_figure,
    outline,
    usual_size,
)
from ins_aided.evaluation.scoring.comparison import Comparison
from ins_aided.evaluation.scoring.study import Study
from ins_aided.evaluation.scoring.track import columns, interpolated, longest_stream, on_plane, places_of, spans
from ins_aided.kernels import Array

_SHORTEST_STOP_S = 1.0
_UNIX_TIME_S = 1e5  # later stamps are too long for an axis
_TRACK_POINTS = 4000
_WAY_COLOURS = (RED, PURPLE, GREEN, BLUE)


def timeline_of(study: Study) -> Timeline:
    trajectory = longest_stream(study.trajectory)
    seconds = trajectory.seconds
    stops = [span for span in spans(seconds, trajectory["stationary"]) if span[1] - span[0] >= _SHORTEST_STOP_S]
    zero_s = float(np.floor(seconds[0])) if abs(seconds[0]) > _UNIX_TIME_S else 0.0
    return Timeline(zero_s, (seconds[0], seconds[-1]), stops, study.gaps)


def track_figure(study: Study, timeline: Timeline) -> Figure:
    figure = new_figure(6.5)
    draw_track(figure.subplots(), study, timeline)
    add_legend(figure)
    return figure


def draw_track(panel: Axes, study: Study, timeline: Timeline) -> None:
    seconds, track_m = _track(study)
    if study.truth and study.comparison:
        true_m = study.comparison.true_position_m[evenly(len(study.comparison.seconds), _TRACK_POINTS), :2]
        panel.plot(*true_m.T, color="#cfd4db", lw=6, zorder=1.6, label="fixes" if study.truth.is_fixes else "reference")
    panel.plot(*track_m[evenly(len(track_m), _TRACK_POINTS)].T, color=BLUE, lw=1.2, label="estimate")
    for start_s, end_s in timeline.gaps:
        inside_m = track_m[(seconds >= start_s) & (seconds <= end_s)]
        panel.plot(*inside_m[evenly(len(inside_m))].T, color=ORANGE, lw=2, label="no GNSS")
    for outage in study.outages:
        cut_m = outage.comparison.position_m[:, :2]
        panel.plot(*cut_m[evenly(len(cut_m), 200)].T, color=RED, lw=2.2, zorder=1.8, label="with GNSS cut")
        panel.plot(*cut_m[-1], "x", color=RED, ms=8, mew=2, label="end of a cut")
        start = f"{outage.start_s - timeline.zero_s:.0f}"
        panel.annotate(start, tuple(cut_m[-1]), (6, 4), textcoords="offset points", color=RED, fontsize=8)
    if timeline.stops:
        stops_m = interpolated(np.mean(timeline.stops, axis=1), seconds, track_m)
        panel.plot(*stops_m.T, "s", color="k", mfc="none", ms=8, label="stop")
    panel.plot(*track_m[0], "o", color=GREEN, ms=7, label="start")
    if study.comparison or study.summary["heading_known"]:
        _as_map(panel)
    else:
        _as_map(panel, "ahead of the start (m)", "left of the start (m)")


def _track(study: Study) -> tuple[Array, Array]:
    """In the frame of the comparison."""
    trajectory = longest_stream(study.trajectory)
    placed = np.isfinite(trajectory["lat"])
    track_m = columns(trajectory, "east", "north", "up")
    if study.comparison and study.comparison.fit:
        rotation, shift_m = study.comparison.fit
        return trajectory.seconds, (track_m @ rotation.T + shift_m)[:, :2]
    if placed.any():
        plane = study.truth.plane if study.truth else study.plane
        return trajectory.seconds[placed], on_plane(places_of(trajectory)[placed], plane)[0][:, :2]
    return trajectory.seconds, track_m[:, :2]


def _as_map(panel: Axes, across: str = "east (m)", upward: str = "north (m)") -> None:
    panel.set(xlabel=across, ylabel=upward)
    panel.set_aspect("equal", adjustable="datalim")
    panel.grid(alpha=0.25)


def error_figure(comparison: Comparison, timeline: Timeline) -> Figure:
    labels = ("east (m)", "north (m)", "up (m)", "roll (°)", "pitch (°)", "yaw (°)")
    errors = np.hstack((comparison.error_m, comparison.attitude_error_deg)).T
    sigmas = np.hstack((comparison.sigma_m, comparison.attitude_sigma_deg)).T
    known = [row for row in range(len(labels)) if np.isfinite(errors[row]).any()] or [0]
    figure = new_figure(0.8 + 1.45 * len(known))
    for panel, row in zip(np.ravel(figure.subplots(len(known), sharex=True)), known, strict=True):
        draw_error(panel, comparison.seconds - timeline.zero_s, errors[row], sigmas[row])
        timeline.dress(panel, labels[row], row == known[-1])
    add_legend(figure)
    return figure


def draw_error(panel: Axes, seconds: Array, error: Array, sigma: Array) -> None:
    rows = outline(sigma)
    panel.fill_between(
        seconds[rows], -3 * sigma[rows], 3 * sigma[rows], color=BLUE, alpha=0.17, lw=0, label="stated ±3σ"
    )
    rows = outline(error)
    panel.plot(seconds[rows], error[rows], color=BLUE, lw=1, label="error")
    reach = 1.15 * max(usual_size(error, 1.0), 3.0 * usual_size(sigma[np.isfinite(error)]))
    panel.set_ylim(-reach, reach)


def outage_figure(study: Study) -> Figure:
    figure = new_figure(3.8)
    panel = figure.subplots()
    ages_s = np.linspace(0.0, max(outage.length_s for outage in study.outages), 120)
    squares = []
    for outage in study.outages:
        part = outage.comparison
        since_s, rows = part.seconds - outage.start_s, evenly(len(part.seconds), 200)
        panel.plot(since_s[rows], part.horizontal_m[rows], color=RED, lw=1, alpha=0.8, label="error in each outage")
        squares.append(np.interp(ages_s, since_s, (part.sigma_m[:, :2] ** 2).sum(axis=1)))
    sigma_m = np.sqrt(np.mean(squares, axis=0))
    panel.fill_between(ages_s, 0.0, 2.0 * sigma_m, color=BLUE, alpha=0.17, lw=0, label="stated 2σ, RMS of the outages")
    panel.set(xlabel="time since the cut (s)", ylabel="horizontal error (m)", xlim=(0.0, ages_s[-1]), ylim=(0.0, None))
    panel.grid(alpha=0.25)
    add_legend(figure)
    return figure


def ablation_figure(study: Study, timeline: Timeline) -> Figure:
    figure = new_figure(4.6)
    errors, tracks = figure.subplots(1, 2)
    true_m = next(iter(study.ablation.values())).true_position_m[:, :2]
    tracks.plot(*true_m[evenly(len(true_m), _TRACK_POINTS)].T, color=GREY, alpha=0.5, lw=5, label="reference")
    for (way, comparison), colour in zip(study.ablation.items(), _WAY_COLOURS, strict=False):
        rows = evenly(len(comparison.seconds), 1500)
        errors.plot(comparison.seconds[rows] - timeline.zero_s, comparison.horizontal_m[rows], color=colour, label=way)
        tracks.plot(*comparison.position_m[rows, :2].T, color=colour, lw=1.1)
    errors.set_ylim(0.1, max(errors.get_ylim()[1] * 2.0, 10.0))
    errors.set_yscale("log")
    Timeline(timeline.zero_s, timeline.span_s, timeline.stops, ()).dress(errors, "horizontal error (m)")
    # Framed on the reference: a pure INS leaves the map.
    (east_m, north_m), reach_m = (
        0.5 * (true_m.min(axis=0) + true_m.max(axis=0)),
        0.65 * np.ptp(true_m, axis=0).max() + 1,
    )
    tracks.set(xlim=(east_m - reach_m, east_m + reach_m), ylim=(north_m - reach_m, north_m + reach_m))
    tracks.set(xlabel="east (m)", ylabel="north (m)", aspect="equal")
    tracks.grid(alpha=0.25)
    add_legend(figure)
    return figure
