"""Time and peak memory of loading long recordings: python benchmarks/loading.py [HOURS ...]

Each is an IMU at 100 Hz with Unix stamps, loaded in a process of its own.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

LOAD = """
import re, sys, time
from pathlib import Path
from ins_aided.recordings.load import load_recording
from ins_aided.settings import Settings
start = time.process_time()
count = len(load_recording([Path(sys.argv[1])], Settings()).recording.imu)
peak_mb = int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6
print(f"{count:,} samples, {time.process_time() - start:.1f} s of CPU, {peak_mb:.0f} MB")
"""


def write_table(path: Path, hours: float) -> None:
    values = np.random.default_rng(0).normal((0, 0, 0, 0, 0, 9.8), 0.1, (100, 6))
    second = "".join(f"#.{row:02d}," + ",".join(f"{value:.6f}" for value in values[row]) + "\n" for row in range(100))
    with path.open("w") as file:
        file.write("t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n")
        file.writelines(second.replace("#", str(1_750_000_000 + count)) for count in range(round(hours * 3600)))


def main() -> None:
    for hours in map(float, sys.argv[1:] or ("1", "10")):
        with tempfile.TemporaryDirectory() as folder:
            write_table(path := Path(folder, "log.csv"), hours)
            print(f"{hours:g} h of CSV: ", end="", flush=True)
            subprocess.run([sys.executable, "-c", LOAD, str(path)], check=True)


if __name__ == "__main__":
    main()
