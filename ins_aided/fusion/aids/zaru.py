"""Zero angular rate at a standstill: the gyros then read their bias and the Earth's rotation."""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.aids.wheel import wheels_rest
from ins_aided.fusion.ekf.estimate import Estimate, earth_rate_in_use
from ins_aided.fusion.ekf.imu_errors import put_gyro_columns
from ins_aided.fusion.ekf.states import DEGREES, XYZ, Quantity
from ins_aided.fusion.ekf.update import Observation
from ins_aided.geometry.matrices import IDENTITY, applied, crossed_with, matrix_scaled, product, put_matrix, transposed
from ins_aided.geometry.tuples import Vector, plus
from ins_aided.kernels import Array, kernel
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import Standstill
from ins_aided.strapdown.mechanisation import nav_from_body_in

# A parked vehicle still rocks a little on its springs, but hardly turns; so does one that creeps. Per m/s of doubt.
_ROCKING_RAD_M = (0.05, 0.05, 0.02)
_PATIENCE_S, _PATIENCE_ON_WHEELS_S = 3.0, 0.5


class ZeroAngularRate(Aid[Standstill]):
    name, takes, switch = "zaru", Standstill, "zaru"
    shown_as = Quantity("Zero turn rate at a stop", "°/s", XYZ, DEGREES)
    gate_sigmas = 3.0
    spared = layout.GYRO_SCALES

    def fuse(self, estimate: Estimate, epoch: Epoch, reading: Standstill) -> bool:
        return estimate.stationary and super().fuse(estimate, epoch, reading)

    def observe(self, estimate: Estimate, epoch: Epoch, reading: Standstill) -> Observation:
        residual, jacobian = _rate_at_rest(
            estimate.nav, estimate.values, estimate.rate_body_rad_s, estimate.georeferenced
        )
        white = self.settings.imu.gyro_noise**2
        variance = [
            (white + shake * epoch.sample_period_s) / epoch.duration_s + (rocking * reading.sigma_m_s) ** 2
            for shake, rocking in zip(epoch.shake.tolist(), _ROCKING_RAD_M, strict=False)
        ]
        return Observation(residual, jacobian, np.array(variance))

    def recover(self, estimate: Estimate, observation: Observation, reading: Standstill) -> bool:
        """A steady rate is a bias if it is there from the very first stop, or if the wheels vouch for the rest."""
        rejected_s = self.rejected_for_s(estimate)
        if wheels_rest(estimate):
            patience_s = _PATIENCE_ON_WHEELS_S
        else:
            patience_s = math.inf if estimate.status(self.name).fused else _PATIENCE_S
        if rejected_s < patience_s:
            return False
        # It has been turning the estimate meanwhile, which learning it then undoes.
        spread = np.zeros((estimate.states.size, 3))
        spread[layout.GYRO_BIAS] = np.diag(observation.residual)
        spread[layout.ATTITUDE] = -rejected_s * estimate.nav_from_body @ spread[layout.GYRO_BIAS]
        estimate.covariance += spread @ spread.T
        return True


@kernel
def _rate_at_rest(nav: Array, values: Array, rate_body: Vector, georeferenced: bool) -> tuple[Array, Array]:
    """The residual and the Jacobian."""
    body_from_nav, earth_rate = transposed(nav_from_body_in(nav)), earth_rate_in_use(nav, values, georeferenced)
    jacobian = np.zeros((3, len(values)))
    # Taken at zero rate: the noise in the measured one would otherwise pass for a sign of scale error.
    put_gyro_columns(jacobian, 0, IDENTITY, values, (0.0, 0.0, 0.0))
    put_matrix(jacobian, 0, layout.EARTH_RATE.start, matrix_scaled(body_from_nav, -1.0))
    put_matrix(jacobian, 0, layout.ATTITUDE.start, product(body_from_nav, crossed_with(earth_rate)))
    return np.array(plus(applied(body_from_nav, earth_rate), rate_body, -1.0)), jacobian
