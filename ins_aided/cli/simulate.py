"""Make a drive folder with known truth from a scenario."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from ins_aided.errors import InputError
from ins_aided.recordings.drive_folder import write_drive
from ins_aided.recordings.recording import Reference
from ins_aided.simulation import load_scenario, simulate, with_sensor

_MOST_TRUTH_ROWS = 500_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        default="demo",
        metavar="SCENARIO",
        help="a YAML file, or demo (the default), mower, indoor, static or two_stops",
    )
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="the drive folder to write")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="selects the sensors' errors (default: 0)")
    parser.add_argument(
        "--sensor",
        metavar="NAME",
        help="replaces the IMU's errors: mti7, mti680g, consumer, industrial, tactical, intermediate or navigation",
    )


def execute(arguments: argparse.Namespace) -> None:
    if arguments.seed < 0:
        raise InputError(f"--seed is {arguments.seed}; it must be 0 or more")
    scenario = load_scenario(arguments.scenario)
    if arguments.sensor is not None:
        scenario = replace(scenario, imu=with_sensor(scenario.imu, arguments.sensor))
    simulated = simulate(scenario, arguments.seed)
    recording, reference = simulated.recording, simulated.reference
    every = 1 + len(reference.stamps_ns) // _MOST_TRUTH_ROWS
    truth = Reference(*(column[::every] for column in vars(reference).values()))
    paths = write_drive(arguments.out, recording, truth)
    distance_m = np.linalg.norm(reference.velocity_enu_m_s[1:], axis=1) @ np.diff(reference.seconds)
    print(
        f"Simulated {scenario.duration_s:g} s and {distance_m:.0f} m with seed {arguments.seed}: "
        f"{len(recording.imu)} IMU samples, {len(recording.fixes)} fixes."
    )
    print("Wrote", ", ".join(map(str, paths)))
