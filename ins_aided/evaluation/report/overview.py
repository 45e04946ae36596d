"""One table for several recordings."""

import csv
import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ins_aided.evaluation.report import page
from ins_aided.evaluation.report.tables import Table, number

Outcomes = Mapping[str, dict[str, Any] | str]  # scores, or the error that prevented them

_SHOWN = {
    "distance_m": "Driven (m)",
    "horizontal_rms_m": "Horizontal RMS (m)",
    "vertical_rms_m": "Vertical RMS (m)",
    "yaw_rms_deg": "Yaw RMS (°)",
    "nees_median": "NEES",
    "outage_error_m": "Outage (m)",
    "ins_alone_rms_m": "INS alone (m)",
    "nhc_rms_m": "+ nhc (m)",
    "zupt_rms_m": "+ ZUPT (m)",
    "both_rms_m": "both (m)",
}
_OWN_FILES = ("summary.csv", "report.html")


def folder_names(paths: Sequence[Path]) -> list[str]:
    """Each recording's own name, numbered where it is taken."""
    names: list[str] = []
    for path in paths:
        whole = Path(os.path.abspath(path))
        # A file's suffix would make its results' folder pass for a recording.
        name = stem = (whole.name if whole.is_dir() else whole.stem) or "recording"
        copy = 1
        while name.casefold() in (*_OWN_FILES, *map(str.casefold, names)):
            copy += 1
            name = f"{stem}_{copy}"
        names.append(name)
    return names


def _flat(outcome: dict[str, Any] | str) -> dict[str, Any]:
    if isinstance(outcome, str):
        return {"reference": None, "failure": outcome}
    flat = {key: value for key, value in outcome.items() if not isinstance(value, dict)}
    flat |= {f"outage_{key}": value for key, value in outcome.get("outages", {}).items() if key != "each"}
    for way, scores in outcome.get("ablation", {}).items():
        flat[f"{way.strip('+ ').lower().replace(' ', '_')}_rms_m"] = scores["horizontal_rms_m"]
    return flat


def overview_table(outcomes: Outcomes) -> Table:
    flats = {name: _flat(outcome) for name, outcome in outcomes.items()}
    keys = [key for key in _SHOWN if any(flat.get(key) is not None for flat in flats.values())]
    rows = [
        [name, "failed" if "failure" in flat else flat["reference"] or "none", *(number(flat.get(key)) for key in keys)]
        for name, flat in flats.items()
    ]
    return [["Recording", "Reference", *(_SHOWN[key] for key in keys)], *rows]


def overview_files(outcomes: Outcomes) -> dict[str, str]:
    rows = [{"recording": name, **_flat(outcome)} for name, outcome in outcomes.items()]
    sheet = io.StringIO()
    writer = csv.DictWriter(sheet, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)

    failures = [outcome for outcome in outcomes.values() if isinstance(outcome, str)]
    links = [
        f'<li><a href="./{quote(os.fsencode(name))}/report.html">{page.text(name)}</a></li>'
        for name, outcome in outcomes.items()
        if not isinstance(outcome, str)
    ]
    body = [
        page.box("faults", failures, "Not evaluated") if failures else "",
        page.table(overview_table(outcomes)),
        page.paragraph("Where the reference is the fixes, only the figures without GNSS measure accuracy."),
        f"<h2>Reports</h2><ul>{''.join(links)}</ul>",
    ]
    return {"summary.csv": sheet.getvalue(), "report.html": page.page(f"Evaluation of {len(rows)} recordings", body)}


def _cell(value: Any) -> Any:
    """A spreadsheet would take some names for formulas."""
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + value.encode(errors="replace").decode()
