"""summary.json, and the files that go with it."""

import json
from typing import Any

import numpy as np

from ins_aided.evaluation.offline import Run
from ins_aided.evaluation.recording_check import check_recording
from ins_aided.evaluation.steady_recording import placed
from ins_aided.fusion.clock_steps import fault_by
from ins_aided.fusion.status import fusion_facts, fusion_warnings
from ins_aided.fusion.supervisor.faults import Fault
from ins_aided.navigator import Navigator
from ins_aided.recordings.outputs import Text
from ins_aided.recordings.recording import Recording
from ins_aided.recordings.trajectory import Trajectory
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.sensors.steady_clock import SteadyClock
from ins_aided.settings import Settings, flatten
from ins_aided.settings.files import parameter_file_text

FORMAT_VERSION = 1
_SPANS_LISTED = 3
_UNTRUSTED_SHARE = 0.02


def summary_of(
    trajectory: Trajectory, settings: Settings, facts: dict[str, Any], warnings: list[str], clock: SteadyClock
) -> dict[str, Any]:
    steps_s = np.maximum(np.diff(placed(trajectory.stamps_ns, clock)), 0) / NS_PER_S
    return {
        "format_version": FORMAT_VERSION,
        "rows": len(trajectory),
        "duration_s": round(float(steps_s.sum()), 3),
        "distance_m": round(float(np.hypot(trajectory["vel_e"], trajectory["vel_n"])[1:] @ steps_s), 1),
        "stationary_s": round(float(trajectory["stationary"][1:] @ steps_s), 2),
        "final_sigma_m": round(float(np.hypot(trajectory["sigma_e"][-1], trajectory["sigma_n"][-1])), 3),
        "untrusted_s": round(float((trajectory["trusted"][1:] == 0.0) @ steps_s), 2),
        "warnings": warnings,
        **facts,
        "settings": {name: value for name, value, _ in flatten(settings)},
    }


def sensor_warnings(navigator: Navigator, settings: Settings, recording: Recording | None) -> list[str]:
    """Without the recording they cover its last two minutes, and only the readings that were on the IMU's clock."""
    if recording is None:
        return navigator.health.warnings() + navigator.conditioner.warnings()
    findings = check_recording(recording, settings)[0].findings.values()
    return [str(finding) for finding in findings if finding] + navigator.conditioner.warnings()


def faults_of(faults: list[Fault], trajectory: Trajectory) -> list[dict[str, Any]]:
    """One that lasts ends with the trajectory."""
    last_ns = int(trajectory.stamps_ns[-1])
    return [
        {
            "sensor": fault.sensor,
            "kind": fault.kind,
            "start_s": round(fault.start_ns / NS_PER_S, 2),
            "end_s": round((last_ns if fault.end_ns is None else fault.end_ns) / NS_PER_S, 2),
            "message": fault.message,
        }
        for fault in faults
    ]


def fault_lines(summary: dict[str, Any]) -> list[str]:
    """A line for each message, however often it came."""
    faults, lines = summary.get("faults", []), []
    for message in dict.fromkeys(fault["message"] for fault in faults):
        spans = [f"{each['start_s']:.0f} to {each['end_s']:.0f} s" for each in faults if each["message"] == message]
        more = f" and {len(spans) - _SPANS_LISTED} more times" * (len(spans) > _SPANS_LISTED)
        lines.append(f"from {', '.join(spans[:_SPANS_LISTED])}{more}, {message}")
    if summary.get("untrusted_s", 0.0) > _UNTRUSTED_SHARE * summary["duration_s"]:
        lines.append(f"for {summary['untrusted_s']:.0f} s the pose was not trusted; see the column trusted")
    return lines


def summary_of_run(run: Run, settings: Settings, recording: Recording | None = None) -> dict[str, Any]:
    conditioner, fusion = run.navigator.conditioner, run.navigator.fusion
    facts = {
        "imu_samples": conditioner.passed,
        "dropped": dict(conditioner.dropped),
        "retimed": dict(conditioner.retimed),
        **fusion_facts(fusion),
        "faults": faults_of([fault_by(run.clock, each) for each in fusion.faults], run.trajectory),
    }
    said = sensor_warnings(run.navigator, settings, recording)
    return summary_of(
        run.trajectory, settings, facts, said + fusion_warnings(fusion, with_faults=False, said=said), run.clock
    )


def result_files(trajectory: Trajectory, summary: dict[str, Any]) -> dict[str, Text]:
    calibration = {f"calibration.{name}": value for name, value in summary["calibration"].items()}
    return {
        "trajectory.csv": trajectory.csv_pieces(),
        "summary.json": json.dumps(summary, indent=1, ensure_ascii=False) + "\n",
        "calibration.yaml": parameter_file_text(calibration),
    }


def in_words(summary: dict[str, Any]) -> list[str]:
    (pitch, yaw, pitch_sigma, yaw_sigma) = summary["calibration"]["mounting_deg"]
    return [
        *(f"Warning: {warning}" for warning in summary["warnings"]),
        *(f"Fault: {line}" for line in fault_lines(summary)),
        f"Navigated {summary['duration_s']:.0f} s and {summary['distance_m']:.0f} m, {summary['stationary_s']:.0f} s "
        f"of it at rest; the last position has a sigma of {summary['final_sigma_m']:.2f} m.",
        f"The IMU is mounted {pitch:.1f} ± {pitch_sigma:.1f}° in pitch and {yaw:.1f} ± {yaw_sigma:.1f}° in yaw "
        "from what is configured.",
    ]
