"""The figures of a comparison. One that the reference cannot support is None."""

import math
from typing import Any

import numpy as np

from ins_aided.evaluation.scoring.comparison import Comparison
from ins_aided.evaluation.scoring.track import inverse, turned
from ins_aided.kernels import Array

NEES_99_PERCENT = -2.0 * math.log(0.01)  # of chi-square with two degrees of freedom
NEES_MEDIAN = -2.0 * math.log(0.5)
_KITTI_LENGTHS_M = range(100, 900, 100)
_LEAST_DISTANCE_M = 10.0


def figure(value: Any) -> float | None:
    """As JSON can hold it."""
    return float(f"{value:.5g}") if math.isfinite(value) else None


def mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else math.nan


def rms(values: Array) -> float:
    return math.sqrt(mean(values**2))


def percent_of(error_m: float, distance_m: float) -> float:
    return 100.0 * error_m / distance_m if distance_m >= _LEAST_DISTANCE_M else math.nan


def scores_of(comparison: Comparison) -> dict[str, Any]:
    (east, north, up), horizontal = comparison.error_m.T, comparison.horizontal_m
    roll, pitch, yaw = comparison.attitude_error_deg.T
    translation_percent, rotation_deg_km = kitti_relative_error(comparison)
    figures = {
        "duration_s": np.ptp(comparison.seconds),
        "distance_m": comparison.travelled_m[-1],
        "east_rms_m": rms(east),
        "north_rms_m": rms(north),
        "horizontal_rms_m": rms(horizontal),
        "horizontal_max_m": horizontal.max(),
        "horizontal_final_m": horizontal[-1],
        "vertical_rms_m": rms(up),
        "vertical_mean_m": mean(up),
        "position_rms_m": rms(np.hypot(horizontal, up)),
        "roll_rms_deg": rms(roll),
        "pitch_rms_deg": rms(pitch),
        "yaw_rms_deg": rms(yaw),
        "drift_percent": percent_of(horizontal[-1], comparison.travelled_m[-1]),
        "kitti_translation_percent": translation_percent,
        "kitti_rotation_deg_km": rotation_deg_km,
        "nees_mean": mean(comparison.nees),
        "nees_median": np.median(comparison.nees),
        "inside_99_percent_ellipse": np.mean(comparison.nees < NEES_99_PERCENT),
    }
    return {"fitted": comparison.fit is not None, **{name: figure(value) for name, value in figures.items()}}


def kitti_relative_error(comparison: Comparison) -> tuple[float, float]:
    """The mean error of the motion over every stretch of 100, 200, … 800 m, in per cent and in degrees a kilometre.

    A stretch begins each second, and is seen from the vehicle at its start, so the reference must hold attitude.
    """
    ours, true = comparison.plane_from_vehicle, comparison.true_plane_from_vehicle
    travelled_m, ours_m, true_m = comparison.travelled_m, comparison.position_m, comparison.true_position_m
    starts = np.unique(np.floor(comparison.seconds - comparison.seconds[0] + 1e-3), return_index=True)[1]
    shifts, turns = [], []
    for length_m in _KITTI_LENGTHS_M:
        ends = np.searchsorted(travelled_m, travelled_m[starts] + length_m, side="right")
        first, last = starts[ends < len(travelled_m)], ends[ends < len(travelled_m)]
        miss_m = turned(inverse(ours[first]), ours_m[last] - ours_m[first])
        miss_m -= turned(inverse(true[first]), true_m[last] - true_m[first])
        trace = ((inverse(ours[first]) @ ours[last]) * (inverse(true[first]) @ true[last])).sum(axis=(1, 2))
        shifts.append(np.linalg.norm(miss_m, axis=1) / length_m)
        turns.append(np.arccos(np.clip(0.5 * (trace - 1.0), -1.0, 1.0)) / length_m)
    return 100.0 * mean(np.concatenate(shifts)), 1000.0 * math.degrees(mean(np.concatenate(turns)))
