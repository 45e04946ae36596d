"""Make a drive folder with known truth from a scenario."""

import argparse
from pathlib import Path

from ins_aided.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", nargs="?", default="demo", metavar="SCENARIO", help="a YAML file or a built-in name (default: demo)"
    )
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="the drive folder to write")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="selects the sensors' errors (default: 0)")


def execute(arguments: argparse.Namespace) -> None:
    # Imported here so that --help need not wait for numpy and numba.
    import numpy as np

    from ins_aided.recordings.drive_folder import write_drive
    from ins_aided.simulation import load_scenario, simulate

    if arguments.seed < 0:
        raise InputError(f"--seed is {arguments.seed}; it must be 0 or more")
    scenario = load_scenario(arguments.scenario)
    simulated = simulate(scenario, arguments.seed)
    recording, reference = simulated.recording, simulated.reference
    paths = write_drive(arguments.out, recording, reference)
    distance_m = np.linalg.norm(reference.velocity_enu_m_s[1:], axis=1) @ np.diff(reference.seconds)
    print(
        f"Simulated {scenario.duration_s:g} s and {distance_m:.0f} m with seed {arguments.seed}: "
        f"{len(recording.imu)} IMU samples, {len(recording.fixes)} fixes."
    )
    print("Wrote", ", ".join(map(str, paths)))
