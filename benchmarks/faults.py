"""Prints the tables of docs/faults.md: how long the output misleads after one random fault in one random sensor."""

import argparse
import os
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from accuracy import DATA
from fault_kinds import BLAMED_AS, Injection, draw, injected
from page_tables import table

from ins_aided import kernels
from ins_aided.evaluation.offline import navigate
from ins_aided.geometry.earth import SEMI_MAJOR_AXIS_M
from ins_aided.presets import preset_folder
from ins_aided.recordings.drive_folder import read_drive
from ins_aided.settings import Settings
from ins_aided.settings.files import changed, read_parameters
from ins_aided.simulation import Wheel, load_scenario, simulate

# With the preset of each.
DRIVES = {
    "mower": "diff_drive",
    "indoor": "diff_drive",
    "demo": "car",
    "demo with wheels": "car",
    "colorado_rtk": "car",
    "kitti_0028": "car",
    "pathfinder_stops": "diff_drive",
    "pathfinder_straight": "diff_drive",
    "husky_lot": "diff_drive",
}
SIMULATED = ("mower", "indoor", "demo", "demo with wheels")
LONGEST_S, WATCHED_AFTER_S, MOST_MISLEADING_S = 240.0, 40.0, 5.0


class Outcome(NamedTuple):
    drive: str
    fault: Injection
    misleading_s: float
    alarm_s: float  # until trust was withdrawn or a sensor was left out; NaN if neither happened
    named: set[str]
    untrusted_s: float


@cache
def clean(drive: str):
    """The recording, its settings, and the poses of the clean run."""
    settings = changed(Settings(), read_parameters(preset_folder() / f"{DRIVES[drive]}.yaml"))
    if drive in SIMULATED:
        scenario = load_scenario(drive.split()[0])
        recording = simulate(replace(scenario, wheel=Wheel()) if "wheels" in drive else scenario).recording
    else:
        recording = read_drive(DATA / "drives" / drive)
    recording = replace(
        recording, imu=recording.imu[recording.imu.stamps_ns < recording.imu.stamps_ns[0] + LONGEST_S * 1e9]
    )
    return recording, settings, poses(navigate(recording, settings).trajectory)


def poses(track):
    """On a sphere, since only differences count. Without fixes, the frame of the start."""
    lat, lon = np.radians(track["lat"]), np.radians(track["lon"])
    placed = SEMI_MAJOR_AXIS_M * (lon * np.cos(np.round(lat, 2)) + 1j * lat)
    position = placed if np.isfinite(lat).any() else track["east"] + 1j * track["north"]
    return track.seconds, position, np.unwrap(track["yaw"], period=360.0)


def outcome_of(seed: int) -> Outcome:
    kernels.start_compiling()
    drive, rng = list(DRIVES)[seed % len(DRIVES)], np.random.default_rng(seed)
    recording, settings, (clean_s, clean_m, clean_deg) = clean(drive)
    fault, alarms_s = draw(rng, recording), []
    faulty = injected(recording, fault)
    faulty = replace(faulty, imu=faulty.imu[faulty.imu.stamps_ns < (fault.end_s + WATCHED_AFTER_S) * 1e9])

    def watch(_, estimate):
        if (estimate.left_out or not estimate.trusted) and estimate.stamp_ns > fault.start_s * 1e9:
            alarms_s.append(estimate.stamp_ns / 1e9 - fault.start_s)

    run = navigate(faulty, settings, on_step=watch)
    track, (seconds, position_m, yaw_deg) = run.trajectory, poses(run.trajectory)
    off_m = np.abs(position_m - np.interp(seconds, clean_s, clean_m))
    off_deg = np.abs((yaw_deg - np.interp(seconds, clean_s, clean_deg) + 180.0) % 360.0 - 180.0)
    wrong = off_m > np.maximum(3.0 * np.hypot(track["sigma_e"], track["sigma_n"]), 0.1)
    wrong |= off_deg > np.maximum(4.0 * track["sigma_yaw"], 3.0)
    step_s, trusted = np.median(np.diff(seconds)), track["trusted"] > 0.0
    named = {each.sensor for each in run.navigator.fusion.faults}
    return Outcome(
        drive, fault, step_s * np.sum(wrong & trusted), min(alarms_s, default=np.nan), named, step_s * np.sum(~trusted)
    )


def rows_by(key, outcomes: list[Outcome]) -> list[list[str]]:
    groups = defaultdict(list)
    for outcome in outcomes:
        groups[key(outcome)].append(outcome)
    rows = []
    for name, group in sorted(groups.items()):
        alarms_s = [each.alarm_s for each in group if np.isfinite(each.alarm_s)]
        right = sum(BLAMED_AS[each.fault.sensor] in each.named for each in group)
        counts = (
            len(group),
            sum(each.misleading_s < MOST_MISLEADING_S for each in group),
            len(alarms_s),
            f"{np.median(alarms_s):.1f}, {np.percentile(alarms_s, 90):.1f}" if alarms_s else "–",
            right,
            sum(bool(each.named) for each in group) - right,
        )
        rows.append([name, *map(str, counts)])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(1800, 2160), metavar=("FIRST", "STOP"))
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--list", action="store_true", help="also each run that misleads")
    arguments = parser.parse_args()
    seeds = range(*arguments.seeds)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        outcomes = list(pool.map(outcome_of, seeds))
    header = ["runs", "mislead under 5 s", "alarms", "s to alarm: median, 90 %", "sensor named", "only another named"]
    keys = {
        "sensor": lambda each: each.fault.sensor,
        "fault": lambda each: each.fault.kind,
        "drive": lambda each: each.drive,
    }
    for title, key in keys.items():
        print(table([title, *header], rows_by(key, outcomes) + rows_by(lambda _: "all", outcomes)), end="\n\n")
    for seed, outcome in zip(seeds, outcomes, strict=True):
        if arguments.list and outcome.misleading_s >= MOST_MISLEADING_S:
            fault = outcome.fault
            what = f"{fault.sensor}, {fault.kind} from {fault.start_s:.0f} to {fault.end_s:.0f} s"
            print(f"{seed}: {outcome.drive}, {what}: {outcome.misleading_s:.0f} s; named {sorted(outcome.named)}")


if __name__ == "__main__":
    main()
