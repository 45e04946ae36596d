"""`replay` through five processes against `run`, on a whole drive with and without its GNSS. Needs ROS 2.

python benchmarks/replay.py [DRIVE_FOLDER]
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from page_tables import table

_DATA = Path(os.environ.get("INS_AIDED_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def _navigate(command, drive, out):
    began_s = time.perf_counter()
    subprocess.run([sys.executable, "-m", "ins_aided", command, drive, "--out", out], check=True, stdout=sys.stderr)
    elapsed_s = time.perf_counter() - began_s
    return np.genfromtxt(out / "trajectory.csv", delimiter=",", names=True), elapsed_s


def _compared(source, names, folder):
    (folder / "drive").mkdir()
    for name in names:
        shutil.copyfile(source / name, folder / "drive" / name)
    run, _ = _navigate("run", folder / "drive", folder / "run")
    replay, elapsed_s = _navigate("replay", folder / "drive", folder / "replay")
    _, in_run, in_replay = np.intersect1d(run["t"], replay["t"], return_indices=True)
    apart_m = np.linalg.norm([run[axis][in_run] - replay[axis][in_replay] for axis in ("east", "north", "up")], axis=0)
    summary = json.loads((folder / "replay" / "summary.json").read_text())
    return (
        " and ".join(names),
        f"{len(in_run)} of {len(run)}",
        f"{np.sqrt(np.mean(apart_m**2)):.4f} m",
        f"{apart_m.max():.4f} m",
        f"{summary['lost_samples']} of {summary['imu_samples']}",
        f"{elapsed_s:.0f} s",
    )


def main():
    source, rows = Path(sys.argv[1]) if sys.argv[1:] else _DATA / "drives" / "colorado_rtk", []
    if not (source / "gnss.csv").is_file():
        sys.exit(f"{source} is not a drive folder with gnss.csv; name one, or set INS_AIDED_DATA")
    for names in (("imu.csv", "gnss.csv"), ("imu.csv",)):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(_compared(source, names, Path(folder)))
    print(table((source.name, "rows in both", "RMS apart", "at most", "samples lost", "time of replay"), rows))


if __name__ == "__main__":
    main()
