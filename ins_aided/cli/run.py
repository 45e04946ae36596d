"""Navigate through a recording, without ROS."""

import argparse

from ins_aided.cli import options
from ins_aided.cli.progress import Progress
from ins_aided.cli.result_options import add_result_options, exports_from, rate_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser)
    options.add_out(parser)
    options.add_settings(parser)
    options.add_aids(parser)
    add_result_options(parser, "none")


def execute(arguments: argparse.Namespace) -> None:
    from ins_aided.evaluation.odom_recorder import ODOM_FILE, OdomRecorder
    from ins_aided.evaluation.offline import navigate
    from ins_aided.evaluation.results import Results, outcome_of
    from ins_aided.evaluation.summary import in_words, result_files
    from ins_aided.recordings.load import load_recording

    rate_hz, exports = rate_from(arguments), exports_from(arguments)
    results = Results(arguments.out, exports, arguments.recording)
    loaded = load_recording(arguments.recording, options.settings_from(arguments))
    for note in loaded.notes:
        print(note)
    odom = OdomRecorder(loaded.recording, loaded.settings) if "odom" in exports else None
    with Progress("navigating", 1.0) as progress:
        watch, smooth = odom.watch if odom else None, arguments.smooth
        run = navigate(loaded.recording, loaded.settings, rate_hz, watch, smooth=smooth, on_progress=progress.reach)
    summary, plane = outcome_of(str(arguments.recording[0]), run, loaded)
    files = result_files(run.trajectory, summary) | ({ODOM_FILE: odom.rows.as_csv()} if odom else {})
    written = results.write(files, run.trajectory, plane, loaded.settings)
    print(*in_words(summary), *written, sep="\n")
