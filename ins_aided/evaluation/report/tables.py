"""The scores as tables of text, for the terminal and the report. The first row is the header."""

from typing import Any

from ins_aided.evaluation.scoring.metrics import NEES_MEDIAN

Table = list[list[str]]

_ROWS = (
    ("horizontal_rms_m", "Horizontal error, RMS", "m"),
    ("horizontal_max_m", "Horizontal error, largest", "m"),
    ("east_rms_m", "East error, RMS", "m"),
    ("north_rms_m", "North error, RMS", "m"),
    ("vertical_rms_m", "Vertical error, RMS", "m"),
    ("position_rms_m", "3-D error, RMS", "m"),
    ("roll_rms_deg", "Roll error, RMS", "°"),
    ("pitch_rms_deg", "Pitch error, RMS", "°"),
    ("yaw_rms_deg", "Yaw error, RMS", "°"),
    ("kitti_translation_percent", "KITTI relative error over 100–800 m", "%"),
    ("kitti_rotation_deg_km", "KITTI relative rotation error", "°/km"),
    ("nees_median", f"Horizontal NEES, median ({NEES_MEDIAN:.1f} if the sigmas are right)", ""),
    ("nees_mean", "Horizontal NEES, mean (2 if they are)", ""),
)


def number(value: float | None) -> str:
    """About three digits, without an exponent."""
    if value is None:
        return "–"
    size = abs(value)
    return f"{value:,.{0 if size >= 100 or not size else 1 if size >= 10 else 2 if size >= 0.1 else 3}f}"


def score_table(scores: dict[str, Any]) -> Table:
    rows = [[label, number(scores[key]), unit] for key, label, unit in _ROWS if scores[key] is not None]
    if scores["fitted"]:  # with GNSS the error does not grow with distance
        rows.append(["Drift: last error per distance driven", number(scores["drift_percent"]), "%"])
    return [["Figure", "Value", "Unit"], *rows]


def outage_table(outages: dict[str, Any], zero_s: float) -> Table:
    keys = ("distance_m", "largest_error_m", "final_error_m", "final_sigma_m")
    rows = [[f"{each['start_s'] - zero_s:.0f}", *(number(each[key]) for key in keys)] for each in outages["each"]]
    return [["Cut at (s)", "Driven (m)", "Largest error (m)", "Last error (m)", "Last stated sigma (m)"], *rows]


def ablation_table(scores: dict[str, Any]) -> Table:
    keys = ("north_rms_m", "east_rms_m", "horizontal_rms_m", "drift_percent", "kitti_translation_percent")
    rows = [[way, *(number(each[key]) for key in keys)] for way, each in scores["ablation"].items()]
    header = ["Without GNSS", "North RMS (m)", "East RMS (m)", "Horizontal RMS (m)", "Drift (%)", "KITTI (%)"]
    has_kitti = any(each[keys[-1]] is not None for each in scores["ablation"].values())
    return [row if has_kitti else row[:-1] for row in (header, *rows)]


def as_text(table: Table) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table]
