"""Who may be at fault when aids contradict each other, and what it takes to be believed again."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.aids.gnss_position import GnssPosition
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.start.anchoring import doubt_jump
from ins_aided.fusion.supervisor.fix_noise import FixNoise
from ins_aided.sensors.samples import NS_PER_S

IMU = "imu"
# Where the data cannot tell, the likeliest is blamed. Wheels slip and fixes jump far more often than an IMU fails, and
# fixes seldom stray just along the track, which is all that the wheels could explain.
# Each figure is the strain that leaving out another would have to cause before this one is blamed instead.
_UNLIKELINESS_S = {"wheel": 0.0, "odometry": 0.05, "gnss": 0.1, "pose": 0.1, "heading": 0.1, "vehicle": 0.3, IMU: 0.6}
_PER_AID_S = 0.05
_PRESENT_NS = 3 * NS_PER_S
_DRAGGING_WANDER = 6.0
_CLOSED_SHARE = 0.3  # of its largest miss
# A steady offset that outlasts this is taken for the estimate's own. With odometry that drifts more slowly.
_PATIENCE_S = {"gnss": 12.0, "pose": 10.0, "heading": 30.0, IMU: 5.0}
_GNSS_PATIENCE_ON_WHEELS_S, _USUAL_PATIENCE_S = 60.0, 25.0
_DRIFT = 0.3, 0.1, 0.1, 0.1  # of heading and velocity
_BIAS_STEP = np.repeat((0.05, 0.5), 3)  # rad/s and m/s², that a knock or a new zeroing may have left
_BIASES = slice(layout.GYRO_BIAS.start, layout.ACCEL_BIAS.stop)
_SOAKED_SHARE = 0.1


class Suspect(NamedTuple):
    sensor: str
    aids: frozenset[str]  # that are left out with it


def suspects(aids: Sequence[Aid[Any]], estimate: Estimate) -> list[Suspect]:
    """One that is part of another comes before it."""
    present: dict[str, set[str]] = {}
    for aid in aids:
        if aid.sensor and aid.name not in estimate.left_out and _is_present(estimate, aid.name):
            present.setdefault(aid.sensor, set()).add(aid.name)
    alarmed = next(aid for aid in aids if aid.name == estimate.alarm.aid)
    found = [Suspect(sensor, frozenset(names)) for sensor, names in present.items()]
    parts = alarmed.name, *sorted(present.get(alarmed.sensor, ()))
    found[:0] = [Suspect(alarmed.sensor, frozenset((part,))) for part in parts]
    if "vehicle" in present and "wheel" in present:  # carried or towed, it leaves its wheels behind as well
        found.append(Suspect("vehicle", frozenset(present["vehicle"] | present["wheel"])))
    if IMU not in estimate.left_out:
        found.append(Suspect(IMU, frozenset((IMU,))))
    return list(dict.fromkeys(found))


def unlikeliness(suspect: Suspect, without: Estimate, relapses: bool) -> float:
    """`without` is the estimate that has done without it."""
    prior_s = -0.1 if relapses else _UNLIKELINESS_S.get(suspect.sensor, 0.0)
    return without.strain_s + prior_s + _PER_AID_S * len(suspect.aids)


def leave_out(estimate: Estimate, suspect: Suspect) -> None:
    estimate.left_out, estimate.strain_s = estimate.left_out | suspect.aids, 0.0
    _forget_misfits(estimate)


def take_back(estimate: Estimate, suspect: Suspect, aids: Sequence[Aid[Any]]) -> None:
    """Lets the estimate give way to what is left of the miss. The sensor must then agree in how things change."""
    estimate.left_out -= suspect.aids
    for aid in aids:
        if aid.name in suspect.aids:
            aid.loosen_for(estimate, estimate.misfit(aid.name).miss)
    _forget_misfits(estimate)


def give_way(estimate: Estimate, suspect: Suspect, aids: Sequence[Aid[Any]]) -> None:
    """After patience has run out: what made the estimate drift may still be at work."""
    miss_m = max(estimate.misfit(name).miss * (name in suspect.aids) for name in ("gnss_position", "pose"))
    take_back(estimate, suspect, aids)
    if suspect.sensor == IMU:
        estimate.loosen(_BIASES, _BIAS_STEP**2)
    if GnssPosition.name in suspect.aids:  # they may have become noisier
        estimate.memories.pop(FixNoise, None)
    if miss_m:
        doubt_jump(estimate, miss_m)
        estimate.loosen(slice(layout.HEADING, layout.VELOCITY.stop), np.square(_DRIFT))


def doubt_biases(estimate: Estimate) -> None:
    """Of an IMU that has been at fault. They took up some of it, before it showed and while it was on probation."""
    estimate.loosen(_BIASES, (_SOAKED_SHARE * _BIAS_STEP) ** 2)


def has_come_back(estimate: Estimate, suspect: Suspect) -> bool:
    """Whether its misses have closed. A gate that has merely widened with time is no agreement."""
    misfits = [estimate.misfit(name) for name in suspect.aids if _is_present(estimate, name)]
    closed = all(each.miss < max(_CLOSED_SHARE * each.largest_miss, 3.0 * each.noise) for each in misfits)
    return suspect.sensor == IMU or (closed and bool(misfits))


def has_dragged(estimate: Estimate, suspect: Suspect) -> bool:
    """Whether it had been pulling at the estimate for longer than can be undone. Then it may be right at last."""
    return GnssPosition.name in suspect.aids and estimate.recall(GnssPosition.Memory).wander[0] > _DRAGGING_WANDER


def patience_s(estimate: Estimate, suspect: Suspect) -> float:
    if suspect.sensor == "gnss" and estimate.has_odometry(2.0) and not has_dragged(estimate, suspect):
        return _GNSS_PATIENCE_ON_WHEELS_S
    return _PATIENCE_S.get(suspect.sensor, _USUAL_PATIENCE_S)


def _is_present(estimate: Estimate, aid: str) -> bool:
    seen_ns = estimate.status(aid).last_seen_ns
    return seen_ns is not None and estimate.stamp_ns - seen_ns < _PRESENT_NS


def _forget_misfits(estimate: Estimate) -> None:
    for name in estimate.aids.keys() - estimate.left_out:
        estimate.memories.pop(name, None)
    estimate.doubted_until_ns = min(estimate.doubted_until_ns, estimate.stamp_ns - 1)
