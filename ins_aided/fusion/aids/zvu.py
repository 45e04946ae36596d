"""Zero velocity at a standstill. This is also where the filter checks the detector's verdict.

A false stop does more harm than a missed one, so the less the filter knows its speed, the more it asks for.
"""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.aids.gnss_velocity import GnssVelocityAid
from ins_aided.fusion.aids.ride import CALMED_TO, CRAWL_M_S, Ride
from ins_aided.fusion.aids.wheel import wheels_rest
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.states import XYZ, Quantity
from ins_aided.fusion.ekf.update import Observation
from ins_aided.fusion.lookback import changes_since
from ins_aided.fusion.supervisor.fix_motion import FixMotion
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, Standstill

_CRAWL_LASTS_S = 0.5
_SURELY_STILL_M_S, _CREEP_M_S = 0.03, 0.05
_STEADY_S, _STEADY_M_S2 = 1.0, 0.05
_SLOWED_TO = 0.3  # of the top speed of the drive before
_GNSS_VETO_NS = 3 * NS_PER_S // 2
# No road is smooth enough to look still for this long, so at a modest speed it is the estimate that has drifted.
_PATIENCE_S = 5.0
_LARGEST_DRIFT_M_S = 5.0


class ZeroVelocity(Aid[Standstill]):
    name, takes = "zvu", Standstill
    shown_as = Quantity("Zero velocity at a stop", "m/s", XYZ)
    gate_sigmas = 2.0
    spared = layout.GYRO_SCALES

    def fuse(self, estimate: Estimate, epoch: Epoch, reading: Standstill) -> bool:
        if "imu" in estimate.left_out:  # the verdict is the IMU's
            return False
        # It has no switch: turned off, it still judges the detector's verdict, on a copy.
        judged = estimate if "zvu" in self.settings.aids else estimate.checkpoint()
        estimate.stationary = self._is_plausible(judged, epoch, reading) and super().fuse(judged, epoch, reading)
        return estimate.stationary

    def observe(self, estimate: Estimate, epoch: Epoch, reading: Standstill) -> Observation:
        # Zero is zero in any frame, so attitude does not enter.
        variance = np.array([reading.sigma_m_s**2] * 3)
        jacobian = np.eye(3, estimate.states.size, layout.VELOCITY.start)
        return Observation(-estimate.velocity_nav, jacobian, variance, self.repeats(estimate, _CRAWL_LASTS_S))

    def recover(self, estimate: Estimate, observation: Observation, reading: Standstill) -> bool:
        if wheels_rest(estimate) and estimate.speed_m_s < _CREEP_M_S:
            patience_s = _CRAWL_LASTS_S
        else:
            backed = estimate.is_placed(_PATIENCE_S) or estimate.has_odometry(_PATIENCE_S)
            patience_s = math.inf if backed or estimate.speed_m_s > _LARGEST_DRIFT_M_S else _PATIENCE_S
        if not reading.sure or self.rejected_for_s(estimate) < patience_s:
            return False
        estimate.loosen(layout.VELOCITY, np.full(3, estimate.speed_m_s**2))
        return True

    def _is_plausible(self, estimate: Estimate, epoch: Epoch, standstill: Standstill) -> bool:
        moving_ns, ride = estimate.recall(GnssVelocityAid.Memory).seen_moving_ns, estimate.recall(Ride.Memory)
        if moving_ns is not None and estimate.stamp_ns - moving_ns < _GNSS_VETO_NS:
            return False
        if estimate.stamp_ns < estimate.recall(FixMotion).moving_until_ns and not wheels_rest(estimate):
            return False
        spreads, speed_m_s = estimate.variances(layout.NAVIGATION), estimate.speed_m_s
        if not standstill.sure and speed_m_s + 2.0 * math.sqrt(max(spreads[layout.VELOCITY])) > CRAWL_M_S:
            return False
        if speed_m_s < _SURELY_STILL_M_S:
            return True
        # Steady cruising on a perfect road looks still too, but nothing has braked and nothing has gone quiet.
        slowed = speed_m_s < max(_SLOWED_TO * ride.top_speed_m_s, CRAWL_M_S)
        if not slowed and not epoch.force_shake < CALMED_TO * ride.moving_shake:
            return False
        # So does smooth braking. Only the known tilt tells it from standing on a slope.
        acceleration = math.hypot(*changes_since(estimate.trail, _STEADY_S)[0][:2]) / _STEADY_S
        return acceleration < _STEADY_M_S2 + 3.0 * STANDARD_GRAVITY_M_S2 * math.sqrt(max(spreads[:2]))
