"""Each aid's record, and the noise that its innovations show."""

import math
from typing import Any

from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.ekf.estimate import AidStatus, Estimate
from ins_aided.fusion.ekf.update import Innovation
from ins_aided.fusion.supervisor.life import Life
from ins_aided.sensors.samples import NS_PER_S

EXCLUDED = "they are excluded"
_SILENCE_NS = 5 * NS_PER_S
_SLOWEST_SILENCE_NS = 30 * NS_PER_S  # a sensor that reports seldom is silent only once it misses its own beat
_ADAPTATION_TIME_S = 10.0
_LARGEST_ADAPTING_NIS, _BIASED_SIGMAS = 6.0, 3.0


def is_after_silence(estimate: Estimate, aid: str) -> bool:
    """Or after a pose that was set by hand, which fixes that disagree should soon overrule."""
    status = estimate.status(aid)
    silence_ns = min(max(_SILENCE_NS, 2.5 * status.spacing_ns), _SLOWEST_SILENCE_NS)
    seen_ns = status.last_seen_ns
    return seen_ns is None or estimate.stamp_ns - seen_ns >= silence_ns or seen_ns <= estimate.replaced_ns


def record(estimate: Estimate, aid: Aid[Any], innovation: Innovation, fused: bool, life: Life) -> None:
    status, now_ns, unbroken = estimate.status(aid.name), estimate.stamp_ns, not is_after_silence(estimate, aid.name)
    ratio = innovation.mean_square / aid.gate_sigmas**2
    spacing_ns = 0 if status.last_seen_ns is None else now_ns - status.last_seen_ns
    trusted_since_ns = status.trusted_since_ns if unbroken else None
    if fused:
        aid.learn(estimate, innovation)
        estimate.backed_ns[aid.provides] = now_ns
        factor = _noise_factor(estimate, aid, innovation, math.hypot(*life.trend[:2]) > _BIASED_SIGMAS)
        counts, since_ns = (status.fused + 1, status.rejected, status.resets), trusted_since_ns or now_ns
        status = AidStatus(*counts, ratio, factor, now_ns, now_ns, since_ns, None, "", spacing_ns, status.unusable)
    else:
        status = status._replace(
            rejected=status.rejected + 1,
            test_ratio=ratio,
            last_seen_ns=now_ns,
            trusted_since_ns=trusted_since_ns,
            rejected_since_ns=(unbroken and status.rejected_since_ns) or now_ns,
            remark=EXCLUDED if life.excluded else "they contradict the estimate",
            spacing_ns=spacing_ns,
        )
    estimate.note(aid.name, status)


def count_reset(estimate: Estimate, aid: str) -> None:
    status = estimate.status(aid)
    estimate.note(aid, status._replace(resets=status.resets + 1, trusted_since_ns=None, rejected_since_ns=None))


def _noise_factor(estimate: Estimate, aid: Aid[Any], innovation: Innovation, biased: bool) -> float:
    """Covariance matching: it moves until the NIS is 1, so far as the innovations are made of the reading's noise."""
    pace = max(min(aid.interval_s(estimate) / _ADAPTATION_TIME_S, 0.1), aid.least_noise_pace(estimate))
    if aid.first_noise_factor > 1.0:  # a running mean at first, in which that factor counts as one reading
        evidence = estimate.memories.get(key := ("noise evidence", aid.name), 0.0) + innovation.noise_share**2
        estimate.memories[key], pace = evidence, max(pace, 1.0 / (1.0 + evidence))
    excess = min(innovation.mean_square, _LARGEST_ADAPTING_NIS) - 1.0
    excess = min(excess, 0.0) if biased else excess  # a bias that passed for noise would hide itself
    factor = estimate.status(aid.name).noise_factor * (1.0 + pace * innovation.noise_share * excess)
    return min(max(factor, aid.noise_factors[0]), aid.noise_factors[1])
