"""How much process noise to assume: from how the IMU shakes, and from how much the filter then has to correct."""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.wheel import skid_m_s, skidding
from ins_aided.fusion.ekf.estimate import NEVER_NS, Estimate
from ins_aided.fusion.ekf.noise import RECTIFYING_RATES_HZ
from ins_aided.fusion.ekf.provides import Provides
from ins_aided.fusion.supervisor.accelerometers import Comparison
from ins_aided.fusion.supervisor.carriage import Carriage
from ins_aided.fusion.supervisor.grade import Grade, infer_gyro_grade
from ins_aided.fusion.supervisor.stops import Ride
from ins_aided.geometry.tuples import ZERO, Vector, scaled, vector_at
from ins_aided.kernels import Packed
from ins_aided.sensors.epochs import GAP_S, Epoch
from ins_aided.sensors.samples import NS_PER_S

# Variance per metre rolled. Tyres creep and the path is not quite straight, which no wheel speed shows.
_CREEP_M = 0.002
_SKID_LASTS_M = 3.0  # as long as a slope of the ground does
# Rough ground shakes the vertical too. A jolt that does not is a collision, and must not pass for noise.
_MOST_LEVEL_SHAKE, _FORCES = 4.0, np.arange(6) >= 3
_SLOW_M_S, _SPOT_TURN_RAD_S = 2.0, 0.3

_SETTLING_NS = NS_PER_S // 4
_REVIEW_NS = 8 * NS_PER_S
_REVIEW_PACE, _STOP_PACE = 0.15, 0.5  # a stop shows the drift of the whole stretch before it
_LEAST_FACTOR, _FIRST_FACTOR, _LARGEST_FACTOR = 0.03, 3.0, 10.0
_TREND_KEPT, _DRIFT_PACE, _LARGEST_TREND_SQUARE = math.exp(-1.0 / 8.0), 0.05, 16.0  # from second to second
_DRIFT_FACTORS = 0.1, 1000.0


class Unsettled(NamedTuple):
    """After the INS has been reset, until a velocity has borne it out."""

    since_ns: int = NEVER_NS
    until_ns: int = NEVER_NS
    density: float = 0.0  # of the velocity's random walk, m²/s³


class Review(NamedTuple):
    shake_factor: float = 1.0
    first_factor: float = _FIRST_FACTOR  # what is left of the wide start; only small corrections bring it down
    sums: tuple[float, ...] = (0.0, 0.0, 0.0)  # at the last review: the tilt corrections, and their expected square


class Drift(NamedTuple):
    factors: Vector = (1.0, 1.0, 1.0)  # how much more variance each gyro's bias gains than the settings say
    trend: Vector = ZERO  # of its corrections, in their own sigmas
    # A second ago:
    corrections: Vector = ZERO
    variances: Vector = ZERO


def shake_factor_of(estimate: Estimate) -> float:
    """How much more the shaking harms the tilt than was assumed.

    It starts wide where fixes can bring it down and no wheels would hold the speed in an outage.
    """
    learnt, first, _ = estimate.recall(Review)
    return first if first > learnt and estimate.place_known and "wheel" not in estimate.aids else learnt


def process_noise(estimate: Estimate, epoch: Epoch) -> Packed:
    imu, shake, accel_density = estimate.states.settings.imu, epoch.shake, 0.0
    if estimate.recall(Carriage).prefers_odometry:
        shake = np.minimum(shake, _MOST_LEVEL_SHAKE * shake.item(5), where=_FORCES, out=shake.copy())
        accel_density = 0.0 if estimate.stationary else estimate.recall(Comparison).density
    since_ns, until_ns, density = estimate.recall(Unsettled)
    if estimate.stamp_ns < until_ns and estimate.backed_ns.get(Provides.VELOCITY, NEVER_NS) < since_ns + _SETTLING_NS:
        accel_density += density
    creep_m = _CREEP_M * skidding(estimate) if estimate.has_odometry(2.0) else 0.0
    # The angle by which a base skids goes straight into a carried position.
    skid_m = 2.0 * _SKID_LASTS_M * skid_m_s(estimate, 1.0, 0.0) ** 2 if estimate.carrier else 0.0
    return (
        (float(imu.gyro_noise) ** 2, float(imu.accel_noise) ** 2 + accel_density),
        estimate.states.variance_per_s,
        shake,
        shake_factor_of(estimate),
        estimate.recall(Drift).factors,
        epoch.sample_period_s,
        epoch.longest_step_s,
        scaled((creep_m + skid_m, creep_m + skid_m, creep_m), estimate.speed_m_s * epoch.duration_s),
    )


def allow_for_gap(estimate: Estimate, epoch: Epoch) -> None:
    """Beyond the noise of any gap: a slow vehicle can turn on the spot."""
    if epoch.longest_step_s > 2.0 * GAP_S:
        estimate.gap_ns = epoch.end_ns
    if estimate.speed_m_s < _SLOW_M_S:
        turn_rad = 0.0 if estimate.stationary else min(_SPOT_TURN_RAD_S * (epoch.longest_step_s - GAP_S), 1.0)
        if (carriage := estimate.recall(Carriage)).counts_turns:  # it may also have set off unseen
            turn_rad = max(turn_rad, min(abs(carriage.turned_rad - epoch.mean.item(2) * epoch.duration_s), math.pi))
        estimate.covariance[layout.HEADING, layout.HEADING] += turn_rad**2
        if estimate.carrier:  # it rolled so far, but may have turned before or after
            aside_m = 0.5 * turn_rad * math.hypot(*estimate.carrier.step_m)
            estimate.inflate(layout.POSITION, np.array((aside_m**2, aside_m**2, 0.0)))


def adapt_process_noise(estimate: Estimate, epoch: Epoch) -> None:
    if epoch.end_ns // NS_PER_S != epoch.start_ns // NS_PER_S and "imu" not in estimate.left_out:
        review_drift(estimate, epoch)
        if not estimate.planar:
            infer_gyro_grade(estimate)
            review_noise(estimate, epoch)


def review_noise(estimate: Estimate, epoch: Epoch) -> None:
    """Over several seconds the tilt corrections add up to the true drift, however the filter is tuned."""
    if epoch.end_ns // _REVIEW_NS == epoch.start_ns // _REVIEW_NS:
        return
    (factor, first, before), ride = estimate.recall(Review), estimate.recall(Ride)
    sums = (*estimate.corrections[:2].tolist(), estimate.tilt_variance_removed)
    about_x, about_y, expected = (now - then for now, then in zip(sums, before, strict=True))
    watched = estimate.is_placed(2.0) or estimate.has_odometry(2.0)
    stop_ns = estimate.status("zvu").trusted_since_ns
    stopped = stop_ns is not None and epoch.end_ns - stop_ns < _REVIEW_NS and ride.moving_shake > 0.0
    if expected > 0.0 and (ride.top_speed_m_s > 0.0 or (stopped and not watched)):
        ratio = min((about_x**2 + about_y**2) / expected, 9.0)
        pace = _STOP_PACE if stopped and not watched else _REVIEW_PACE
        # The wheel constraint alone hardly shows pitch, so its small corrections are no sign of a small drift.
        least = _LEAST_FACTOR if watched or stopped else min(factor, 1.0)
        factor = min(max(factor * math.exp(pace * (ratio - 1.0)), least), _LARGEST_FACTOR)
        first = max(first * math.exp(pace * min(ratio - 1.0, 0.0)), least) if watched else first
    estimate.remember(Review(factor, first, sums))


def review_drift(estimate: Estimate, epoch: Epoch) -> None:
    """Call it once a second. Corrections that keep their sign show a bias that moves, as when a gyro warms up."""
    first, factors, trends = layout.GYRO_BIAS.start, [], []
    now = vector_at(estimate.corrections, first), vector_at(estimate.covariance.diagonal(), first)
    walks = vector_at(estimate.states.variance_per_s, first)
    # Gyros that have proved far better than assumed drift less too, so such corrections show faults of the model.
    largest = _DRIFT_FACTORS[not math.isfinite(estimate.recall(Grade).spread_rad_s)]
    for axis, (factor, trend, corrected, variance) in enumerate(zip(*estimate.recall(Drift), strict=True)):
        rectified = (RECTIFYING_RATES_HZ.item(axis) ** 2) * epoch.shake.item(axis) * min(epoch.sample_period_s, GAP_S)
        gained = factor * walks[axis] + rectified + 1e-30
        if (expected := variance + gained - now[1][axis]) > 0.01 * gained:
            trend = _TREND_KEPT * trend + (now[0][axis] - corrected) * math.sqrt((1.0 - _TREND_KEPT**2) / expected)
            # They tell of the drift only so far as the filter is following it, and not still finding the first value.
            pace = _DRIFT_PACE * min(gained / expected, 1.0)
            factor *= math.exp(pace * (min(trend**2, _LARGEST_TREND_SQUARE) - 1.0))
        factors.append(min(max(factor, _DRIFT_FACTORS[0]), largest))
        trends.append(trend)
    estimate.remember(Drift((factors[0], factors[1], factors[2]), (trends[0], trends[1], trends[2]), *now))
