"""The evaluation of one recording: its runs, and their scores."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ins_aided.errors import InputError
from ins_aided.evaluation.offline import navigate, uncompiled_s
from ins_aided.evaluation.results import outcome_of
from ins_aided.evaluation.scoring.comparison import Comparison, compare
from ins_aided.evaluation.scoring.internals import Internals
from ins_aided.evaluation.scoring.metrics import scores_of
from ins_aided.evaluation.scoring.outages import Outage, Span, gaps_in_gnss, outage_scores, outages_in, schedule
from ins_aided.evaluation.scoring.parallel import in_parallel
from ins_aided.evaluation.scoring.track import Truth, longest_stream, truth_of
from ins_aided.evaluation.scoring.trials import ABLATION, ablation_trial, has_lead_in, outage_trial
from ins_aided.geometry.earth import TangentPlane
from ins_aided.kernels import expect_work
from ins_aided.recordings.load import Loaded
from ins_aided.recordings.trajectory import Trajectory

SCORED_HZ = 20.0  # rows further apart would cut corners when interpolated


@dataclass(frozen=True)
class Plan:
    rate_hz: float = 20.0
    smooth: bool = False
    outages: bool = False  # they are cut anyway where the fixes are the only reference
    outage_length_s: float | None = None
    outage_after_s: float | None = None
    ablation: bool = False
    jobs: int = 1


@dataclass
class Study:
    name: str
    loaded: Loaded
    trajectory: Trajectory
    plane: TangentPlane  # of the trajectory's east, north and up
    summary: dict[str, Any]  # of the run, without the scores
    internals: Internals
    truth: Truth | None
    gaps: list[Span]  # in the recording's own GNSS
    notes: list[str]
    comparison: Comparison | None = None
    outages: list[Outage] = field(default_factory=list)
    ablation: dict[str, Comparison] = field(default_factory=dict)
    lead_in: bool = False  # whether the ablation had GNSS at its start

    def scores(self) -> dict[str, Any]:
        """The `evaluation` part of summary.json."""
        if self.truth is None or self.comparison is None:
            return {"reference": None}
        used_fixes = None if self.comparison.fit else truth_of(None, self.loaded.recording)
        scores = {
            "reference": "fixes" if self.truth.is_fixes else "truth",
            "independent": not self.truth.repeats(used_fixes),
            **scores_of(self.comparison),
        }
        if not self.truth.is_fixes and not self.comparison.fit and (gaps := outages_in(self.comparison, self.gaps)):
            scores["gaps"] = outage_scores(gaps, self.truth)
        if self.outages:
            scores["outages"] = outage_scores(self.outages, self.truth)
        if self.ablation:
            scores["ablation"] = {name: scores_of(comparison) for name, comparison in self.ablation.items()}
        return scores


def study_of(name: str, loaded: Loaded, plan: Plan, on_progress: Callable[[float], None] = lambda _: None) -> Study:
    recording, settings = loaded.recording, loaded.settings
    truth = truth_of(loaded.reference, recording)
    imu_s = recording.imu.stamps_ns * 1e-9
    if truth is None and (plan.outages or plan.ablation):
        raise InputError(f"{name}: has neither a reference nor fixes to score against; add truth.csv to the folder")
    if truth and not truth.is_fixes and not (truth.seconds[0] < imu_s.max() and imu_s.min() < truth.seconds[-1]):
        raise InputError(
            f"{name}: the reference runs from {truth.seconds[0]:.1f} to {truth.seconds[-1]:.1f} s and the IMU from "
            f"{imu_s.min():.1f} to {imu_s.max():.1f} s; bring the sensors onto the reference's clock with "
            "imu.time_offset_s, gnss.time_offset_s and wheel.time_offset_s"
        )
    cuts = _cuts(name, loaded, truth, plan) if truth else []
    runs = 1 + len(cuts) + len(ABLATION) * plan.ablation

    # This run comes first and alone, so that the workers find the kernels compiled.
    expect_work(uncompiled_s(recording, settings), runs)
    internals = Internals()
    run = navigate(
        recording,
        settings,
        plan.rate_hz and max(plan.rate_hz, SCORED_HZ),
        internals.watch,
        smooth=plan.smooth,
        journaling=True,
        on_progress=lambda share: on_progress(share / runs),
    )
    (summary, plane), notes = outcome_of(name, run, loaded), list(loaded.notes)
    gaps = gaps_in_gnss(recording, run.trajectory.seconds.max()) if "gnss" in settings.aids else []
    study = Study(name, loaded, run.trajectory, plane, summary, internals, truth, gaps, notes)
    if len(longest_stream(run.trajectory)) < len(run.trajectory):
        notes.append("time jumps back in this recording, so only its longest pass is scored")
    study.comparison = compare(run.trajectory, truth, settings.gnss.antenna_m) if truth else None
    if truth is None or study.comparison is None:
        if truth:
            notes.append("the reference and the trajectory share no time, so nothing is scored")
        return study

    tasks: list[Callable[[], Any]] = [partial(outage_trial, recording, settings, truth, c, plan.smooth) for c in cuts]
    if plan.ablation:
        tasks += [partial(ablation_trial, recording, settings, truth, aids) for aids in ABLATION.values()]
    results = in_parallel(tasks, plan.jobs, lambda share: on_progress((1 + share * len(tasks)) / runs))
    study.outages = sorted((each for run in results[: len(cuts)] for each in run), key=lambda each: each.start_s)
    study.ablation = {way: result for way, result in zip(ABLATION, results[len(cuts) :], strict=False) if result}
    study.lead_in = has_lead_in(recording, truth)
    if unscored := sum(map(len, cuts)) - len(study.outages):
        notes.append(f"{unscored} of the outages are not scored, for lack of a reference or a position in them")
    if plan.ablation and not study.ablation:
        notes.append("the recording is too short for the ablation")
    return study


def _cuts(name: str, loaded: Loaded, truth: Truth, plan: Plan) -> list[list[Span]]:
    has_gnss = "gnss" in loaded.settings.aids and any(fix.usable for fix in loaded.recording.fixes)
    if plan.outages and not has_gnss:
        raise InputError(f"{name}: there is no GNSS to cut, in the recording or among the aids; leave out --outages")
    if not (plan.outages or (truth.is_fixes and has_gnss)):
        return []
    end_s = float(np.max(loaded.recording.imu.stamps_ns)) * 1e-9
    cuts = schedule(truth, end_s, plan.outage_length_s, plan.outage_after_s)
    if plan.outages and not cuts:
        raise InputError(
            f"{name}: no outage fits in the {max(min(end_s, truth.seconds[-1]) - truth.sets_off_s, 0.0):.0f} s "
            "after the vehicle sets off; lower --outage-length or --outage-after"
        )
    return cuts
