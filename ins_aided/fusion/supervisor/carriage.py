"""What carries the position: odometry wherever there is some, and the INS for a car on the road."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ins_aided.fusion.aids.speed import SpeedAid
from ins_aided.fusion.ekf.estimate import NEVER_NS, Carrier, Estimate
from ins_aided.fusion.ekf.provides import Provides
from ins_aided.geometry.tuples import ZERO, Vector, plus
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.strapdown.odometer import Count

# From this speed on, fixes show the accelerometers' errors well, while tyres slip and a late reading costs metres.
_ROAD_SPEED_M_S = 5.0
_TICK_M, _TICK_RAD = 0.003, 0.003  # encoders dither at rest
_SETTLING_NS = 3 * NS_PER_S // 10  # a coarse encoder reads zero between two ticks


class Carriage(NamedTuple):
    prefers_odometry: bool = False  # some is fresh, and better than the INS unless it is at fault
    on_the_road: bool = False
    still_since_ns: int | None = None  # by the first odometry that is in use
    rolled: Vector = ZERO  # lately
    counts_turns: bool = False
    turned_rad: float = 0.0  # by it over the last epoch, as read


def choose_carrier(
    estimate: Estimate,
    epoch: Epoch,
    aids: Sequence[SpeedAid[Any]],
    readings: Mapping[str, Sequence[Any]],
    yields: Callable[[Estimate, SpeedAid[Any]], bool],
) -> None:
    """Counts the epoch's readings. `yields` says whether an odometry is in such doubt that the INS is the better."""
    before, estimate.carrier = estimate.recall(Carriage), None
    on_the_road = before.on_the_road
    prefers_odometry = False
    standing: tuple[()] | tuple[int, Vector, bool, float] = ()
    for aid in aids:
        count = earlier = count_of(estimate, aid.name)
        for stamp_ns, twist in aid.twists(estimate, readings[aid.name]) if aid.name in readings else ():
            count = count.after(stamp_ns, twist)
        if count.read_ns is None:
            continue
        count, step = count.up_to(epoch.end_ns, epoch.duration_s)
        estimate.memories[Count, aid.name] = count
        if step is None:
            continue
        on_the_road |= estimate.georeferenced and min(abs(count.twist[0]), estimate.speed_m_s) > _ROAD_SPEED_M_S
        prefers_odometry = estimate.planar or not on_the_road
        if not standing and aid.name not in estimate.left_out:
            standing = *_standing(before, step, epoch, earlier.read_ns is None), aid.counts_turns(estimate), step[2]
        if prefers_odometry and not estimate.carrier and not yields(estimate, aid):
            estimate.carrier = _carrier(estimate, aid, step, count, earlier)
    estimate.remember(Carriage(prefers_odometry, on_the_road, *standing))


def _carrier(estimate: Estimate, aid: SpeedAid[Any], step: Vector, count: Count, earlier: Count) -> Carrier:
    gained = plus(count.twist, earlier.twist, -1.0) if earlier.owed else ZERO
    step_m, twist_m_s, gained_m_s = ((forward, left, 0.0) for forward, left, _ in (step, count.twist, gained))
    # Only a position can show where the axle is, or cares where the IMU is.
    settings, offset_m = aid.settings, aid.offset_m
    if offset_m is None and Provides.POSITION not in estimate.backed_ns:
        offset_m = plus(settings.vehicle.axle_m, settings.imu.position_m, -1.0)  # type: ignore[arg-type]
    return Carrier(aid.name, step_m, twist_m_s, gained_m_s, offset_m, *map(estimate.index_of, (aid.scale, aid.delay)))


def count_of(estimate: Estimate, aid: str) -> Count:
    return estimate.memories.get((Count, aid)) or Count()


def odometry_stands(estimate: Estimate) -> bool:
    since_ns = estimate.recall(Carriage).still_since_ns
    return since_ns is not None and estimate.stamp_ns - since_ns >= _SETTLING_NS


def _standing(before: Carriage, step: Vector, epoch: Epoch, is_first: bool) -> tuple[int, Vector]:
    """By the recent distance, not the speed, so that dither passes at any rate of readings."""
    forward_m, left_m, turned_rad = rolled = plus(
        step, before.rolled, math.exp((epoch.start_ns - epoch.end_ns) / _SETTLING_NS)
    )
    if math.hypot(forward_m, left_m) > _TICK_M or abs(turned_rad) > _TICK_RAD:
        return epoch.end_ns, ZERO
    if before.still_since_ns is None:  # at the very start there is no motion to settle from
        return NEVER_NS if is_first else epoch.end_ns, rolled
    return before.still_since_ns, rolled
