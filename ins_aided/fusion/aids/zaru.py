"""Zero angular rate at a standstill: the gyros then read their bias and the Earth's rotation."""

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.dynamics import rate_jacobian
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.update import Observation
from ins_aided.geometry.rotations import skew
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import Standstill

# A parked vehicle still rocks a little on its springs, but hardly turns; so does one that creeps. Per m/s of doubt.
_ROCKING_RAD_M = np.array((0.05, 0.05, 0.02))
_PATIENCE_S = 3.0


class ZeroAngularRate(Aid[Standstill]):
    name = "zaru"
    gate_sigmas = 3.0
    spared = layout.GYRO_SCALES

    def observe(self, estimate: Estimate, epoch: Epoch, reading: Standstill) -> Observation:
        body_from_nav, earth_rate = estimate.nav_from_body.T, estimate.earth_rate_nav
        # Taken at zero rate: the noise in the measured one would otherwise pass for a sign of scale error.
        jacobian = rate_jacobian(estimate.values, np.zeros(3))
        jacobian[:, layout.EARTH_RATE] = -body_from_nav
        jacobian[:, layout.ATTITUDE] = -body_from_nav @ skew(earth_rate)
        density = self.settings.imu.gyro_noise**2 + epoch.shake[:3] * epoch.sample_period_s
        variance = density / epoch.duration_s + (_ROCKING_RAD_M * reading.sigma_m_s) ** 2
        return Observation(body_from_nav @ earth_rate - estimate.rate_body, jacobian, variance)

    def recover(self, estimate: Estimate, observation: Observation, reading: Standstill) -> bool:
        """A bias far beyond its stated spread shows as a steady rate from the very first stop."""
        if estimate.status(self.name).fused or self.rejected_for_s(estimate) < _PATIENCE_S:
            return False
        estimate.loosen(layout.GYRO_BIAS, observation.residual**2)
        return True
