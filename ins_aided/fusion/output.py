"""Carries an estimate forward without the filter: to the present, or to a row between two epochs.

The covariance stays as it was, and over so short a span the Earth's rotation is left out.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ins_aided.fusion.aids.speed import SpeedAid
from ins_aided.fusion.ekf.carrier import packed_carrier, true_step
from ins_aided.fusion.ekf.dynamics import coasted
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.imu_errors import calibrated_force, calibrated_rate
from ins_aided.fusion.ekf.mounting import vehicle_from_body_in
from ins_aided.fusion.start.imu_axes import on_body_axes
from ins_aided.fusion.supervisor.carriage import count_of
from ins_aided.geometry.earth import normal_gravity
from ins_aided.geometry.matrices import row_times
from ins_aided.geometry.tuples import ZERO, Vector, compose, plus, quaternion_at, rotate, scaled, turn, vector_in_row
from ins_aided.kernels import Array, Packed, kernel
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.strapdown import mechanisation

_CREEP_M = 0.002


def carried_forward(
    estimate: Estimate, epochs: Sequence[Epoch], odometries: Sequence[SpeedAid[Any]], readings: Mapping[str, list[Any]]
) -> Estimate:
    """Through these epochs, with the odometry that has come for them."""
    later, end_ns = estimate.checkpoint(), epochs[-1].end_ns
    if carrier := estimate.carrier:
        count = before = count_of(estimate, carrier.name)
        if carrier.name in readings:
            aid = next(aid for aid in odometries if aid.name == carrier.name)
            for stamp_ns, twist in aid.twists(estimate, readings[carrier.name]):
                count = count.after(stamp_ns, twist)
        span_s, twist = (end_ns - estimate.stamp_ns) / NS_PER_S, (*count.twist[:2], 0.0)
        x, y, _ = count.up_to(end_ns, span_s)[1] or scaled(twist, span_s)
        later.carrier = carrier._replace(
            step_m=(x, y, 0.0), twist_m_s=twist, gained_m_s=plus(twist, (*before.twist[:2], 0.0), -1.0)
        )
        later.stationary &= abs(x) + abs(y) < _CREEP_M
    _reckon(later, np.array([epoch.mean for epoch in epochs]), np.array([epoch.duration_s for epoch in epochs]))
    later.stamp_ns = end_ns
    return later


def between_epochs(estimate: Estimate, epoch: Epoch, from_row: int, to_row: int) -> Estimate:
    """A copy carried between two of the next epoch's samples."""
    if estimate.carrier is None and not _stands_in(estimate):
        return coasted(estimate, on_body_axes(estimate, epoch), from_row, to_row)
    later, taken = estimate.checkpoint(), slice(epoch.first_row + from_row, epoch.first_row + to_row + 1)
    signals, steps_s = epoch.all_signals[taken], np.diff(epoch.all_stamps_ns[taken]) / NS_PER_S
    if carrier := estimate.carrier:
        later.carrier = carrier._replace(step_m=scaled(carrier.twist_m_s, float(steps_s.sum())), gained_m_s=ZERO)
    _reckon(later, 0.5 * (signals[1:] + signals[:-1]), steps_s)
    later.stamp_ns = epoch.all_stamps_ns.item(taken.stop - 1)
    return later


def _stands_in(estimate: Estimate) -> bool:
    return estimate.planar or "imu" in estimate.left_out


def _reckon(estimate: Estimate, means: Array, steps_s: Array) -> None:
    if estimate.body_from_imu is not None:
        means = (means.reshape(-1, 3) @ estimate.body_from_imu.T).reshape(-1, 6)
    # Which of the IMU is in use: its yaw gyro, and the rest.
    in_use = "imu" not in estimate.left_out, not _stands_in(estimate)
    estimate.nav, estimate.rate_body_rad_s = _reckoned(
        estimate.nav, estimate.values, means, steps_s, estimate.rate_body_rad_s, in_use, packed_carrier(estimate)
    )


@kernel
def _reckoned(
    nav: Array, values: Array, means: Array, steps_s: Array, held: Vector, in_use: tuple[bool, bool], carrier: Packed
) -> tuple[Array, Vector]:
    attitude, velocity = quaternion_at(nav, mechanisation.NAV_FROM_BODY), mechanisation.velocity_in(nav)
    gravity = normal_gravity(mechanisation.ecef_from_nav_in(nav)[2][2], float(nav[mechanisation.HEIGHT]))
    span_s, moved, rate = float(steps_s.sum()), ZERO, held
    first_attitude, by_odometry, vehicle_from_body = attitude, carrier[4] > 0, vehicle_from_body_in(values)
    rolled, offset = row_times(true_step(carrier, values), vehicle_from_body), row_times(carrier[2], vehicle_from_body)
    for row in range(len(steps_s)):
        step_s = float(steps_s[row])
        if in_use[0]:
            rate = calibrated_rate(values, vector_in_row(means, row, 0))
            rate = rate if in_use[1] else (0.0, 0.0, rate[2])
        half_turn = turn(scaled(rate, 0.5 * step_s))
        attitude = compose(attitude, half_turn)
        gained = ZERO
        if in_use[1]:
            force = rotate(attitude, calibrated_force(values, vector_in_row(means, row, 3)))
            gained = scaled(plus(force, (0.0, 0.0, gravity), -1.0), step_s)
        if by_odometry:  # its distance is spread evenly over the span
            moved = plus(moved, rotate(attitude, rolled), step_s / span_s)
        else:
            moved = plus(moved, plus(velocity, gained, 0.5), step_s)
        attitude, velocity = compose(attitude, half_turn), plus(velocity, gained, 1.0)
    if by_odometry:
        moved = plus(moved, plus(rotate(first_attitude, offset), rotate(attitude, offset), -1.0), 1.0)
    return mechanisation.placed(nav, moved, velocity, attitude), rate
