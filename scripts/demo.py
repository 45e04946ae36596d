"""Simulates a drive through a town, plays it through the five nodes, and scores what they publish."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

# Compiling would take far longer than navigating so short a drive.
os.environ["INS_AIDED_NUMBA"] = "0"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from ins_aided.evaluation.comparison import compare
from ins_aided.evaluation.metrics import rms
from ins_aided.evaluation.track import truth_of
from ins_aided.recordings.load import load_recording
from ins_aided.recordings.trajectory import Trajectory
from ins_aided.settings import Settings
from ins_aided.simulation import load_scenario

CHECKOUT = Path(__file__).resolve().parents[1]


def command(*words: object) -> None:
    print("$ ins-aided", *words, flush=True)
    if status := subprocess.run([sys.executable, "-m", "ins_aided", *map(str, words)], check=False).returncode:
        sys.exit(status)


def has_ros() -> bool:
    return subprocess.run([sys.executable, "-c", "import rclpy"], capture_output=True, check=False).returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(os.path.relpath(CHECKOUT / "out" / "demo")), metavar="DIR")
    out = parser.parse_args().out
    scenario = load_scenario("demo")
    measured = {"imu.position_m": scenario.imu.position_m, "gnss.antenna_m": scenario.gnss.antenna_m}
    options = [word for name, value in measured.items() for word in ("--set", f"{name}={','.join(map(str, value))}")]
    command("simulate", "demo", "--out", out / "drive")
    if not (live := has_ros()):
        print("rclpy cannot be imported, so the offline engine navigates in place of the nodes.")
    command("replay" if live else "run", out / "drive", "--out", out, *options)

    cells = np.genfromtxt(out / "trajectory.csv", delimiter=",", skip_header=1)
    loaded = load_recording([out / "drive"], Settings(), with_reference=True)
    truth = truth_of(loaded.reference, loaded.recording)
    comparison = compare(Trajectory.from_cells(np.round(cells[:, 0] * 1e9), cells[:, 1:]), truth)
    (outage,) = scenario.outages
    cut = comparison.between(outage.start_s, outage.start_s + outage.duration_s)
    aided_m = comparison.horizontal_m[~np.isin(comparison.rows, cut.rows)]
    print(
        f"Error against the truth: {rms(aided_m):.2f} m RMS with GNSS; {cut.horizontal_m[-1]:.2f} m after the outage."
    )


if __name__ == "__main__":
    main()
