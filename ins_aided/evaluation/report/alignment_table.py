"""The comparison of alignment methods, as text and as CSV. All angles are in degrees."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from ins_aided.alignment.comparison import Outcome
from ins_aided.alignment.error_analysis import split_error, total_sigmas
from ins_aided.geometry.rotations import about_z, euler_from_matrix, heading_between, rotation_vector_from_matrix
from ins_aided.kernels import Array

_ENU = ("e", "n", "u")
_COLUMNS = {
    "attitude": ("roll", "pitch", "yaw"),
    **{
        name: tuple(f"{name}_{axis}" for axis in _ENU)
        for name in ("sigma", "error", "normality", "orthogonality", "alignment")
    },
}


def alignment_csv(outcomes: Mapping[str, Outcome], reference: Array | None) -> str:
    lines = [",".join(("method", *(column for group in _COLUMNS.values() for column in group)))]
    for method, outcome in outcomes.items():
        figures = _figures(method, outcome, reference)
        values = [value for group in _COLUMNS for value in figures.get(group, [math.nan] * 3)]
        lines.append(",".join((method, *("" if math.isnan(value) else f"{value:.4f}" for value in values))))
    return "\n".join(lines) + "\n"


def alignment_text(outcomes: Mapping[str, Outcome], reference: Array | None) -> str:
    figures = {method: _figures(method, outcome, reference) for method, outcome in outcomes.items()}
    found = [method for method in outcomes if figures[method]]
    about = ("east", "north", "up")
    lines = ["", _heading("Predicted error, 1σ (°)", about)]
    for method in found:
        lines.append(_row(method, figures[method]["sigma"]))
        for cause, sigmas in outcomes[method].budget.items():
            lines.append(_row(f"  {cause}", np.degrees(sigmas) + 0.0 * figures[method]["sigma"]))
    if reference is not None:
        lines += ["", _heading("Error against the reference (°)", about)]
        for method in found:
            lines.append(_row(method, figures[method]["error"]))
            lines += [_row(f"  {part}", figures[method][part]) for part in ("normality", "orthogonality", "alignment")]
    lines += ["", _heading("Attitude (°), yaw 0 east", _COLUMNS["attitude"])]
    if reference is not None:
        lines.append(_row("reference", np.degrees(euler_from_matrix(reference))))
    for method, outcome in outcomes.items():
        lines.append(_row(method, figures[method]["attitude"]) if method in found else f"{method}: {outcome.objection}")
    return "\n".join(lines)


def _figures(method: str, outcome: Outcome, reference: Array | None) -> dict[str, Array]:
    """Three angles under each name in `_COLUMNS`; NaN for levelling's heading."""
    found = outcome.enu_from_body
    if found is None:
        return {}
    known = np.array((1.0, 1.0, math.nan if method == "levelling" else 1.0))
    figures = {"attitude": known * euler_from_matrix(found), "sigma": known * total_sigmas(outcome.budget)}
    if reference is not None:
        heading_rad = heading_between(found, reference)
        turned = about_z(-heading_rad) @ found
        # Taken apart like this, the tilt is the same whatever the heading's error.
        figures["error"] = known * (*rotation_vector_from_matrix(turned @ reference.T)[:2], heading_rad)
        split = split_error(turned if method == "levelling" else found, reference)
        figures |= {**split._asdict(), "alignment": known * split.alignment}
    return {name: np.degrees(angles) for name, angles in figures.items()}


def _heading(title: str, columns: Iterable[str]) -> str:
    return f"{title:<32}" + "".join(f"{column:>10}" for column in columns)


def _row(name: str, values: Array) -> str:
    return _heading(name, ("–" if math.isnan(value) else f"{round(value, 3) + 0.0:.3f}" for value in values))
