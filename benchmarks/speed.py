"""Prints the table of docs/speed.md: `ins-aided run` as a whole process, on simulated drives at 100 Hz."""

import argparse
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import speed_peers
from page_tables import table

RATE_HZ, LAP_S = 100, 60
# A child's peak memory starts from its parent's, so the drives are made in a process of their own too.
MAKE = "import sys, speed; speed.make_drive(sys.argv[1], int(sys.argv[2]))"


def make_drive(folder: str, minutes: int) -> None:
    from ins_aided.recordings.drive_folder import write_drive
    from ins_aided.simulation import Leg, Scenario, load_scenario, simulate

    demo = load_scenario("demo")
    lap = [Leg(6), Leg(8, 13), Leg(10), Leg(8, 7, 90), Leg(10, 12), Leg(10, 8, -30), Leg(8, 0)]
    scenario = Scenario(lap * (minutes * 60 // LAP_S), imu=demo.imu, gnss=replace(demo.gnss, rate_hz=1))
    write_drive(Path(folder), simulate(scenario).recording)


def cost(command: list, **environment: str) -> tuple[float, float]:
    """Seconds of CPU, which other load disturbs less than the clock's, and peak megabytes."""
    process = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env={**os.environ, **environment}
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"this failed: {' '.join(map(str, command))}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("minutes", nargs="*", type=int, default=[15, 60, 600], help="of each drive (15 60 600)")
    parser.add_argument("--pyins", metavar="PYTHON", help="a Python that has python-ins")
    parser.add_argument("--kf-gins", metavar="EXECUTABLE")
    arguments = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    ours, rows = [sys.executable, "-m", "ins_aided"], []
    for minutes in [1, *arguments.minutes]:  # the first only fills the cache of compiled kernels
        with tempfile.TemporaryDirectory() as scratch:
            drive, out = Path(scratch, "drive"), Path(scratch)
            subprocess.run([sys.executable, "-c", MAKE, drive, str(minutes)], cwd=Path(__file__).parent, check=True)
            run = [*ours, "run", drive, "--out", out / "ours"]
            costs = {"ins-aided": cost(run)}
            if minutes == min(arguments.minutes):
                costs["ins-aided without numba"] = cost(run, INS_AIDED_NUMBA="0")
                if arguments.pyins:
                    costs["pyins"] = cost([arguments.pyins, speed_peers.__file__, drive, out])
            if arguments.kf_gins and minutes > 1:
                costs["KF-GINS"] = cost([arguments.kf_gins, speed_peers.kf_gins_settings(drive, out)])
        for name, (seconds, megabytes) in costs.items() if minutes in arguments.minutes else ():
            per_sample_us = seconds / (minutes * 60 * RATE_HZ) * 1e6
            rows.append([f"{minutes} min", name, f"{seconds:.1f}", f"{per_sample_us:.0f}", f"{megabytes:.0f}"])
    print(table(["drive", "program", "CPU (s)", "µs per IMU sample", "peak memory (MB)"], rows))
    print(f"\n`ins-aided --help` takes {cost([*ours, '--help'])[0]:.2f} s.")


if __name__ == "__main__":
    main()
