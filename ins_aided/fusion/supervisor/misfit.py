"""Each aid against all the others together, over spans from half a second to many.

An innovation compares a sensor with what the rest have made of the same turn, speed or displacement. Their sizes are
summed as in Page's CUSUM test, so that a gross miss counts at once and a slight one by lasting. Their signed mean is
tested too, since a drift that the filter keeps following leaves each innovation small.
"""

import math
from typing import TYPE_CHECKING, Any

from ins_aided.fusion.ekf.estimate import Alarm, Estimate, Misfit
from ins_aided.fusion.ekf.update import Innovation, Observation
from ins_aided.sensors.samples import NS_PER_S

if TYPE_CHECKING:
    from ins_aided.fusion.aids.aid import Aid

_GROSS_FOR_S = 0.5  # raises the alarm; a single reading never does
_LARGEST_LEVEL = 2.0
_STRAINED_SHARE = 0.5  # of what counts toward an alarm
_TREND_TIME_S, _TREND_SIGMAS = 3.0, 7.0  # real errors last, so a sound sensor reaches 5
_EXCUSED_AFTER_GAP_NS = 10 * NS_PER_S
_DOUBT_LASTS_NS = 3 * NS_PER_S // 2


def note_misfit(estimate: Estimate, aid: "Aid[Any]", innovation: Innovation, repeats: float, step_s: float) -> Misfit:
    gate_sigmas, leniency = aid.gate_sigmas, aid.leniency(estimate)
    level, since_ns, (x, y, z), *_ = estimate.misfit(aid.name)
    step_s, now_ns, (new_x, new_y, new_z) = min(step_s, 1.0), estimate.stamp_ns, innovation.normalised
    size = math.sqrt(new_x * new_x + new_y * new_y + new_z * new_z)
    kept = math.exp(-step_s / _TREND_TIME_S)
    gain = math.sqrt((1.0 - kept * kept) / repeats) * (innovation.mean_square <= gate_sigmas**2)
    if gain:
        x, y, z = kept * x + gain * new_x, kept * y + gain * new_y, kept * z + gain * new_z
    excess = max(size / gate_sigmas, math.sqrt(x * x + y * y) / _TREND_SIGMAS) / leniency - 1.0
    if excess > -_STRAINED_SHARE:
        estimate.strain_s += min(step_s, _GROSS_FOR_S) * min(excess + _STRAINED_SHARE, 1.0)
    if excess > 0.0 or level:
        since_ns = since_ns if level else now_ns - round(step_s * NS_PER_S)
        level += min(step_s / _GROSS_FOR_S, 0.9) * (excess if excess < 1.0 else 1.0)
        level = min(max(level, 0.0), _LARGEST_LEVEL)
    estimate.memories[aid.name] = misfit = Misfit(level, since_ns, (x, y, z))
    return misfit


def raise_alarm(estimate: Estimate, aid: str, has_a_say: bool) -> None:
    estimate.doubted_until_ns = estimate.stamp_ns + _DOUBT_LASTS_NS
    # After a gap in the IMU's samples, it is the estimate that has missed something.
    if has_a_say and estimate.stamp_ns > estimate.gap_ns + _EXCUSED_AFTER_GAP_NS:
        estimate.alarm = Alarm(aid, estimate.stamp_ns, estimate.misfit(aid).since_ns)


def note_miss(estimate: Estimate, aid: str, observation: Observation) -> None:
    """For an aid that is left out."""
    miss, noise = math.hypot(*observation.residual.tolist()), math.sqrt(min(observation.variance.tolist()))
    if math.isfinite(miss):
        largest = max(miss, estimate.misfit(aid).largest_miss)
        estimate.memories[aid] = Misfit(miss=miss, largest_miss=largest, noise=noise)
