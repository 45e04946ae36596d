"""Whether the vehicle stands. A false stop does more harm than a missed one, so each verdict is checked."""

import math
from typing import Any, NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.aids.zaru import Rest, ZeroAngularRate
from ins_aided.fusion.ekf.estimate import NEVER_NS, Estimate
from ins_aided.fusion.ekf.provides import Provides
from ins_aided.fusion.ekf.update import Observation
from ins_aided.fusion.lookback import changes_since
from ins_aided.fusion.supervisor.carriage import Carriage, odometry_stands
from ins_aided.fusion.supervisor.disputes import Dispute
from ins_aided.fusion.supervisor.records import count_reset
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import Standstill

_CRAWL_M_S, _SURELY_STILL_M_S, _ON_STANDING_WHEELS_M_S = 0.4, 0.03, 0.004
_CALMED_TO = 0.3  # of the shaking while moving
_SLOWED_TO = 0.3  # of the top speed of the drive before
_SHAKE_TIME_S = 10.0
_STEADY_S, _STEADY_M_S2 = 1.0, 0.05
# No road is smooth enough to look still for this long, so at a modest speed it is the estimate that has drifted.
_PATIENCE_S, _LARGEST_DRIFT_M_S = 5.0, 5.0
_BIAS_PATIENCE_S, _BIAS_PATIENCE_ON_WHEELS_S = 3.0, 0.5
_LARGEST_BIAS_RAD_S = 0.1
_YAW_BIAS = slice(layout.GYRO_BIAS.stop - 1, layout.GYRO_BIAS.stop)


class Ride(NamedTuple):
    top_speed_m_s: float = 0.0  # since the last stop
    moving_shake: float = 0.0  # what the accelerometers show while the vehicle moves


def judge_stop(estimate: Estimate, epoch: Epoch, zvu: Aid[Any], standstill: Standstill | None) -> None:
    """Sets `stationary`, by the detector's verdict or by odometry that carries the position."""
    by_imu = "imu" not in estimate.left_out and standstill is not None and _accepts(estimate, epoch, zvu, standstill)
    by_odometry = estimate.carrier is not None and odometry_stands(estimate) and not estimate.recall(Dispute).aid
    # Wheels that count no turns stand in a turn on the spot too.
    may_turn = not estimate.recall(Carriage).counts_turns and abs(estimate.rate_body_rad_s[2]) > _LARGEST_BIAS_RAD_S
    estimate.stationary = by_imu or (by_odometry and not may_turn)
    if estimate.stationary:
        estimate.remember(Rest(standstill.sigma_m_s if standstill and by_imu else _ON_STANDING_WHEELS_M_S, by_imu))

    (top_speed_m_s, shake), speed_m_s = estimate.recall(Ride), estimate.speed_m_s
    if speed_m_s > _CRAWL_M_S and epoch.force_shake > _CALMED_TO * shake:
        shake += (epoch.force_shake - shake) * min(epoch.duration_s / _SHAKE_TIME_S, 1.0)
    estimate.remember(Ride(0.0 if estimate.stationary else max(top_speed_m_s, speed_m_s), shake))


def take_rate_at_rest(zaru: ZeroAngularRate, estimate: Estimate, epoch: Epoch, _: Epoch) -> None:
    """A steady rate is a bias if it is there from the very first stop, or if two sensors vouch for the rest."""
    if not zaru.prepare(estimate, epoch, epoch) or "imu" in estimate.left_out:
        return
    seen = zaru.observe(estimate, epoch, epoch)
    if _only_confirms(zaru, estimate, seen):
        zaru.weigh(estimate, seen._replace(residual=seen.residual * (1.0, 1.0, 0.0)), epoch)
        estimate.reset_covariance(_YAW_BIAS, estimate.covariance[_YAW_BIAS, _YAW_BIAS].copy())
        return
    if zaru.weigh(estimate, seen, epoch):
        return
    quiet, is_first = estimate.recall(Rest).imu_is_quiet, not estimate.status(zaru.name).fused
    if odometry_stands(estimate) and (quiet or is_first):
        patience_s = _BIAS_PATIENCE_ON_WHEELS_S
    else:
        patience_s = _BIAS_PATIENCE_S if is_first or estimate.recall(Carriage).counts_turns else math.inf
    rejected_s = zaru.rejected_for_s(estimate)
    if rejected_s >= patience_s and (quiet or math.hypot(*seen.residual) < _LARGEST_BIAS_RAD_S):
        # It has been turning the estimate meanwhile, which learning it then undoes.
        spread = np.zeros((estimate.states.size, 3))
        spread[layout.GYRO_BIAS] = np.diag(seen.residual)
        spread[layout.ATTITUDE] = -(rejected_s + zaru.lag_s) * estimate.nav_from_body @ spread[layout.GYRO_BIAS]
        estimate.covariance += spread @ spread.T
        count_reset(estimate, zaru.name)


def _only_confirms(zaru: ZeroAngularRate, estimate: Estimate, seen: Observation) -> bool:
    """Whether a stop's first rate is as expected, within its own noise, with no position to tell more.

    That noise would otherwise be taken for the bias of the whole drive before, and turn the track.
    """
    has_driven = estimate.carrier is not None and estimate.recall(Carriage).still_since_ns != NEVER_NS
    begins = estimate.recall(zaru.Memory).observations == 1 and Provides.POSITION not in estimate.backed_ns
    return has_driven and begins and seen.residual.item(2) ** 2 < zaru.gate_sigmas**2 * seen.variance.item(2)


def _accepts(estimate: Estimate, epoch: Epoch, zvu: Aid[Any], standstill: Standstill) -> bool:
    if not _is_plausible(estimate, epoch, standstill):
        return False
    tested = estimate if "zvu" in zvu.settings.aids else estimate.checkpoint()
    if zvu.fuse(tested, epoch, standstill):
        return True
    backed = estimate.is_placed(_PATIENCE_S) or estimate.has_odometry(_PATIENCE_S)
    may_have_drifted = not backed and estimate.speed_m_s <= _LARGEST_DRIFT_M_S
    if may_have_drifted and standstill.sure and zvu.rejected_for_s(tested) >= _PATIENCE_S:
        estimate.inflate(layout.VELOCITY, np.full(3, estimate.speed_m_s**2))
        count_reset(estimate, zvu.name)
    return False


def _is_plausible(estimate: Estimate, epoch: Epoch, standstill: Standstill) -> bool:
    """The less the filter knows its speed, the more it asks for."""
    spreads, speed_m_s, ride = estimate.variances(layout.NAVIGATION), estimate.speed_m_s, estimate.recall(Ride)
    if not standstill.sure and speed_m_s + 2.0 * math.sqrt(max(spreads[layout.VELOCITY])) > _CRAWL_M_S:
        return False
    if speed_m_s < _SURELY_STILL_M_S:
        return True
    # Steady cruising on a perfect road looks still too, but nothing has braked and nothing has gone quiet.
    slowed = speed_m_s < max(_SLOWED_TO * ride.top_speed_m_s, _CRAWL_M_S)
    if not slowed and not epoch.force_shake < _CALMED_TO * ride.moving_shake:
        return False
    # So does smooth braking. Only the known tilt tells it from standing on a slope.
    acceleration = math.hypot(*changes_since(estimate.trail, _STEADY_S)[0][:2]) / _STEADY_S
    return acceleration < _STEADY_M_S2 + 3.0 * STANDARD_GRAVITY_M_S2 * math.sqrt(max(spreads[:2]))
