"""Zero velocity at a standstill. This is also where the filter checks the detector's verdict.

A false stop does more harm than a missed one, so the less the filter knows its speed, the more it asks for.
"""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.lookback import changes_since
from ins_aided.fusion.update import Observation
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, Standstill

_JACOBIAN = np.eye(layout.SIZE)[layout.VELOCITY]
_CRAWL_LASTS_S = 0.5
_CRAWL_M_S = 0.4
_SURELY_STILL_M_S = 0.03
_STEADY_S, _STEADY_M_S2 = 1.0, 0.05
_SLOWED_TO, _CALMED_TO = 0.3, 0.3  # shares of the speed and of the shaking of the drive before
_SHAKE_TIME_S = 10.0
_GNSS_VETO_NS = 3 * NS_PER_S // 2
# No road is smooth enough to look still for this long, so at a modest speed it is the estimate that has drifted.
_PATIENCE_S = 5.0
_LARGEST_DRIFT_M_S = 5.0


class ZeroVelocity(Aid[Standstill]):
    name = "zvu"
    gate_sigmas = 2.0
    spared = layout.GYRO_SCALES

    def watch_motion(self, estimate: Estimate, epoch: Epoch) -> None:
        """Call it at every epoch: a stop is judged against the drive that led to it."""
        speed_m_s = estimate.speed_m_s
        estimate.top_speed_m_s = 0.0 if estimate.stationary else max(estimate.top_speed_m_s, speed_m_s)
        shake, usual = epoch.force_shake, estimate.moving_shake
        if speed_m_s > _CRAWL_M_S and shake > _CALMED_TO * usual:
            estimate.moving_shake = usual + (shake - usual) * min(epoch.duration_s / _SHAKE_TIME_S, 1.0)

    def fuse(self, estimate: Estimate, epoch: Epoch, reading: Standstill) -> bool:
        return self._is_plausible(estimate, epoch, reading) and super().fuse(estimate, epoch, reading)

    def observe(self, estimate: Estimate, epoch: Epoch, reading: Standstill) -> Observation:
        # Zero is zero in any frame, so attitude does not enter.
        variance = np.array([reading.sigma_m_s**2] * 3)
        return Observation(-estimate.velocity_nav, _JACOBIAN, variance, self.repeats(estimate, _CRAWL_LASTS_S))

    def recover(self, estimate: Estimate, observation: Observation, reading: Standstill) -> bool:
        if estimate.is_backed_by("gnss_position", _PATIENCE_S) or estimate.is_backed_by("wheel", _PATIENCE_S):
            return False
        if not reading.sure or self.rejected_for_s(estimate) < _PATIENCE_S or estimate.speed_m_s > _LARGEST_DRIFT_M_S:
            return False
        estimate.loosen(layout.VELOCITY, np.full(3, estimate.speed_m_s**2))
        return True

    def _is_plausible(self, estimate: Estimate, epoch: Epoch, standstill: Standstill) -> bool:
        if estimate.seen_moving_ns is not None and estimate.stamp_ns - estimate.seen_moving_ns < _GNSS_VETO_NS:
            return False
        spreads, speed_m_s = estimate.variances(layout.NAVIGATION), estimate.speed_m_s
        if not standstill.sure and speed_m_s + 2.0 * math.sqrt(max(spreads[layout.VELOCITY])) > _CRAWL_M_S:
            return False
        if speed_m_s < _SURELY_STILL_M_S:
            return True
        # Steady cruising on a perfect road looks still too, but nothing has braked and nothing has gone quiet.
        slowed = speed_m_s < max(_SLOWED_TO * estimate.top_speed_m_s, _CRAWL_M_S)
        if not slowed and not epoch.force_shake < _CALMED_TO * estimate.moving_shake:
            return False
        # So does smooth braking. Only the known tilt tells it from standing on a slope.
        acceleration = math.hypot(*changes_since(estimate.trail, _STEADY_S)[0][:2]) / _STEADY_S
        return acceleration < _STEADY_M_S2 + 3.0 * STANDARD_GRAVITY_M_S2 * math.sqrt(max(spreads[:2]))
