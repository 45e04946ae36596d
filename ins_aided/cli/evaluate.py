"""Navigate through recordings, score the result against a reference, and write report.html.

The reference is truth.csv or the bag's recording.reference_topic. With neither, fixes are withheld and serve as one.
"""

import argparse
import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ins_aided.cli import options
from ins_aided.cli.progress import Progress
from ins_aided.cli.result_options import add_result_options, exports_from, rate_from
from ins_aided.errors import InputError
from ins_aided.evaluation.odom_recorder import ODOM_FILE, OdomRecorder
from ins_aided.evaluation.offline import navigate
from ins_aided.evaluation.report.overview import folder_names, overview_files, overview_table
from ins_aided.evaluation.report.tables import ablation_table, as_text
from ins_aided.evaluation.report.verdict import verdict
from ins_aided.evaluation.results import Results
from ins_aided.evaluation.scoring.parallel import cores, in_parallel
from ins_aided.evaluation.scoring.study import Plan, study_of
from ins_aided.recordings.load import load_recording
from ins_aided.recordings.outputs import write_together
from ins_aided.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser, f"{options.ANY_RECORDING}; several are evaluated side by side")
    parser.add_argument("--merge", action="store_true", help="take the paths as parts of one recording, as run does")
    options.add_out(parser)
    options.add_settings(parser)
    options.add_aids(parser)
    add_result_options(parser, "tum,geojson")
    parser.add_argument("--outages", action="store_true", help="also cut GNSS on a schedule, and score the drift")
    parser.add_argument("--outage-length", type=float, metavar="S", help="of each cut (60)")
    parser.add_argument("--outage-after", type=float, metavar="S", help="from setting off to the first cut (90)")
    parser.add_argument("--ablation", action="store_true", help="also run without GNSS: INS alone, +nhc, +ZUPT, both")
    parser.add_argument("--jobs", type=int, metavar="N", help="processes at a time (one for each core)")


def execute(arguments: argparse.Namespace) -> None:
    plan, exports, settings = _plan_from(arguments), exports_from(arguments), options.settings_from(arguments)
    if find_spec("matplotlib") is None:
        raise InputError("the report needs the matplotlib library: pip install matplotlib")
    if arguments.merge or len(arguments.recording) == 1:
        print(*_evaluate(arguments.recording, arguments.out, settings, plan, exports, True)[1], sep="\n")
    else:
        _evaluate_each(arguments.recording, arguments.out, settings, plan, exports)


def _plan_from(arguments: argparse.Namespace) -> Plan:
    length_s, after_s, jobs = arguments.outage_length, arguments.outage_after, arguments.jobs
    for flag, value, least in (("--outage-length", length_s, 2), ("--outage-after", after_s, 0), ("--jobs", jobs, 1)):
        if value is not None and not least <= value < math.inf:
            raise InputError(f"{flag} is {value:g}; it must be {least} or more")
    outages = arguments.outages or length_s is not None or after_s is not None
    return Plan(rate_from(arguments), arguments.smooth, outages, length_s, after_s, arguments.ablation, jobs or cores())


def _evaluate(
    paths: Sequence[Path], out: Path, settings: Settings, plan: Plan, exports: Collection[str], alone: bool
) -> tuple[dict[str, Any], list[str]]:
    """The scores, and the lines that tell of them."""
    from ins_aided.evaluation.report.study_report import study_files  # needs matplotlib

    results = Results(out, exports, paths)
    loaded = load_recording(paths, settings, with_reference=True)
    with Progress("evaluating", 1.0) as progress:
        study = study_of(", ".join(map(str, paths)), loaded, plan, progress.reach if alone else lambda _: None)
    scores = study.scores()
    trajectory, files = study_files(study, plan.rate_hz, "tum" in exports)
    if "odom" in exports:
        odom = OdomRecorder(loaded.recording, loaded.settings)
        navigate(loaded.recording, loaded.settings, on_step=odom.watch)
        files[ODOM_FILE] = odom.rows.as_csv()
    lines = [*study.notes, *(f"Warning: {warning}" for warning in study.summary["warnings"])]
    lines += verdict(study.summary, scores) + (as_text(ablation_table(scores)) if "ablation" in scores else [])
    return scores, lines + results.write(files, trajectory, study.plane, loaded.settings)


def _attempt(path: Path, out: Path, settings: Settings, plan: Plan, exports: Collection[str]) -> dict[str, Any] | str:
    """The scores, or why there are none: one bad recording does not stop the others."""
    try:
        return _evaluate([path], out, settings, plan, exports, False)[0]
    except InputError as error:
        return str(error)


def _evaluate_each(paths: Sequence[Path], out: Path, settings: Settings, plan: Plan, exports: set[str]) -> None:
    names, each = folder_names(paths), replace(plan, jobs=1)
    tasks = [
        partial(_attempt, path, out / name, settings, each, exports) for path, name in zip(paths, names, strict=True)
    ]
    with Progress(f"evaluating {len(paths)} recordings", 1.0) as progress:
        outcomes = dict(zip(names, in_parallel(tasks, plan.jobs, progress.reach), strict=True))
    failures = [outcome for outcome in outcomes.values() if isinstance(outcome, str)]
    if len(failures) < len(paths):
        files = overview_files(outcomes)
        write_together(out, files)
        print(*as_text(overview_table(outcomes)), sep="\n")
        print(f"Wrote {', '.join(str(out / name) for name in files)}, and a folder for each recording")
    if failures:
        heading = f"{len(failures)} of {len(paths)} recordings failed (add --merge if they are parts of one):"
        raise InputError("\n  ".join((heading, *failures)))
