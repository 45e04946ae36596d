"""Say what is wrong with a recording, and which settings mend it."""

import argparse
import shlex
from typing import TYPE_CHECKING, Any

from ins_aided.cli import options
from ins_aided.settings import Settings

if TYPE_CHECKING:
    from ins_aided.recordings.load import Loaded
    from ins_aided.sensors.health.traces import Finding

# One fault can hide another, so the recording is checked again with the mends found so far.
_MOST_ROUNDS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser)
    options.add_settings(parser)


def execute(arguments: argparse.Namespace) -> None:
    from ins_aided.evaluation.recording_check import check_recording
    from ins_aided.evaluation.recording_facts import magnetometer_faults, stream_lines
    from ins_aided.recordings.load import load_recording
    from ins_aided.settings.files import changed

    settings = options.settings_from(arguments)
    loaded, mended = _first_load(arguments)
    mend: dict[str, Any] = {name: value for finding in mended.values() for name, value in finding.mend.items()}
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        verdicts, conditioner = check_recording(loaded.recording, loaded.settings)
        found = {subject: finding for subject, finding in verdicts.findings.items() if finding}
        proposed = _next_mend(found, changed(settings, mend), loaded)
        if not rounds_left or proposed.items() <= mend.items():
            break
        for subject, finding in found.items():
            if finding.mend.keys() & proposed.keys():
                mended.setdefault(subject, finding)
        mend.update(proposed)
        loaded = load_recording(arguments.recording, changed(settings, mend))

    _section("Sensors", [*stream_lines(loaded.recording), *loaded.notes])
    facts = [f"{name + ':':<16}{text}" for name, text in verdicts.measured.items()]
    _section("Measured, with the settings below" if mend else "Measured", facts)
    faults = [finding.cause for finding in {**found, **mended}.values()]
    faults += conditioner.warnings() + magnetometer_faults(loaded.recording, loaded.settings)
    faults += [fault for fault in _found_by_navigating(loaded) if fault not in faults]
    _section("Found", [f"- {fault}" for fault in faults])
    _print_mend(arguments, mend, bool(faults))


def _found_by_navigating(loaded: "Loaded") -> list[str]:
    """What `run` would say, so that the two agree."""
    from ins_aided.cli.progress import Progress
    from ins_aided.evaluation.offline import navigate
    from ins_aided.evaluation.summary import fault_lines, summary_of_run
    from ins_aided.fusion.status import fusion_warnings

    with Progress("navigating", 1.0) as progress:
        run = navigate(loaded.recording, loaded.settings, on_progress=progress.reach)
    if not len(run.trajectory):
        return []  # the checks of the sensors have said why
    return fusion_warnings(run.navigator.fusion, with_faults=False) + fault_lines(summary_of_run(run, loaded.settings))


def _first_load(arguments: argparse.Namespace) -> "tuple[Loaded, dict[str, Finding]]":
    """A table without a header is read with the columns that its numbers suggest."""
    from ins_aided.recordings.contents import UnrecognisedError
    from ins_aided.recordings.load import load_recording
    from ins_aided.sensors.health.traces import Finding
    from ins_aided.settings.files import changed

    settings = options.settings_from(arguments)
    try:
        return load_recording(arguments.recording, settings), {}
    except UnrecognisedError as error:
        if not error.columns or settings.recording.columns:
            raise
        guess = Finding(
            f"a table has no header; by their values its columns are {error.columns}",
            {"recording.columns": error.columns},
        )
    return load_recording(arguments.recording, changed(settings, guess.mend)), {"columns": guess}


def _next_mend(found: "dict[str, Finding]", settings: Settings, loaded: "Loaded") -> dict[str, Any]:
    """`settings` are those that the recording was loaded with."""
    # What was measured in wrong units is measured again first.
    units = [finding for subject, finding in found.items() if subject in ("force", "rates", "gyro") and finding.mend]
    mend: dict[str, Any] = {}
    for finding in units or found.values():
        for name, value in finding.mend.items():
            if name.endswith(".time_offset_s"):  # loading has applied the present offset, and set it to zero
                value = round(value + getattr(settings, name.partition(".")[0]).time_offset_s, 2)
            mend[name] = [aid for aid in value if aid in mend.get(name, value)] if name == "aids" else value
    if "imu.mounting_rpy_deg" in mend and loaded.settings.imu.mounting_rpy_deg != settings.imu.mounting_rpy_deg:
        mend["imu.mounting_source"] = "parameters"  # the wrong mounting came from the bag's /tf_static
    return mend


def _section(title: str, lines: list[str]) -> None:
    if lines:
        print(title, *(f"  {line}" for line in lines), "", sep="\n")


def _print_mend(arguments: argparse.Namespace, mend: dict[str, Any], has_faults: bool) -> None:
    from ins_aided.sensors.health.traces import as_text
    from ins_aided.settings.files import parameter_file_text

    if mend:
        _section(
            "Settings that mend it, as a file for --config and for the nodes", parameter_file_text(mend).splitlines()
        )
        print("Or as a command:")
    else:
        print("No setting would mend this. To navigate all the same:" if has_faults else "Nothing is wrong. Next:")
    kept = [given for given in arguments.set if given.partition("=")[0].strip() not in mend]
    words = ["ins-aided", "run", *map(str, arguments.recording), "--out", "result"]
    for flag, values in (
        ("--config", arguments.config),
        ("--set", kept + [f"{name}={as_text(value)}" for name, value in mend.items()]),
    ):
        words += [word for value in values for word in (flag, value)]
    print(" ", shlex.join(words))
