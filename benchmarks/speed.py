"""Prints the table of docs/speed.md: `ins-aided run` as a whole process, on simulated drives at 100 Hz."""

import argparse
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import median

from page_tables import table

RATE_HZ, LAP_S = 100, 60
OURS = sys.executable, "-m", "ins_aided"
PEERS = Path(__file__).with_name("speed_peers.py")
TIMED_MINUTES = 420  # of driving for each row: the shorter the drive, the more often it is run
MOST_RUNS = 15


def make_drive(folder: str, minutes: int, all_sensors: bool = False) -> None:
    from ins_aided.recordings.drive_folder import write_drive
    from ins_aided.simulation import Leg, Magnetometer, Scenario, Wheel, load_scenario, simulate

    demo = load_scenario("demo")
    lap = [Leg(6), Leg(8, 13), Leg(10), Leg(8, 7, 90), Leg(10, 12), Leg(10, 8, -30), Leg(8, 0)]
    scenario = Scenario(lap * (minutes * 60 // LAP_S), imu=demo.imu, gnss=replace(demo.gnss, rate_hz=1))
    if all_sensors:
        scenario = replace(scenario, gnss=replace(demo.gnss, rate_hz=10), wheel=Wheel(), magnetometer=Magnetometer())
    write_drive(Path(folder), simulate(scenario).recording)


def apart(call: str) -> None:
    """A child's peak memory starts from its parent's, so this process must stay small."""
    subprocess.run([sys.executable, "-c", f"import speed, speed_peers; {call}"], cwd=PEERS.parent, check=True)


def cost(command: list, statuses: tuple[int, ...] = (0,)) -> tuple[float, float]:
    """Seconds of CPU, which other load disturbs less than the clock's, and peak megabytes."""
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in statuses:
        sys.exit(f"this failed: {' '.join(map(str, command))}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def rows_for(minutes: int, arguments: argparse.Namespace, out: Path) -> list[list[str]]:
    """The programs take turns, since a shared machine's speed changes from minute to minute."""
    drive, is_shortest = out / "drive", minutes == min(arguments.minutes)
    apart(f"speed.make_drive({str(drive)!r}, {minutes})")
    run = [*OURS, "run", "--out", out / "ours"]
    often, once = {"ins-aided": [*run, drive]}, {}
    if arguments.beside:
        often[arguments.beside.name] = ["env", "-C", arguments.beside, *run, drive]
        cost(often[arguments.beside.name])  # fills its cache
    if arguments.kf_gins:
        apart(f"speed_peers.write_kf_gins_files({str(drive)!r}, {str(out)!r})")
        often["KF-GINS"] = [arguments.kf_gins, out / "settings.yaml"]
    if is_shortest:
        apart(f"speed.make_drive({str(out / 'all')!r}, {minutes}, True)")
        once["ins-aided, all sensors"] = [*run, out / "all"]
        once["ins-aided without numba"] = ["env", "INS_AIDED_NUMBA=0", *run, drive]
        if arguments.pyins:
            once["pyins"] = [arguments.pyins, PEERS, drive, out]
    turns = [list(map(cost, often.values())) for _ in range(min(max(TIMED_MINUTES // minutes, 1), MOST_RUNS))]
    costs = dict(zip(often, zip(*turns, strict=True), strict=True)) | {name: [cost(once[name])] for name in once}
    rows = []
    for name, runs in costs.items():
        seconds, megabytes = zip(*runs, strict=True)
        spread = f" ({min(seconds):.1f} to {max(seconds):.1f})" if len(runs) > 1 else ""
        per_sample_us = median(seconds) / (minutes * 60 * RATE_HZ) * 1e6
        cells = f"{median(seconds):.2f}{spread}", f"{per_sample_us:.0f}", f"{max(megabytes):.0f}"
        rows.append([f"{minutes} min", name, str(len(runs)), *cells])
    return rows


def first_run_rows(recording: Path) -> list[list[str]]:
    def seconds(verb: str, *setting: str) -> float:
        with tempfile.TemporaryDirectory() as empty:
            out = ["--out", empty] * (verb == "run")
            return cost(["env", f"NUMBA_CACHE_DIR={empty}", *setting, *OURS, verb, recording, *out], (0, 1))[0]

    rows = []
    for verb in ("run", "check"):
        turns = [(seconds(verb), seconds(verb, "INS_AIDED_NUMBA=0")) for _ in range(3)]
        rows.append([f"`{verb}`", *(f"{median(each):.1f}" for each in zip(*turns, strict=True))])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("minutes", nargs="*", type=int, default=[15, 60, 600], help="of each drive (15 60 600)")
    parser.add_argument("--pyins", metavar="PYTHON", help="a Python that has python-ins")
    parser.add_argument("--kf-gins", metavar="EXECUTABLE")
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT", help="another version of this project")
    parser.add_argument("--first", type=Path, metavar="RECORDING", help="time its first run, with an empty cache")
    arguments = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its byte code
    if arguments.first:
        print(table(["command", "empty cache (s)", "`INS_AIDED_NUMBA=0` (s)"], first_run_rows(arguments.first)))
        return
    cost([*OURS, "compile"])
    rows = []
    for minutes in sorted(arguments.minutes):
        with tempfile.TemporaryDirectory() as scratch:
            rows += rows_for(minutes, arguments, Path(scratch))
    print(table(["drive", "program", "runs", "CPU (s)", "µs per IMU sample", "peak memory (MB)"], rows))
    print(f"\n`ins-aided --help` takes {median(cost([*OURS, '--help'])[0] for _ in range(MOST_RUNS)):.2f} s.")


if __name__ == "__main__":
    main()
