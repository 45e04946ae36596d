"""Prints tables of docs/accuracy.md, scoring `ins-aided run` as a black box with an independent scorer."""

import argparse
import csv
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from harder_drives import COPIES, HIDDEN
from page_tables import table

from ins_aided.recordings.drive_folder import read_drive, read_reference, write_drive

CHECKOUT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("INS_AIDED_DATA", CHECKOUT.parent / "shared" / "data"))
RUN = f"{sys.executable} -m ins_aided run"
CARS = ("colorado_rtk", "kitti_0028", "kingston_urban")
RESTING_M_S = 0.05
FIXED = ("vehicle.mounting_sigma_deg", "vehicle.axle_sigma_m", "gnss.delay_sigma_s", "imu.gyro_scale_sigma")
WITHOUT = {
    "the wheel constraint": "--aids zvu,zaru,gnss",
    "zero velocity and rate": "--aids nhc,gnss",
    "both: GNSS alone": "--aids gnss",
    "self-calibration": " ".join(f"--set {name}=0" for name in (*FIXED, "imu.accel_scale_sigma")),
}


class Scores:
    def __init__(self, scorer: Path, pool: ThreadPoolExecutor) -> None:
        self._scorer, self._pool, self._asked = scorer, pool, {}

    def of(self, drive: Path | str, protocol: str = "outage", flags: str = "", wheel: bool = False):
        """A future, so that the scores of a table are made side by side."""
        command = [sys.executable, self._scorer, DATA / "drives" / drive, "--protocol", protocol]
        command += ["--command", f"{RUN} {{drive}} --out {{out}} {flags}", *(["--wheel"] if wheel else [])]
        key = tuple(command)
        if key not in self._asked:
            self._asked[key] = self._pool.submit(lambda: json.loads(subprocess.check_output(command)))
        return self._asked[key]


def outage_cells(score) -> list[str]:
    figures = score.result()
    return [
        f"{figures['error_m']:.1f}",
        f"{figures['percent_of_distance']:.1f}",
        f"{round(figures['inside_99_percent_ellipse'] * figures['outages'])} of {figures['outages']:.0f}",
        f"{figures['median_nees']:.1f}",
    ]


def metres(score) -> str:
    return "–" if score is None else f"{score.result()['error_m']:.{1 if score.result()['error_m'] >= 1 else 2}f}"


OUTAGE_COLUMNS = ["outage (m)", "% of distance", "inside the 99 % ellipse", "median NEES"]


def drives(scores: Scores, _: Path) -> str:
    rows = {name: (scores.of(name), scores.of(name, "imu-only"), scores.of(name, "aided")) for name in CARS}
    rows["kingston_urban, wheel speed"] = scores.of("kingston_urban", wheel=True), None, None
    return table(
        ["drive", *OUTAGE_COLUMNS, "IMU only (m)", "all GNSS (m)"],
        ([name, *outage_cells(outage), metres(alone), metres(aided)] for name, (outage, alone, aided) in rows.items()),
    )


def robots(scores: Scores, scratch: Path) -> str:
    """The drive folder of husky_lot lacks the wheels' yaw rate, so it is converted from the bag."""
    mounting = ["imu.mounting_rpy_deg=90,0,-90", "imu.position_m=0,-0.3,0.52"]
    convert = [
        sys.executable,
        "-m",
        "ins_aided",
        "convert",
        DATA / "bags" / "husky_lot.bag",
        "--out",
        scratch / "husky",
    ]
    subprocess.run(convert, check=True, capture_output=True)
    preset = "--config diff_drive"
    mounted = " --set ".join((preset, *mounting))
    rows = {
        "husky_lot": [scores.of(scratch / "husky", protocol, mounted, True) for protocol in ("outage", "aided")],
        **{
            name: [None, scores.of(name, "aided", preset, True)] for name in ("pathfinder_straight", "pathfinder_stops")
        },
    }
    return table(
        ["drive", *OUTAGE_COLUMNS, "all GNSS (m)"],
        (
            [name, *(outage_cells(outage) if outage else "––––"), metres(aided)]
            for name, (outage, aided) in rows.items()
        ),
    )


def floor(_: Scores, __: Path) -> str:
    scorer, rows = DATA.parent / "tools" / "score_robot.py", {}
    command = [
        sys.executable,
        scorer,
        *sorted((DATA / "robots").iterdir()),
        "--command",
        f"{RUN} {{drive}} --out {{out}} {{flags}}",
    ]
    for flags in ([], ["--odom"], ["--no-mounting"]):
        *lines, last = subprocess.run(command + flags, capture_output=True, text=True, check=False).stdout.splitlines()
        for line in lines:
            name, error_m, floor_m, length_m = re.search(
                r"(\w+): (\S+) m(?:, floor (\S+) m|.*), in (\d+) m", line
            ).groups()
            rows.setdefault(name, [length_m, floor_m or "–"]).append(error_m + " (fails)" * line.startswith("FAIL"))
        rows.setdefault("times the floor", ["", "1"]).append(last.split("; ")[1].split()[0])
    header = ["recording", "driven (m)", "floor (m)", "ours (m)", "`odom` (m)", "mounting not given (m)"]
    return table(header, ([name, *cells] for name, cells in rows.items()))


def trials(_: Scores, __: Path) -> str:
    command = [sys.executable, DATA.parent / "robots" / "trials.py", "--seeds", *map(str, range(10))]
    command += ["--command", f"{RUN} {{drive}} --out {{out}} {{flags}}"]
    printed, rows = subprocess.run(command, capture_output=True, text=True, check=False).stdout, {}
    for verdict, name, said in re.findall(r"^(ok|FAIL) +(\w+) \d+: (.*)", printed, re.MULTILINE):
        rows.setdefault(name, []).append(said.split()[0] if verdict == "ok" else None)
    print(*(line for line in printed.splitlines() if line.startswith("FAIL")), sep="\n", file=sys.stderr)
    held = {name: [float(figure) for figure in figures if figure] for name, figures in rows.items()}
    return table(
        ["trial", "seeds of 10 that hold", "largest error, median of those (m)"],
        ([f"`{name}`", str(len(each)), f"{np.median(each):.2f}"] for name, each in held.items()),
    )


def copy_of(drive: str, change, folder: Path) -> Path:
    write_drive(folder, change(read_drive(DATA / "drives" / drive)))
    shutil.copyfile(DATA / "drives" / drive / "truth.csv", folder / "truth.csv")
    return folder


def hidden(scores: Scores, scratch: Path) -> str:
    rows = {
        f"{car}, {name}": scores.of(copy_of(car, change, scratch / f"{car}_{change.__name__}"))
        for car in CARS
        for name, change in HIDDEN.items()
    }
    return table(["copy", *OUTAGE_COLUMNS], ([name, *outage_cells(score)] for name, score in rows.items()))


def harder(scores: Scores, scratch: Path) -> str:
    rows = {}
    for index, (name, change) in enumerate(COPIES.items()):
        folder = copy_of("colorado_rtk", change, scratch / f"copy_{index}")
        rows[name] = scores.of(folder), None if "fixes" in name else scores.of(folder, "imu-only")
    return table(
        ["colorado_rtk with", *OUTAGE_COLUMNS, "IMU only (m)"],
        ([name, *outage_cells(outage), metres(alone)] for name, (outage, alone) in rows.items()),
    )


def ablation(scores: Scores, _: Path) -> str:
    rows = {name: [scores.of(car, flags=flags) for car in CARS] for name, flags in {"nothing": "", **WITHOUT}.items()}
    return table(["left out", *CARS], ([name, *map(metres, row)] for name, row in rows.items()))


def stops(_: Scores, scratch: Path) -> str:
    rows = []
    for name in CARS:
        reference, cells = read_reference(DATA / "drives" / name), [name]
        for flags in ("--aids zvu,zaru,nhc,gnss", "--aids zvu,zaru,nhc"):
            command = [*RUN.split(), DATA / "drives" / name, "--out", scratch / "run", *flags.split()]
            subprocess.run(command, check=True, capture_output=True)
            with (scratch / "run" / "trajectory.csv").open() as stream:
                seconds, still = np.array([(row["t"], row["stationary"]) for row in csv.DictReader(stream)], float).T
            speed = np.interp(seconds, reference.seconds, np.hypot(*reference.velocity_enu_m_s[:, :2].T))
            resting = speed < RESTING_M_S
            cells += [f"{resting @ np.gradient(seconds):.0f}"] if len(cells) == 1 else []
            cells += [
                f"{still[resting].mean():.0%}" if resting.any() else "–",
                f"{speed[still > 0].max(initial=0):.2f}",
            ]
        rows.append(cells)
    fastest = "fastest stop (m/s)"
    return table(["drive", "at rest (s)", "found", fastest, "found without GNSS", fastest], rows)


def main() -> None:
    tables = {each.__name__: each for each in (drives, floor, robots, trials, harder, hidden, ablation, stops)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(tables), default=list(tables))
    parser.add_argument("--scorer", type=Path, default=DATA.parent / "tools" / "score_drive.py")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--write", action="store_true", help="also put the tables into the page")
    arguments = parser.parse_args()
    if not arguments.scorer.is_file() or not (DATA / "drives").is_dir():
        sys.exit(f"this needs the drives in {DATA} (set INS_AIDED_DATA) and the scorer {arguments.scorer}")
    page = CHECKOUT / "docs" / "accuracy.md"
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(arguments.jobs) as pool:
        scores = Scores(arguments.scorer, pool)
        for name in arguments.only:
            text = tables[name](scores, Path(scratch))
            print(text, end="\n\n", flush=True)
            if arguments.write:
                marked = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
                page.write_text(marked.sub(rf"\g<1>{text}\n\g<2>", page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
