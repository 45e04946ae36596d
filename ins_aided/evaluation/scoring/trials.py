"""The further runs of an evaluation: with GNSS cut on a schedule, and with aids left out."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ins_aided.evaluation.offline import navigate
from ins_aided.evaluation.scoring.comparison import Comparison, compare
from ins_aided.evaluation.scoring.outages import Outage, Span, outages_in, without_gnss
from ins_aided.evaluation.scoring.track import Truth
from ins_aided.recordings.recording import Recording
from ins_aided.settings import Settings

ABLATION = {"INS alone": (), "+ nhc": ("nhc",), "+ ZUPT": ("zvu", "zaru"), "both": ("nhc", "zvu", "zaru")}
LEAD_IN_S = 30.0  # of GNSS, for a drive that starts in motion: nothing else tells its speed


def outage_trial(
    recording: Recording, settings: Settings, truth: Truth, cuts: Sequence[Span], smooth: bool
) -> list[Outage]:
    run = navigate(without_gnss(recording, cuts), settings, smooth=smooth)
    comparison = compare(run.trajectory, truth, settings.gnss.antenna_m)
    if comparison is None or comparison.fit:
        return []
    return outages_in(comparison, cuts, compare(run.forward, truth, settings.gnss.antenna_m) if run.forward else None)


def has_lead_in(recording: Recording, truth: Truth) -> bool:
    return truth.starts_moving and bool(recording.fixes)


def ablation_trial(recording: Recording, settings: Settings, truth: Truth, aids: tuple[str, ...]) -> Comparison | None:
    """Dead reckoning on the IMU and these aids alone."""
    from_s = float(truth.seconds[0])
    if has_lead_in(recording, truth):
        from_s += LEAD_IN_S
        recording, aids = without_gnss(recording, [(from_s, math.inf)]), (*aids, "gnss")
    else:
        recording = without_gnss(recording, [(-math.inf, math.inf)])
    recording = Recording(recording.imu, recording.fixes, recording.gnss_velocities)  # no other may help to align
    run = navigate(recording, replace(settings, aids=aids))
    return compare(run.trajectory, truth, settings.gnss.antenna_m, from_s)
