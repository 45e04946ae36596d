"""Zero velocity at a standstill. This is also where the filter checks the detector's verdict."""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.lookback import changes_since
from ins_aided.fusion.update import Observation
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, Standstill

_JACOBIAN = np.eye(layout.SIZE)[layout.VELOCITY]
_CRAWL_M_S = 0.4
_STEADY_S = 1.0
_GNSS_VETO_NS = 3 * NS_PER_S // 2
# No road is smooth enough to look still for this long, so at a modest speed it is the estimate that has drifted.
_PATIENCE_S = 5.0
_LARGEST_DRIFT_M_S = 3.0


class ZeroVelocity(Aid[Standstill]):
    name = "zvu"
    gate_sigmas = 2.0
    spared = layout.SCALES

    def observe(self, estimate: Estimate, epoch: Epoch, reading: Standstill) -> Observation:
        # Zero is zero in any frame, so attitude does not enter.
        return Observation(
            -estimate.velocity_nav, _JACOBIAN, np.full(3, reading.sigma_m_s**2), self.repeats(estimate, 0.5)
        )

    def fuse(self, estimate: Estimate, epoch: Epoch, reading: Standstill) -> bool:
        if estimate.seen_moving_ns is not None and estimate.stamp_ns - estimate.seen_moving_ns < _GNSS_VETO_NS:
            return self.decline(estimate, "GNSS shows motion")
        spreads = estimate.covariance.diagonal()
        doubt_m_s = estimate.speed_m_s + 2.0 * math.sqrt(spreads[layout.VELOCITY].max())
        if doubt_m_s > _CRAWL_M_S and not reading.sure:
            return False
        if doubt_m_s > 2.0 * math.sqrt(spreads[layout.VELOCITY].max()) + 0.03:
            # Smooth braking looks still to the IMU alone. Only the known tilt tells it from standing on a slope.
            gained = changes_since(estimate.trail, _STEADY_S)[0]
            if math.hypot(*gained[:2]) / _STEADY_S > 0.05 + 30.0 * math.sqrt(spreads[:2].max()):
                return False
        return super().fuse(estimate, epoch, reading)

    def recover(self, estimate: Estimate, observation: Observation, reading: Standstill) -> bool:
        checked_ns = [estimate.status(aid).last_fused_ns for aid in ("gnss_position", "wheel")]
        if any(ns is not None and estimate.stamp_ns - ns < _PATIENCE_S * NS_PER_S for ns in checked_ns):
            return False
        if not reading.sure or self.rejected_for_s(estimate) < _PATIENCE_S or estimate.speed_m_s > _LARGEST_DRIFT_M_S:
            return False
        estimate.loosen(layout.VELOCITY, np.full(3, estimate.speed_m_s**2))
        return True
