"""Simulates a drive through a town, plays it through the five nodes, and scores what they publish."""

import argparse
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

# Compiling would take far longer than navigating so short a drive.
os.environ["INS_AIDED_NUMBA"] = "0"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from matplotlib.figure import Figure

from ins_aided.evaluation.report import drawing, track_plots
from ins_aided.evaluation.report.study_report import study_files
from ins_aided.evaluation.scoring.comparison import compare
from ins_aided.evaluation.scoring.metrics import rms
from ins_aided.evaluation.scoring.outages import outages_in
from ins_aided.evaluation.scoring.study import Plan, Study, study_of
from ins_aided.presets import preset_folder
from ins_aided.recordings.load import load_recording
from ins_aided.recordings.outputs import write_together
from ins_aided.recordings.trajectory import Trajectory
from ins_aided.settings import Settings
from ins_aided.settings.files import changed, read_parameters
from ins_aided.simulation import load_scenario

CHECKOUT = Path(__file__).resolve().parents[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(os.path.relpath(CHECKOUT / "out" / "demo")), metavar="DIR")
    parser.add_argument("--offline", action="store_true", help="leave out the nodes")
    parser.add_argument("--picture", type=Path, metavar="FILE", help="also draw it beside a mower, as a PNG")
    arguments = parser.parse_args()
    out, drive = arguments.out, arguments.out / "drive"

    measured = _measured("demo")
    _command("simulate", "demo", "--out", drive)
    live = not arguments.offline and _has_ros()
    if live:
        options = [f"--set={name}={','.join(map(str, value))}" for name, value in measured.items()]
        _command("replay", drive, "--out", out, *options)

    print("Scoring the result…", flush=True)
    loaded = load_recording([drive], changed(Settings(), measured), with_reference=True)
    study = study_of("the demo drive", loaded, Plan())
    if live:
        study = _as_published(study, out)
    write_together(out, study_files(study, 0.0, with_tum=False)[1])
    if arguments.picture:
        mower = _mower_study(out / "mower")
        _draw({"Car: IMU and plain GNSS": study, "Mower: IMU, wheels and RTK": mower}, arguments.picture)

    print("Horizontal error against the truth:", _errors_in_words(study))
    print("Open", out / "report.html")


def _measured(name: str) -> dict[str, list[float]]:
    """All that the filter is told is what a tape measure gives. The truth is the IMU's, so base_link is put there."""
    scenario = load_scenario(name)
    return {"gnss.antenna_m": np.subtract(scenario.gnss.antenna_m, scenario.imu.position_m).round(6).tolist()}


def _mower_study(drive: Path) -> Study:
    """By the offline engine, as with --config diff_drive."""
    _command("simulate", "mower", "--out", drive)
    settings = changed(Settings(), read_parameters(preset_folder() / "diff_drive.yaml") | _measured("mower"))
    study = study_of("the mower", load_recording([drive], settings, with_reference=True), Plan())
    print("The mower's horizontal error:", _errors_in_words(study))
    return study


def _errors_in_words(study: Study) -> str:
    (outage,) = outages_in(study.comparison, study.gaps)
    cut, everywhere = outage.comparison, study.comparison
    aided_m = everywhere.horizontal_m[~np.isin(everywhere.seconds, cut.seconds)]
    return (
        f"{rms(aided_m):.2f} m RMS with GNSS, and {cut.horizontal_m[-1]:.2f} m at the end of the outage "
        f"({outage.length_s:.0f} s and {np.ptp(cut.travelled_m):.0f} m without it)."
    )


def _command(*words: object) -> None:
    print("$ ins-aided", *words, flush=True)
    if status := subprocess.run([sys.executable, "-m", "ins_aided", *map(str, words)], check=False).returncode:
        sys.exit(status)


def _has_ros() -> bool:
    # In a process of its own, because some builds of rclpy restart the interpreter that imports them.
    found = subprocess.run([sys.executable, "-c", "import rclpy"], capture_output=True, check=False).returncode == 0
    if not found:
        print("rclpy cannot be imported, so the offline engine navigates in place of the nodes.")
    return found


def _as_published(offline: Study, out: Path) -> Study:
    """The nodes' own track and summary. They publish no residuals, so those stay the offline engine's."""
    cells = np.genfromtxt(out / "trajectory.csv", delimiter=",", skip_header=1)
    trajectory = Trajectory.from_cells(np.round(cells[:, 0] * 1e9), cells[:, 1:])
    summary = {**json.loads((out / "summary.json").read_text(encoding="utf-8")), "smoothed": False}
    note = "The track and its errors are what the five nodes published. The plots of the aids and of self-calibration "
    note += "come from the same engine, run offline."
    comparison = compare(trajectory, offline.truth)
    return replace(offline, trajectory=trajectory, summary=summary, comparison=comparison, notes=[note])


def _draw(studies: dict[str, Study], path: Path) -> None:
    """A column for each: the track, and under it the errors."""
    figure = Figure(figsize=(10.0, 6.5), constrained_layout=True)
    columns = figure.subplots(3, len(studies), height_ratios=(3, 1, 1)).T
    for (title, study), (track, *errors) in zip(studies.items(), columns, strict=True):
        timeline, comparison = track_plots.timeline_of(study), study.comparison
        track_plots.draw_track(track, study, timeline)
        track.set_title(title)
        for axis, (panel, label) in enumerate(zip(errors, ("east\nerror (m)", "north\nerror (m)"), strict=True)):
            track_plots.draw_error(panel, comparison.seconds, comparison.error_m[:, axis], comparison.sigma_m[:, axis])
            timeline.dress(panel, label, bottom=axis == 1)
    drawing.add_legend(figure)
    figure.savefig(path, format="png", dpi=90, metadata={"Software": None})


if __name__ == "__main__":
    main()
