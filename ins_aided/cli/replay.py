"""Play a recording through the five ROS 2 nodes, each in its own process."""

import argparse
import math
import os

from ins_aided.cli import options
from ins_aided.cli.progress import Progress
from ins_aided.errors import InputError
from ins_aided.evaluation.odom_recorder import ODOM_FILE, OdomRows
from ins_aided.evaluation.steady_recording import in_steady_time
from ins_aided.evaluation.summary import in_words, result_files, summary_of
from ins_aided.recordings.load import load_recording
from ins_aided.recordings.outputs import write_together


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser)
    options.add_out(parser)
    options.add_settings(parser)
    options.add_aids(parser)
    parser.add_argument(
        "--speed", type=float, default=math.inf, metavar="X", help="at most X times real time (as fast as the nodes go)"
    )
    parser.add_argument("--export", choices=("odom", "none"), default="none", help="odom: also odometry/local (none)")


def execute(arguments: argparse.Namespace) -> None:
    os.environ["INS_AIDED_NUMBA"] = "0"  # the nodes do the maths
    if not arguments.speed > 0.0:
        raise InputError(f"--speed is {arguments.speed:g}; it must be above 0")
    loaded = load_recording(arguments.recording, options.settings_from(arguments))
    for note in loaded.notes:
        print(note)
    try:
        from ins_aided.replay.session import replay
    except ImportError as error:
        raise InputError(f"replay needs ROS 2 ({error}); source it, or use `run`: it gives the same result") from None
    recording, clock = in_steady_time(loaded.recording, loaded.settings)
    odom = OdomRows() if arguments.export == "odom" else None
    with Progress("replaying", 1.0) as progress:
        trajectory, facts, warnings = replay(recording, loaded.settings, arguments.speed, progress.reach, odom, clock)
    if not len(trajectory) or "calibration" not in facts:
        raise InputError(f"navigation never started: {'; '.join(warnings) or 'it needs 3 s of usable IMU samples'}")
    summary = summary_of(trajectory, loaded.settings, facts, warnings, clock)
    files = result_files(trajectory, summary) | ({ODOM_FILE: odom.as_csv()} if odom else {})
    write_together(arguments.out, files)
    print(*in_words(summary), sep="\n")
    print(f"Played {facts['imu_samples']} IMU samples through five processes; {facts['lost_samples']} were lost.")
    print("Wrote", ", ".join(str(arguments.out / name) for name in files))
