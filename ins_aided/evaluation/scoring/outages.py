"""Cutting GNSS on a schedule, and what each cut costs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ins_aided.evaluation.scoring.comparison import Comparison
from ins_aided.evaluation.scoring.metrics import NEES_99_PERCENT, figure, percent_of, rms
from ins_aided.evaluation.scoring.track import Truth
from ins_aided.recordings.recording import Recording
from ins_aided.sensors.samples import NS_PER_S, Fix, GnssVelocity

Span = tuple[float, float]

_LENGTH_S, _SETTLING_S = 60.0, 90.0
_RUNS = 3  # so the filter has twice an outage's length to recover before the next
_RETURN_S = 0.5  # left out at the end, where a row may already hold the returning fix
_SHORTEST_S = 2.0
_GAP_S, _GAP_IN_PERIODS = 5.0, 3.0


@dataclass(frozen=True)
class Outage:
    start_s: float
    length_s: float
    comparison: Comparison
    forward: Comparison | None = None  # the filter's own, where the other is smoothed


def schedule(
    truth: Truth, end_s: float, length_s: float | None = None, settling_s: float | None = None
) -> list[list[Span]]:
    """The cuts of each run. Together they cover the drive once. The defaults shrink to fit a short one."""
    driven_s = min(end_s, truth.seconds[-1]) - truth.sets_off_s
    short = driven_s <= _SETTLING_S + _LENGTH_S
    if length_s is None:
        length_s = max(driven_s // 4.0, _SHORTEST_S) if short else _LENGTH_S
    if settling_s is None:
        settling_s = max(driven_s // 3.0, 2.0 * _SHORTEST_S) if short else _SETTLING_S
    starts_s = (truth.sets_off_s + np.arange(settling_s, driven_s - length_s, length_s)).tolist()
    return [[(start, start + length_s) for start in starts_s[run::_RUNS]] for run in range(min(_RUNS, len(starts_s)))]


def without_gnss(recording: Recording, cuts: Sequence[Span]) -> Recording:
    def kept(reading: Fix | GnssVelocity) -> bool:
        return not any(start <= reading.stamp_ns / NS_PER_S < end for start, end in cuts)

    fixes, velocities = list(filter(kept, recording.fixes)), list(filter(kept, recording.gnss_velocities))
    return replace(recording, fixes=fixes, gnss_velocities=velocities)


def gaps_in_gnss(recording: Recording, end_s: float) -> list[Span]:
    """The outages that the recording has of its own, after its first fix."""
    seconds = np.unique([fix.stamp_ns / NS_PER_S for fix in recording.fixes if fix.usable])
    if not len(seconds):
        return []
    least_s = max(_GAP_S, _GAP_IN_PERIODS * float(np.median(np.diff(seconds))) if len(seconds) > 2 else 0.0)
    seconds = np.r_[seconds[seconds < end_s], end_s]
    return [(float(seconds[row]), float(seconds[row + 1])) for row in np.flatnonzero(np.diff(seconds) > least_s)]


def outages_in(comparison: Comparison, cuts: Sequence[Span], forward: Comparison | None = None) -> list[Outage]:
    """Those that the reference covers."""
    outages = []
    for start_s, end_s in cuts:
        part = comparison.between(start_s, end_s - _RETURN_S)
        if len(part.seconds) and part.seconds[-1] > 0.5 * (start_s + end_s):
            outages.append(
                Outage(start_s, end_s - start_s, part, forward and forward.between(start_s, end_s - _RETURN_S))
            )
    return outages


def outage_scores(outages: Sequence[Outage], truth: Truth) -> dict[str, Any]:
    """`error_m` is the RMS over the outages of each one's largest horizontal error."""
    largest_m = np.array([outage.comparison.horizontal_m.max() for outage in outages])
    final_nees = np.array([outage.comparison.nees[-1] for outage in outages])
    distances_m = np.array(
        [np.ptp(truth.travelled_m(each.start_s + np.array((0.0, each.length_s)))) for each in outages]
    )
    figures = {
        "length_s": np.mean([outage.length_s for outage in outages]),
        "error_m": rms(largest_m),
        "worst_m": largest_m.max(),
        "percent_of_distance": percent_of(rms(largest_m), distances_m.mean()),
        "nees_median": np.median(final_nees),
        "inside_99_percent_ellipse": np.mean(final_nees < NEES_99_PERCENT),
    }
    if forward_m := [outage.forward.horizontal_m.max() for outage in outages if outage.forward]:
        figures["forward_error_m"] = rms(np.array(forward_m))
    each = [
        {
            "start_s": round(outage.start_s, 3),
            "length_s": figure(outage.length_s),
            "distance_m": figure(distance_m),
            "largest_error_m": figure(error_m),
            "final_error_m": figure(outage.comparison.horizontal_m[-1]),
            "final_sigma_m": figure(np.hypot(*outage.comparison.sigma_m[-1, :2])),
        }
        for outage, distance_m, error_m in zip(outages, distances_m, largest_m, strict=True)
    ]
    return {"count": len(outages), **{name: figure(value) for name, value in figures.items()}, "each": each}
