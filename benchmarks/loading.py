"""Time and peak memory of loading long recordings: python benchmarks/loading.py [HOURS ...]

Each has an IMU at 100 Hz with Unix stamps, and gets a process of its own. The plain table is loaded. The sparse one,
which has 200 columns of ROS fields and a row for each message, is converted to a drive folder.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

MEASURE = """
import contextlib, io, re, sys, time
from pathlib import Path
from ins_aided.cli.main import main
from ins_aided.recordings.load import load_recording
from ins_aided.settings import Settings
path, start = Path(sys.argv[1]), time.process_time()
if path.stem == "sparse":
    with contextlib.redirect_stdout(io.StringIO()):
        assert main(["convert", str(path), "--out", str(path.with_suffix(""))]) == 0
else:
    load_recording([path], Settings())
peak_mb = int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6
print(f"{time.process_time() - start:.1f} s of CPU, {peak_mb:.0f} MB")
"""
# Each topic's messages a second, and its fields.
TOPICS = {
    "/imu/data": (
        100,
        [f"{vector}/{axis}" for vector in ("angular_velocity", "linear_acceleration") for axis in "xyz"],
    ),
    "/odom": (50, ["twist/twist/linear/x", "twist/twist/angular/z"]),
    "/gps/fix": (10, ["latitude", "longitude", "altitude", *(f"position_covariance[{index}]" for index in range(9))]),
    "/joint_states": (10, [f"position[{index}]" for index in range(175)]),
}


def write_table(path: Path, hours: float) -> None:
    values = np.random.default_rng(0).normal((0, 0, 0, 0, 0, 9.8), 0.1, (100, 6))
    second = "".join(f"#.{row:02d}," + ",".join(f"{value:.6f}" for value in values[row]) + "\n" for row in range(100))
    write_seconds(path, "t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z", second, hours)


def write_sparse_table(path: Path, hours: float) -> None:
    names = [f"{topic}/{field}" for topic, (_, fields) in TOPICS.items() for field in ("header/stamp", *fields)]
    random, rows = np.random.default_rng(0), []
    for order, (topic, (rate_hz, fields)) in enumerate(TOPICS.items()):
        for count in range(rate_hz):
            stamp, first = f"#.{count * 10**6 // rate_hz + order:06d}", names.index(f"{topic}/header/stamp")
            cells = [""] * len(names)
            cells[first : first + 1 + len(fields)] = [stamp, *(f"{value:.9f}" for value in random.random(len(fields)))]
            rows.append(",".join([stamp, *cells]) + "\n")
    write_seconds(path, ",".join(["__time", *names]), "".join(sorted(rows)), hours)


def write_seconds(path: Path, header: str, second: str, hours: float) -> None:
    with path.open("w") as file:
        file.write(header + "\n")
        file.writelines(second.replace("#", str(1_750_000_000 + count)) for count in range(round(hours * 3600)))


def main() -> None:
    for name, write, usual in (("plain", write_table, (1.0, 10.0)), ("sparse", write_sparse_table, (0.1, 1.0))):
        for hours in list(map(float, sys.argv[1:])) or usual:
            with tempfile.TemporaryDirectory() as folder:
                write(path := Path(folder, f"{name}.csv"), hours)
                print(f"{hours:g} h of {name} CSV: ", end="", flush=True)
                subprocess.run([sys.executable, "-c", MEASURE, str(path)], check=True)


if __name__ == "__main__":
    main()
