"""Navigate through a recording, without ROS."""

import argparse
import math

from ins_aided.cli import options
from ins_aided.cli.progress import Progress
from ins_aided.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser)
    options.add_out(parser)
    options.add_settings(parser)
    options.add_aids(parser)
    parser.add_argument("--rate", type=float, default=20.0, metavar="HZ", help="of the rows; 0 for every sample (20)")


def execute(arguments: argparse.Namespace) -> None:
    from ins_aided.evaluation.offline import navigate
    from ins_aided.evaluation.summary import in_words, result_files, sensor_warnings, summary_of_run
    from ins_aided.recordings.load import load_recording
    from ins_aided.recordings.outputs import write_together

    if not (arguments.rate == 0.0 or 1e-3 <= arguments.rate < math.inf):
        raise InputError(f"--rate is {arguments.rate:g}; give a rate in Hz, or 0 for every sample")
    loaded = load_recording(arguments.recording, options.settings_from(arguments))
    recording, settings = loaded.recording, loaded.settings
    for note in loaded.notes:
        print(note)
    first_ns, last_ns = recording.imu.stamps_ns[[0, -1]].tolist()
    with Progress("navigating", last_ns - first_ns) as progress:
        run = navigate(recording, settings, arguments.rate, lambda epoch, _: progress.reach(epoch.end_ns - first_ns))
    if run.navigator.fusion.estimate is None or not len(run.trajectory):
        cause = "\n  ".join(sensor_warnings(run.navigator, settings, recording))
        cause = cause or run.navigator.aligner.remark or "it needs 3 s of finite IMU samples with increasing stamps"
        raise InputError(f"{arguments.recording[0]}: navigation never started: {cause}")
    summary = summary_of_run(run, settings, recording)
    files = result_files(run.trajectory, summary)
    write_together(arguments.out, files)
    print(*in_words(summary), sep="\n")
    print("Wrote", ", ".join(str(arguments.out / name) for name in files))
