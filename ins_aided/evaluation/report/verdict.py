"""The scores in plain words."""

from typing import Any

from ins_aided.evaluation.report.tables import number
from ins_aided.evaluation.scoring.comparison import FITTED_OVER_M
from ins_aided.evaluation.scoring.metrics import NEES_MEDIAN

_HONEST_RATIOS = (1.0 / 3.0, 2.0)  # of the error to the stated sigma
_HONEST_SHARE = 0.9  # inside the 99 % ellipse; errors last, so one bad spell takes a few per cent
_DATUM_OFFSET_M = 5.0


def verdict(summary: dict[str, Any], scores: dict[str, Any]) -> list[str]:
    drive = f"{number(summary['distance_m'])} m in {summary['duration_s']:.0f} s"
    if scores["reference"] is None:
        return [
            f"Navigated {drive}, but there is nothing to score against, so the accuracy is not known.",
            f"The filter itself puts the last position's sigma at {number(summary['final_sigma_m'])} m.",
        ]
    track, rms_m = "smoothed track" if summary["smoothed"] else "track", number(scores["horizontal_rms_m"])
    against = "fixes" if scores["reference"] == "fixes" else "reference"
    outages = [_outages(scores["outages"], summary["smoothed"])] if "outages" in scores else []
    if scores["fitted"]:
        drift = f", {number(scores['drift_percent'])} % of the distance" if scores["drift_percent"] is not None else ""
        return [
            f"Without GNSS, over {drive}, the {track} is {rms_m} m RMS from the {against} and ends "
            f"{number(scores['horizontal_final_m'])} m off{drift}.",
            f"Having no place on Earth, it is pinned to the start and turned to fit the first {FITTED_OVER_M:.0f} m.",
        ]
    if scores["reference"] == "fixes":
        lines = [
            f"Over {drive} the {track} stays {rms_m} m RMS from the fixes that it used. That shows agreement, not "
            "accuracy: the recording has no other reference."
        ]
        return outages + lines + (_honesty(scores["outages"], "at the outages' ends", against) if outages else [])

    lines = [
        f"Over {drive} the {track} is {rms_m} m RMS from the reference horizontally, and "
        f"{number(scores['horizontal_max_m'])} m at worst."
    ]
    if not scores["independent"]:
        lines.append("The reference repeats the fixes that the filter used, so only outages show its own accuracy.")
    if gaps := scores.get("gaps"):
        longest = max(gaps["each"], key=lambda gap: gap["length_s"])
        lines.append(
            f"In the recording's longest gap in GNSS ({longest['length_s']:.0f} s, {number(longest['distance_m'])} m) "
            f"the error reaches {number(longest['largest_error_m'])} m, and is {number(longest['final_error_m'])} m "
            "at its end."
        )
    lines += outages + _honesty(scores, "along the drive", against)
    offset_m = scores["vertical_mean_m"]
    if offset_m is not None and abs(offset_m) > max(_DATUM_OFFSET_M, 0.9 * scores["vertical_rms_m"]):
        lines.append(
            f"Heights lie a steady {number(abs(offset_m))} m {'above' if offset_m > 0 else 'below'} the reference's: "
            "one may count from sea level and the other from the ellipsoid."
        )
    return lines


def _outages(outages: dict[str, Any], smoothed: bool) -> str:
    share = outages["percent_of_distance"]
    text = f"With GNSS cut for {outages['length_s']:.0f} s, the error reaches {number(outages['error_m'])} m"
    text += f", {number(share)} % of the distance driven meanwhile" if share is not None else ""
    if outages["count"] > 1:
        text += f" (RMS of {outages['count']} outages; the worst {number(outages['worst_m'])} m)."
    else:
        text += " (one outage only)."
    return text + (f" Without smoothing it is {number(outages['forward_error_m'])} m." if smoothed else "")


def _honesty(scores: dict[str, Any], where: str, against: str) -> list[str]:
    if not scores["nees_median"]:
        return []
    ratio = (scores["nees_median"] / NEES_MEDIAN) ** 0.5
    inside = f"{scores['inside_99_percent_ellipse']:.0%} of the errors {where} lie inside its 99% ellipse"
    inside = inside.replace("%", " %")
    if ratio > _HONEST_RATIOS[1]:
        return [
            f"The stated uncertainty is about {ratio:.0f} times too small, unless the error lies in the {against}: "
            f"{inside}."
        ]
    if scores["inside_99_percent_ellipse"] < _HONEST_SHARE:
        return [f"The stated uncertainty is at times too small, unless the error lies in the {against}: only {inside}."]
    if ratio < _HONEST_RATIOS[0]:
        return [f"The stated uncertainty is cautious, about {1.0 / ratio:.0f} times the usual error: {inside}."]
    return [f"The stated uncertainty is about the right size: {inside}."]
