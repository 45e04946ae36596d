"""Prints two tables of docs/faults.md: what a glitch just before an outage costs, and what fault handling does."""

import argparse
import os
import subprocess
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from accuracy import DATA, RUN, Scores
from page_tables import table

from ins_aided import kernels
from ins_aided.evaluation.offline import navigate
from ins_aided.evaluation.scoring.comparison import compare
from ins_aided.evaluation.scoring.outages import outage_scores, outages_in
from ins_aided.evaluation.scoring.track import truth_of
from ins_aided.geometry.earth import TangentPlane
from ins_aided.presets import preset_folder
from ins_aided.recordings.load import load_recording
from ins_aided.settings import Settings
from ins_aided.settings.files import changed, read_parameters

PRESETS = {
    "colorado_rtk": "car",
    "kitti_0028": "car",
    "kingston_urban": "car",
    "comma_highway": "car",
    "husky_lot": "diff_drive",
    "pathfinder_stops": "diff_drive",
    "pathfinder_straight": "diff_drive",
}
OUTAGES, OUTAGE_S, LEAD_IN_S = 3, 60.0, 240.0
PAUSE_S = 1.0  # from the glitch's end to the outage
MOST_TIMES, MOST_M = 1.5, 1.0
OFF = "--set filter.exclusion=false"
# The field of the recording, how long it lasts, and how it changes a reading: of the accelerometers, a force.
GLITCHES = {
    "fixes 3 m off": ("fixes", 2.0, lambda fix, _: moved(fix, 3.0)),
    "fixes 30 m off": ("fixes", 1.0, lambda fix, _: moved(fix, 30.0)),
    "fixes frozen": ("fixes", 2.0, lambda fix, first: replace(fix, place=first.place)),
    "velocity 1 m/s off": ("gnss_velocities", 2.0, lambda each, _: hastened(each, 1.0)),
    "velocity 5 m/s off": ("gnss_velocities", 1.0, lambda each, _: hastened(each, 5.0)),
    "velocity zero": ("gnss_velocities", 2.0, lambda each, _: replace(each, velocity_enu_m_s=np.zeros(3))),
    "wheels 1.5 times": ("wheel_speeds", 2.0, lambda each, _: replace(each, speed_m_s=1.5 * each.speed_m_s)),
    "wheels 3 m/s off": ("wheel_speeds", 1.0, lambda each, _: replace(each, speed_m_s=each.speed_m_s + 3.0)),
    "wheels zero": ("wheel_speeds", 2.0, lambda each, _: replace(each, speed_m_s=0.0)),
    "jolt of 20 m/s² for 0.1 s": ("imu", 0.1, np.array((16.0, 12.0, 0.0))),
    "jolt of 2 m/s² for 1 s": ("imu", 1.0, np.array((-1.6, 1.2, 0.0))),
}


class Case(NamedTuple):
    drive: str
    wheels: bool
    outage: int
    glitch: str = ""


def moved(fix, by_m: float):
    return replace(fix, place=TangentPlane(fix.place).place_of(np.array((0.6, 0.8, 0.0)) * by_m))


def hastened(velocity, by_m_s: float):
    return replace(velocity, velocity_enu_m_s=velocity.velocity_enu_m_s + np.array((0.6, 0.8, 0.0)) * by_m_s)


@cache
def loaded(drive: str):
    settings = changed(Settings(), read_parameters(preset_folder() / f"{PRESETS[drive]}.yaml"))
    found = load_recording([DATA / "drives" / drive], settings, with_reference=True)
    return found, truth_of(found.reference, found.recording)


def spoilt(case: Case):
    """The recording around the outage, and the outage. Those are spread evenly over the later part of the drive."""
    recording = loaded(case.drive)[0].recording
    first_s, last_s = recording.imu.stamps_ns[[0, -1]] / 1e9
    length_s = min(OUTAGE_S, (last_s - first_s) / 4.0)
    start_s = np.linspace(first_s + 0.45 * (last_s - first_s), last_s - length_s - 5.0, OUTAGES)[case.outage]
    seconds = recording.imu.stamps_ns / 1e9
    parts = {
        "imu": recording.imu[(seconds > start_s - LEAD_IN_S) & (seconds < start_s + length_s + 1.0)],
        "fixes": [each for each in recording.fixes if each.stamp_ns < start_s * 1e9],
        "gnss_velocities": [each for each in recording.gnss_velocities if each.stamp_ns < start_s * 1e9],
        "wheel_speeds": list(recording.wheel_speeds) * case.wheels,
    }
    if case.glitch:
        field, lasts_s, change = GLITCHES[case.glitch]
        stamps_ns = parts["imu"].stamps_ns if field == "imu" else np.array([each.stamp_ns for each in parts[field]])
        during = np.abs(stamps_ns / 1e9 - (start_s - PAUSE_S - 0.5 * lasts_s)) <= 0.5 * lasts_s
        if field == "imu":
            parts["imu"] = replace(parts["imu"], accel=parts["imu"].accel + np.outer(during, change))
        else:
            rows, sound = np.flatnonzero(during), list(parts[field])
            for row in rows:
                parts[field][row] = change(sound[row], sound[rows[0] - 1])
    return replace(recording, **parts), (start_s, start_s + length_s)


def error_m(case: Case) -> float:
    """The largest in the outage."""
    kernels.start_compiling()
    (found, truth), (recording, outage) = loaded(case.drive), spoilt(case)
    comparison = compare(navigate(recording, found.settings).trajectory, truth)
    return outage_scores(outages_in(comparison, [outage]), truth)["error_m"]


def cases_of(drive: str) -> list[Case]:
    recording = loaded(drive)[0].recording
    return [
        Case(drive, wheels, outage, glitch)
        for wheels in ((False, True) if recording.wheel_speeds else (False,))
        for outage in range(OUTAGES)
        for glitch, field in (("", "imu"), *((name, row[0]) for name, row in GLITCHES.items()))
        if len(getattr(recording, field)) and (wheels or field != "wheel_speeds")
    ]


def glitches(drives: list[str], jobs: int, listed: bool) -> str:
    cases = [case for drive in drives for case in cases_of(drive)]
    with ProcessPoolExecutor(jobs) as pool:
        errors_m = dict(zip(cases, pool.map(error_m, cases, chunksize=4), strict=True))
    ratios, within = defaultdict(list), defaultdict(int)
    for case in (case for case in cases if case.glitch):
        after_m, sound_m = errors_m[case], errors_m[case._replace(glitch="")]
        holds = after_m <= max(MOST_TIMES * sound_m, sound_m + MOST_M)
        for name in (case.glitch, "all"):
            ratios[name].append(after_m / sound_m)
            within[name] += holds
        if listed and not holds:
            print(f"{case}: {after_m:.1f} m for {sound_m:.1f} m")
    rows = (
        [name, str(len(found)), str(within[name]), f"{np.median(found):.2f}", f"{max(found):.2f}"]
        for name in (*GLITCHES, "all")
        if (found := ratios[name])
    )
    return table(["glitch", "runs", "within 1.5 times or 1 m", "median ratio", "largest"], rows)


def without_exclusion(jobs: int) -> str:
    asked = [(drive, "outage", False) for drive in ("colorado_rtk", "kitti_0028", "kingston_urban", "husky_lot")]
    asked += [(drive, "outage", True) for drive in ("kingston_urban", "husky_lot")]
    asked += [(drive, "aided", True) for drive in ("comma_highway", "pathfinder_stops", "pathfinder_straight")]
    with ThreadPoolExecutor(jobs) as pool:
        scores, figures = Scores(DATA.parent / "tools" / "score_drive.py", pool), {}
        for drive, protocol, wheels in asked:
            both = [scores.of(drive, protocol, f"--config {PRESETS[drive]} {flags}", wheels) for flags in ("", OFF)]
            figures[f"{drive}, {protocol}{', wheels' * wheels}"] = both
        rows = [[name, *(f"{each.result()['error_m']:.2f}" for each in both)] for name, both in figures.items()]
        robots = zip(*pool.map(robot_errors, ("", OFF)), strict=True)
    rows += [[name, on_m, off_m] for (name, on_m), (_, off_m) in robots]
    return table(["recording", "error (m)", "without exclusion (m)"], rows)


def robot_errors(flags: str) -> list[tuple[str, str]]:
    command = [sys.executable, DATA.parent / "tools" / "score_robot.py", *sorted((DATA / "robots").iterdir())]
    command += ["--command", f"{RUN} {{drive}} --out {{out}} {{flags}} {flags}"]
    *lines, _ = subprocess.run(command, capture_output=True, text=True, check=False).stdout.splitlines()
    return [(words[1].rstrip(":"), words[2]) for words in map(str.split, lines)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("drives", nargs="*", help="only the glitches, on these drives")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--list", action="store_true", help="also each glitch that costs more")
    arguments = parser.parse_args()
    print(glitches(arguments.drives or list(PRESETS), arguments.jobs, arguments.list))
    if not arguments.drives:
        print(f"\n{without_exclusion(arguments.jobs)}")


if __name__ == "__main__":
    main()
