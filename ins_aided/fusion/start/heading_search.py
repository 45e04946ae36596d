"""The first heading, from the distance driven: the turn that lays the dead-reckoned track on the fixes.

With the turn written as a scaled rotation (c, s), the fixes are linear in it, so a small Kalman filter tries every
heading at once. Speed does not enter, nor whether the vehicle drives forwards.
"""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.start.anchoring import antenna_spread_m, turn_to_heading
from ins_aided.kernels import Array

# Receivers filter their solution, so little of the stated error is fresh in each fix.
WHITE_SHARE = 0.2
# The antenna's place, the turn, the fixes' wandering error, the error of the dead-reckoned velocity, and the lever arm
# that the settings leave out, times the turn.
_SIZE = 10
_PLACE, _TURN, _ERROR, _DRIFT, _LEVER = (slice(first, first + 2) for first in range(0, _SIZE, 2))
_ONE = np.eye(2)
_SEEN = np.hstack((_ONE, 0.0 * _ONE, _ONE, 0.0 * _ONE, 0.0 * _ONE))
_FOUND_RAD = math.radians(7.0)  # small enough for the filter's linearisation
_LONGEST_SEARCH_M, _WALK_M_S = 8.0, 2.0
_SCALES = 0.3, 3.0
_SHOWN_SHARE, _LEAST_LEVER_M = 0.3, 0.03
_OUTLIER_SIGMAS = 6.0
_LONGEST_STEP_S = 10.0
_DRIFT_LASTS_S, _MEASURED_DRIFT_LASTS_S = 10.0, 1.0
_TIMING_S = 0.1
_ODOMETRY_DRIFT_M_S, _ODOMETRY_DRIFT_SHARE = 0.005, 0.05


class Sighting(NamedTuple):
    """The antenna east and north, by a fix and by dead reckoning from anywhere."""

    stamp_ns: int
    fix_m: Array
    reckoned_m: Array
    breaks: int  # of the estimate; dead reckoning does not reach across one
    forward: Array  # the way in which the vehicle faces, by dead reckoning


class _Search(NamedTuple):
    last: Sighting | None = None
    state: Array = np.zeros(_SIZE)
    covariance: Array = np.zeros((_SIZE, _SIZE))
    spreads: Array = np.zeros(2)  # the variances that the error and the drift were given last
    left_out: frozenset[str] = frozenset()  # a search does not go on with other sensors than it began with
    searched_m: float = 0.0


def search_heading(
    estimate: Estimate, sighting: Sighting, sigma_m: float, noisier: float, error_lasts_s: float, is_assumed: bool
) -> None:
    """Takes a fix, and turns the estimate once that settles the heading. `is_assumed` is said of its sigma."""
    last, state, covariance, spreads_before, left_out, searched_m = estimate.recall(_Search)
    step_s = (sighting.stamp_ns - last.stamp_ns) * 1e-9 if last and last.breaks == sighting.breaks else math.inf
    drift = estimate.covariance[layout.VELOCITY, layout.VELOCITY][:2, :2]
    if estimate.carrier:
        drift = (_ODOMETRY_DRIFT_M_S + _ODOMETRY_DRIFT_SHARE * estimate.speed_m_s) ** 2 * _ONE
    spreads = np.array((sigma_m**2, drift.trace() + 1e-12))
    if last is None or step_s > _LONGEST_STEP_S or left_out != estimate.left_out:
        variances = np.repeat((1e6, _SCALES[1] ** 2, *spreads, antenna_spread_m(estimate.states.settings) ** 2), 2)
        state, covariance = np.r_[sighting.fix_m, np.zeros(_SIZE - 2)], np.diag(variances)
        searched_m = 0.0
    else:
        drift_lasts_s = _MEASURED_DRIFT_LASTS_S if estimate.has_odometry(2.0) else _DRIFT_LASTS_S
        kept = np.exp(-step_s / np.array((error_lasts_s, drift_lasts_s))) * np.minimum(spreads / spreads_before, 1.0)
        fresh = spreads - kept**2 * spreads_before
        driven_m = (sighting.reckoned_m - last.reckoned_m) * (not estimate.stationary)
        searched_m += math.hypot(*driven_m)
        transition, noise = np.diag(np.repeat((1.0, 1.0, *kept, 1.0), 2)), np.zeros((_SIZE, _SIZE))
        transition[_PLACE, _TURN], transition[_PLACE, _DRIFT] = _turn(driven_m), step_s * _ONE
        transition[_PLACE, _LEVER] = _turn(sighting.forward - last.forward)
        noise[_ERROR, _ERROR], noise[_DRIFT, _DRIFT] = fresh[0] * _ONE, fresh[1] * _ONE
        if _sigmas(state, covariance)[1] < 0.5:  # an unsure speed alone then no longer blurs the heading
            rotation = _turn(state[_TURN] / math.hypot(*state[_TURN]))
            noise[_DRIFT, _DRIFT] = fresh[1] / spreads[1] * rotation @ drift @ rotation.T
        state, covariance = transition @ state, transition @ covariance @ transition.T + noise

    white = (WHITE_SHARE * sigma_m) ** 2 * noisier + 0.01**2 + (_TIMING_S * estimate.speed_m_s) ** 2
    residual, shared = np.array(sighting.fix_m) - _SEEN @ state, _SEEN @ covariance
    weight = np.linalg.inv(shared @ _SEEN.T + white * _ONE)
    if residual @ weight @ residual > _OUTLIER_SIGMAS**2:
        estimate.remember(_Search())
        return
    state, covariance = state + shared.T @ weight @ residual, covariance - shared.T @ weight @ shared
    covariance = 0.5 * (covariance + covariance.T)
    estimate.remember(_Search(sighting, state, covariance, spreads, estimate.left_out, searched_m))
    scale_sigma, sigma_rad = _sigmas(state, covariance)
    # At a walk, the error that is assumed of fixes which state none wanders as fast as the baseline grows.
    is_overdue = is_assumed and estimate.carrier and estimate.speed_m_s < _WALK_M_S and searched_m > _LONGEST_SEARCH_M
    found_rad = _FOUND_RAD * (2.0 if is_overdue else 1.0)
    if sigma_rad < found_rad and scale_sigma < 0.3 and _SCALES[0] < math.hypot(*state[_TURN]) < _SCALES[1]:
        estimate.remember(_Search())
        # The filter will meet the same errors of the fixes again, and take them for new.
        turn_to_heading(estimate, math.atan2(*state[_TURN][::-1]), 1.5 * sigma_rad, of_track=True)
        _hand_over_lever(estimate, state, covariance)


def _hand_over_lever(estimate: Estimate, state: Array, covariance: Array) -> None:
    """To the filter, the axle lies that much further from the antenna. It is taken only if turns have shown it."""
    variance, axle = (
        covariance[_LEVER, _LEVER].trace() / 2.0,
        slice(layout.AXLE_OFFSET.start, layout.AXLE_OFFSET.stop - 1),
    )
    if variance < (_SHOWN_SHARE * antenna_spread_m(estimate.states.settings)) ** 2:
        lever_m = np.linalg.solve(_turn(state[_TURN] / math.hypot(*state[_TURN])), state[_LEVER])
        estimate.values[axle] -= lever_m
        estimate.reset_covariance(
            axle, (variance + (_FOUND_RAD * math.hypot(*lever_m)) ** 2 + _LEAST_LEVER_M**2) * _ONE
        )


def _turn(vector: Array) -> Array:
    """The matrix that multiplies by it as by a complex number."""
    x, y = vector
    return np.array(((x, -y), (y, x)))


def _sigmas(state: Array, covariance: Array) -> tuple[float, float]:
    """Of the turn's scale, as a share of it, and of its angle."""
    square = state[_TURN] @ state[_TURN]
    if square < 1e-12:
        return math.inf, math.inf
    axes = _turn(state[_TURN]) / square
    along, across = np.sqrt(np.abs((axes.T @ covariance[_TURN, _TURN] @ axes).diagonal())).tolist()
    return along, across
