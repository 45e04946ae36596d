"""Zero velocity at a standstill."""

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid, Provides
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.states import XYZ, Quantity
from ins_aided.fusion.ekf.update import Observation
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import Standstill

_CRAWL_LASTS_S = 0.5


class ZeroVelocity(Aid[Standstill]):
    """It has no switch: turned off, it still tests the detector's verdict."""

    name, takes, provides = "zvu", Standstill, Provides.NO_MOTION
    shown_as = Quantity("Zero velocity at a stop", "m/s", XYZ)
    gate_sigmas = 2.0
    spared = layout.GYRO_SCALES

    def observe(self, estimate: Estimate, epoch: Epoch, reading: Standstill) -> Observation:
        # Zero is zero in any frame, so attitude does not enter.
        variance = np.array([reading.sigma_m_s**2] * 3)
        jacobian = np.eye(3, estimate.states.size, layout.VELOCITY.start)
        return Observation(-estimate.velocity_nav, jacobian, variance, self.repeats(estimate, _CRAWL_LASTS_S))
