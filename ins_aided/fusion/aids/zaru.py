"""Zero angular rate at a standstill: the gyros then read their bias and the Earth's rotation."""

from typing import NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid, Provides
from ins_aided.fusion.ekf.estimate import Estimate, earth_rate_in_use
from ins_aided.fusion.ekf.imu_errors import calibrated_rate, put_gyro_columns
from ins_aided.fusion.ekf.states import DEGREES, XYZ, Quantity
from ins_aided.fusion.ekf.update import Observation
from ins_aided.geometry.matrices import IDENTITY, applied, crossed_with, matrix_scaled, product, put_matrix, transposed
from ins_aided.geometry.tuples import plus, vector_at
from ins_aided.kernels import Array, kernel
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.strapdown.mechanisation import nav_from_body_in

# A parked vehicle still rocks a little on its springs, but hardly turns; so does one that creeps. Per m/s of doubt.
_ROCKING_RAD_M = (0.05, 0.05, 0.02)
_SHORTEST_NS = NS_PER_S // 2  # a shorter stop shows more noise than bias, and not even how much noise


class Rest(NamedTuple):
    """Of the present stop."""

    sigma_m_s: float = 0.01  # of the crawl that could look the same
    imu_is_quiet: bool = False


class ZeroAngularRate(Aid[Epoch]):
    name, takes, switch = "zaru", Epoch, "zaru"
    provides = Provides.NO_ROTATION
    shown_as = Quantity("Zero turn rate at a stop", "°/s", XYZ, DEGREES)
    gate_sigmas = 3.0
    spared = layout.GYRO_SCALES
    lag_s = 0.2  # the gyros feel the start of a turn before the wheels or the detector tell of it

    class Memory(NamedTuple):
        recent: tuple[Epoch, ...] = ()  # of this stop, and not observed yet
        due: tuple[Epoch, ...] = ()
        observations: int = 0

    def prepare(self, estimate: Estimate, epoch: Epoch, reading: Epoch) -> bool:
        recent, _, observations = estimate.recall(self.Memory)
        if not estimate.stationary:
            if recent:
                estimate.remember(self.Memory())
            return False
        recent, due_ns = (*recent, epoch), epoch.end_ns - self.lag_s * NS_PER_S
        due = tuple(each for each in recent if each.end_ns <= due_ns)
        due = due if due and (observations or due[-1].end_ns - due[0].start_ns >= _SHORTEST_NS) else ()
        estimate.remember(self.Memory(recent[len(due) :], due, observations + bool(due)))
        return bool(due)

    def observe(self, estimate: Estimate, epoch: Epoch, reading: Epoch) -> Observation:
        (recent, due, _), (sigma_m_s, is_quiet) = estimate.recall(self.Memory), estimate.recall(Rest)
        due = due or (epoch,)
        durations_s = [each.duration_s for each in due]
        mean = np.average([each.mean for each in due], 0, durations_s) if len(due) > 1 else due[0].mean
        residual, jacobian = _rate_at_rest(estimate.nav, estimate.values, mean, estimate.georeferenced)
        white, last = self.settings.imu.gyro_noise**2, due[-1]
        variance = [
            (white + shake * last.sample_period_s) / sum(durations_s) + (rocking * sigma_m_s) ** 2 / len(due)
            for shake, rocking in zip(last.shake.tolist(), _ROCKING_RAD_M, strict=False)
        ]
        if is_quiet:
            return Observation(residual, jacobian, np.array(variance))
        # The body may still settle on standing wheels, or have begun to turn.
        scatter = np.var([each.mean[:3] for each in (*due, *recent)], axis=0) / len(due)
        return Observation(residual, jacobian, np.maximum(variance, scatter))


@kernel
def _rate_at_rest(nav: Array, values: Array, mean: Array, georeferenced: bool) -> tuple[Array, Array]:
    """The residual and the Jacobian."""
    body_from_nav, earth_rate = transposed(nav_from_body_in(nav)), earth_rate_in_use(nav, values, georeferenced)
    jacobian, rate_body = np.zeros((3, len(values))), calibrated_rate(values, vector_at(mean, 0))
    # Taken at zero rate: the noise in the measured one would otherwise pass for a sign of scale error.
    put_gyro_columns(jacobian, 0, IDENTITY, values, (0.0, 0.0, 0.0))
    put_matrix(jacobian, 0, layout.EARTH_RATE.start, matrix_scaled(body_from_nav, -1.0))
    put_matrix(jacobian, 0, layout.ATTITUDE.start, product(body_from_nav, crossed_with(earth_rate)))
    return np.array(plus(applied(body_from_nav, earth_rate), rate_body, -1.0)), jacobian
