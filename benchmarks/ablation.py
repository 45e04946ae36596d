"""Prints three tables of docs/accuracy.md: the aids one by one without GNSS, and what smoothing gains in an outage."""

import argparse
import os
import re
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from page_tables import table

from ins_aided.evaluation.offline import navigate
from ins_aided.evaluation.report.tables import number
from ins_aided.evaluation.scoring.comparison import compare
from ins_aided.evaluation.scoring.metrics import scores_of
from ins_aided.evaluation.scoring.outages import Span, outage_scores, outages_in, schedule
from ins_aided.evaluation.scoring.parallel import cores, in_parallel
from ins_aided.evaluation.scoring.track import Truth, truth_of
from ins_aided.evaluation.scoring.trials import ABLATION, ablation_trial, outage_trial
from ins_aided.presets import preset_folder
from ins_aided.recordings.load import load_recording
from ins_aided.recordings.recording import Recording
from ins_aided.settings import Settings
from ins_aided.settings.files import changed, read_parameters

CHECKOUT = Path(__file__).resolve().parents[1]
PAGE = CHECKOUT / "docs" / "accuracy.md"
# Each drive's preset, and whether its outages are run.
DRIVES = {
    "comma_highway": ("car", False),
    "husky_lot": ("diff_drive", False),
    "kitti_0028": ("car", True),
    "colorado_rtk": ("car", True),
    "kingston_urban": ("car", True),
}
AI_IMU_PERCENT = 1.48


def measure(folder: Path, preset: str, with_outages: bool, jobs: int) -> tuple[dict, dict | None]:
    settings = changed(Settings(), read_parameters(preset_folder() / f"{preset}.yaml"))
    loaded = load_recording([folder], settings, with_reference=True)
    recording, truth = replace(loaded.recording, wheel_speeds=[]), truth_of(loaded.reference, loaded.recording)
    runs = schedule(truth, recording.imu.stamps_ns[-1] * 1e-9) if with_outages else []
    tasks = [partial(outage_trial, recording, loaded.settings, truth, cuts, True) for cuts in runs]
    tasks += [partial(ablation_trial, recording, loaded.settings, truth, aids) for aids in ABLATION.values()]
    floor = [partial(_with_all_fixes, recording, loaded.settings, truth, runs)] if runs else []
    results = in_parallel(floor + tasks, jobs)
    floor_m = results.pop(0) if floor else None
    outages = [outage for run in results[: len(runs)] for outage in run]
    ways = dict(zip(ABLATION, map(scores_of, results[len(runs) :]), strict=True))
    return ways, {**outage_scores(outages, truth), "all_fixes_m": floor_m} if outages else None


def _with_all_fixes(recording: Recording, settings: Settings, truth: Truth, runs: list[list[Span]]) -> float:
    """The smoothed figure over the same spans with nothing cut, which no bridging can be expected to beat."""
    comparison = compare(navigate(recording, settings, smooth=True).trajectory, truth)
    return outage_scores(outages_in(comparison, [cut for cuts in runs for cut in cuts]), truth)["error_m"]


def tables_of(measured: dict[str, tuple[dict, dict | None]]) -> dict[str, str]:
    four_way = [
        [f"`{name}`", *(number(ways["both"][key]) for key in ("duration_s", "distance_m"))]
        + [number(scores["horizontal_rms_m"]) for scores in ways.values()]
        for name, (ways, _) in measured.items()
    ]
    smoothing = [
        [
            f"`{name}`",
            str(outages["count"]),
            number(outages["forward_error_m"]),
            number(outages["error_m"]),
            f"{outages['error_m'] / outages['forward_error_m']:.2f}",
            number(outages["all_fixes_m"]),
        ]
        for name, (_, outages) in measured.items()
        if outages
    ]
    kitti = measured["kitti_0028"][0]["both"]
    relative = [
        [
            "ins_aided",
            f"{kitti['duration_s']:.0f} s of the drive's last 408 s",
            number(kitti["kitti_translation_percent"]),
        ],
        ["AI-IMU, as published", "the whole sequence", number(AI_IMU_PERCENT)],
    ]
    return {
        "four-way": table(["drive", "scored (s)", "driven (m)", *ABLATION], four_way),
        "kitti": table(["method", "covers", "relative error (%)"], relative),
        "smoothing": table(["drive", "outages", "forward (m)", "smoothed (m)", "ratio", "nothing cut (m)"], smoothing),
    }


def rewritten(page: str, tables: dict[str, str]) -> str:
    """Each table follows a comment with its name."""
    for name, text in tables.items():
        page, found = re.subn(rf"(<!-- {name} -->\n\n)(\|.*\n)*", rf"\g<1>{text}\n", page)
        if found != 1:
            sys.exit(f"{PAGE}: needs the line <!-- {name} --> once, and an empty line after it")
    return page


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="also put the tables into the page")
    parser.add_argument("--jobs", type=int, default=cores(), metavar="N", help="processes at a time")
    arguments = parser.parse_args()
    drives = Path(os.environ.get("INS_AIDED_DATA", CHECKOUT.parent / "shared" / "data")) / "drives"
    if not drives.is_dir():
        sys.exit(f"the real recordings are not in {drives.parent}; set INS_AIDED_DATA")
    measured = {}
    for name, (preset, with_outages) in DRIVES.items():
        print(f"{name}…", file=sys.stderr, flush=True)
        # The first is short and runs in this process, so that the workers find the kernels compiled.
        measured[name] = measure(drives / name, preset, with_outages, arguments.jobs if measured else 1)
    tables = tables_of(measured)
    print(*tables.values(), sep="\n\n")
    if arguments.write:
        PAGE.write_text(rewritten(PAGE.read_text(encoding="utf-8"), tables), encoding="utf-8")


if __name__ == "__main__":
    main()
