"""Writing what a run or an evaluation has found."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from ins_aided.errors import InputError
from ins_aided.evaluation.exports import export_files
from ins_aided.evaluation.offline import Run
from ins_aided.evaluation.result_bag import write_result
from ins_aided.evaluation.summary import sensor_warnings, summary_of_run
from ins_aided.geometry.earth import TangentPlane
from ins_aided.recordings.bags.writer import BagWriter
from ins_aided.recordings.load import Loaded
from ins_aided.recordings.outputs import Text, write_together
from ins_aided.recordings.trajectory import Trajectory
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.settings import Settings

_BAG = "trajectory_bag"


def outcome_of(name: str, run: Run, loaded: Loaded) -> tuple[dict[str, Any], TangentPlane]:
    """The run's summary, and the plane of its east, north and up. Refuses a run that never started."""
    estimate = run.navigator.fusion.estimate
    if estimate is None or not len(run.trajectory):
        cause = "\n  ".join(sensor_warnings(run.navigator, loaded.settings, loaded.recording))
        cause = cause or run.navigator.aligner.remark or "it needs 3 s of finite IMU samples with increasing stamps"
        raise InputError(f"{name}: navigation never started: {cause}")
    summary = summary_of_run(run, loaded.settings, loaded.recording)
    if run.withdrawn_fixes:
        warning = f"the smoothed track leaves out {run.withdrawn_fixes} of the fixes, which later ones proved wrong"
        summary["warnings"].append(warning)
    return {**summary, "smoothed": run.forward is not None}, estimate.plane


class Results:
    """Made before the work begins, so that an export which cannot be written does not waste it."""

    def __init__(self, folder: Path, exports: Collection[str], inputs: Sequence[Path]) -> None:
        self._folder, self._exports = folder, exports
        self._bag = BagWriter(folder / _BAG, replace=True) if "bag" in exports else None
        if self._bag and any(path.resolve().is_relative_to((folder / _BAG).resolve()) for path in inputs):
            raise InputError(f"{folder / _BAG}: is an input, and the export would replace it; choose another --out")

    def write(
        self, files: Mapping[str, Text], trajectory: Trajectory, plane: TangentPlane, settings: Settings
    ) -> list[str]:
        """Writes the files and the exports, and returns the lines that tell of it."""
        files, lines = {**files, **export_files(self._exports, trajectory, plane)}, []
        if "geojson" in self._exports and "trajectory.geojson" not in files:
            lines.append("There is no GeoJSON: without a fix the track has no place on Earth.")
        if self._bag:
            with self._bag as bag:  # it takes its place only once the files have theirs
                if shift_ns := write_result(bag, trajectory, plane, settings):
                    lines.append(f"The bag's stamps are {shift_ns // NS_PER_S} s later: ROS has no time before zero.")
                write_together(self._folder, files)
        else:
            write_together(self._folder, files)
        names = [*files, _BAG] if self._bag else files
        return [*lines, f"Wrote {', '.join(str(self._folder / name) for name in names)}"]
