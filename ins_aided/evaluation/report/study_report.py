"""report.html, and the files that go with it. Importing this needs matplotlib."""

from typing import Any

import numpy as np

from ins_aided.evaluation.exports import reference_tum
from ins_aided.evaluation.report import filter_plots, page, tables, track_plots
from ins_aided.evaluation.report.drawing import Timeline, as_html
from ins_aided.evaluation.report.filter_plots import RESIDUALS
from ins_aided.evaluation.report.verdict import verdict
from ins_aided.evaluation.scoring.comparison import FITTED_OVER_M
from ins_aided.evaluation.scoring.study import SCORED_HZ, Study
from ins_aided.evaluation.scoring.trials import LEAD_IN_S
from ins_aided.evaluation.summary import fault_lines, result_files
from ins_aided.recordings.outputs import Text
from ins_aided.recordings.trajectory import Trajectory
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.settings import Settings, flatten


def study_files(study: Study, rate_hz: float, with_tum: bool) -> tuple[Trajectory, dict[str, Text]]:
    """The trajectory at the rate that was asked for, and the files by their names."""
    trajectory = study.trajectory
    if 0.0 < rate_hz < SCORED_HZ:
        periods = trajectory.stamps_ns // int(NS_PER_S // rate_hz)
        trajectory = trajectory.rows(np.flatnonzero(np.r_[True, np.diff(periods) != 0]))
    files = result_files(trajectory, {**study.summary, "rows": len(trajectory), "evaluation": study.scores()})
    if with_tum and study.truth and study.comparison:
        files["reference.tum"] = reference_tum(study.comparison, study.truth.plane, trajectory, study.plane)
    return trajectory, {"report.html": report_html(study), **files}


def report_html(study: Study) -> str:
    scores, timeline = study.scores(), track_plots.timeline_of(study)
    sections = {
        "Track": _track(study, timeline),
        "Faults": _faults(study, timeline),
        "Errors": _errors(study, scores, timeline),
        "Outages": _outages(study, scores, timeline),
        "Without GNSS": _ablation(study, scores, timeline),
        "Aids": _aids(study, timeline),
        "Self-calibration": _states(study, timeline),
        "Settings": _settings(study.loaded.settings),
    }
    anchors = {title: title.lower().replace(" ", "-") for title, parts in sections.items() if parts}
    faults = study.summary["warnings"] + fault_lines(study.summary)
    notes = study.notes + [f"Time on the plots counts from the stamp {timeline.zero_s:.0f} s."] * bool(timeline.zero_s)
    body = [
        page.box("verdict", verdict(study.summary, scores)),
        page.box("faults", faults, "Faults in the input") if faults else "",
        page.box("notes", ["The checks found no fault in the input."] * (not faults) + notes)
        if notes or not faults
        else "",
        "<nav>" + "".join(f'<a href="#{anchor}">{title}</a>' for title, anchor in anchors.items()) + "</nav>",
    ]
    for title, anchor in anchors.items():
        body += [f'<h2 id="{anchor}">{title}</h2>', *sections[title]]
    return page.page(f"Evaluation of {study.name}", body)


def _track(study: Study, timeline: Timeline) -> list[str]:
    words = "Seen from above."
    if study.outages:
        words += " The blue line had all the fixes. Each orange one is where the estimate went while they were cut; "
        words += "its number is the time of the cut, in seconds."
    elif study.comparison and not study.comparison.fit:
        words += " To see how far the estimate strays when GNSS is lost, evaluate with --outages."
    return [page.paragraph(words), as_html(track_plots.track_figure(study, timeline), "The track from above")]


def _faults(study: Study, timeline: Timeline) -> list[str]:
    faults, track = study.summary["faults"], study.trajectory
    if not faults and not study.summary["untrusted_s"]:
        return []
    rows = [
        [fault["sensor"], *(f"{fault[edge] - timeline.zero_s:.1f}" for edge in ("start_s", "end_s")), fault["message"]]
        for fault in faults
    ]
    return [
        page.paragraph("When a sensor was left out, and when the stated sigmas could not be believed."),
        as_html(filter_plots.fault_figure(faults, track.seconds, track["trusted"], timeline), "Faults over time"),
        page.table([["Sensor", "From (s)", "To (s)", "What, and its mend"], *rows], words=True) if rows else "",
    ]


def _errors(study: Study, scores: dict[str, Any], timeline: Timeline) -> list[str]:
    if study.comparison is None:
        return []
    if not scores["independent"]:
        words = "The estimate less the fixes. The filter used these fixes, so this shows agreement and not accuracy."
    else:
        words = "The estimate less the reference. Where the line stays in its band, the filter knows how wrong it is."
    words += " The band is the filter's own uncertainty, without the reference's."
    after = "NEES is the squared error in units of the stated sigma."
    if scores["yaw_rms_deg"] is None:
        after += " Attitude and the KITTI figures are left out: they need a reference that holds attitude."
    return [
        page.paragraph(words),
        as_html(track_plots.error_figure(study.comparison, timeline), "Errors over time, in their sigma bands"),
        page.table(tables.score_table(scores)),
        page.paragraph(after),
    ]


def _outages(study: Study, scores: dict[str, Any], timeline: Timeline) -> list[str]:
    if not study.outages:
        return []
    words = (
        f"The drive was navigated again with GNSS withheld for {scores['outages']['length_s']:.0f} s at a time, "
        "as in a tunnel, and all other aids left on. The cuts are spread over up to three runs, so that the filter "
        "recovers between them."
    )
    return [
        page.paragraph(words),
        as_html(track_plots.outage_figure(study), "Error during each outage"),
        page.table(tables.outage_table(scores["outages"], timeline.zero_s)),
    ]


def _ablation(study: Study, scores: dict[str, Any], timeline: Timeline) -> list[str]:
    if not study.ablation:
        return []
    words = (
        "The IMU alone; with the constraint that the wheels do not slip sideways (nhc); with updates at stops (ZUPT); "
        f"and with both. No run has wheel speed or a magnetometer. Each track is pinned to the start and turned to fit "
        f"the first {FITTED_OVER_M:.0f} m."
    )
    words += f" The drive starts in motion, so each run has GNSS for the first {LEAD_IN_S:.0f} s." * study.lead_in
    return [
        page.paragraph(words),
        page.table(tables.ablation_table(scores)),
        as_html(track_plots.ablation_figure(study, timeline), "Error and track of the four runs without GNSS"),
    ]


def _aids(study: Study, timeline: Timeline) -> list[str]:
    counts = {name: aid for name in RESIDUALS if (aid := study.summary["aids"].get(name))}
    if not counts:
        return []
    rows = [
        [
            f"{RESIDUALS[name].title} ({name})",
            *(f"{aid[key]:,}" for key in ("fused", "rejected", "resets")),
        ]
        for name, aid in counts.items()
    ]
    parts = [
        page.paragraph(
            "An aid is a measurement that corrects the IMU's drift. Its residual is what it measured less what the "
            "filter expected, and should scatter about zero inside the band. A reset means that the filter gave way "
            "after a run of rejections. Values beyond an axis are drawn at its edge."
        ),
        page.table([["Aid", "Fused", "Rejected or unusable", "Resets"], *rows]),
    ]
    if study.summary["smoothed"]:
        parts.append(page.paragraph("From here on the plots are the forward filter's, before smoothing."))
    updates = study.internals.updates()
    for name, aid in RESIDUALS.items():
        if name in updates:
            figure = filter_plots.aid_figure(aid, updates[name], timeline)
            parts += [f"<h3>{page.text(aid.title)}</h3>", as_html(figure, f"{aid.title}: residuals and corrections")]
    return parts


def _states(study: Study, timeline: Timeline) -> list[str]:
    figure = filter_plots.state_figure(study.internals.states(), timeline)
    words = (
        "What the filter learnt about the sensors and the vehicle as it went, with ±1σ and the last value; x is "
        "forward, y left and z up. A line that settles has been learnt. What the drive told nothing about is left out. "
        "calibration.yaml carries all but the biases to the next drive."
    )
    return [page.paragraph(words), as_html(figure, "Biases and calibration over time")] if figure else []


def _settings(settings: Settings) -> list[str]:
    def shown(value: Any) -> str:
        if isinstance(value, tuple):
            return f"[{', '.join(map(shown, value))}]"
        return f"{value:.10g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else value

    defaults = {name: value for name, value, _ in flatten(Settings())}
    header = ["Parameter", "Value", "Unit", "Meaning"]
    rows = {name: [name, str(shown(value)), about.unit, about.text] for name, value, about in flatten(settings)}
    changed = [rows[name] for name, value, _ in flatten(settings) if value != defaults[name]]
    return [
        page.paragraph(
            "These differ from the defaults:" if changed else "All are at their defaults, which suit a car."
        ),
        page.table([header, *changed], words=True) if changed else "",
        page.folded(f"All {len(rows)} parameters", page.table([header, *rows.values()], words=True)),
    ]
