"""Magnetic heading. It can turn the estimate about the vertical only, so iron nearby cannot tilt it directly."""

import math

import numpy as np

from ins_aided.alignment.at_rest import magnetic_objection
from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.update import Observation
from ins_aided.geometry.rotations import wrap
from ins_aided.kernels import Array
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import MagneticField
from ins_aided.strapdown.mechanisation import enu_from_nav_of

_UP = np.array((0.0, 0.0, 1.0))
_NOISE_RAD = math.radians(2.0)
_PASSING_IRON_S = 2.0  # how long the noise stays alike
_LARGEST_CHANGE = 0.1  # in the field's level and upward strength, as a share of the whole
_RELEARN_TIME_S = 120.0
# The offset is declination, iron on board and iron nearby. It is new after this much turning or driving.
_OFFSET_TURN_RAD, _OFFSET_DISTANCE_M = 2.0 * math.pi, 2000.0


class Magnetometer(Aid[MagneticField]):
    name = "mag"
    gate_sigmas = 3.0
    noise_factors = (0.1, 25.0)

    def fuse(self, estimate: Estimate, epoch: Epoch, reading: MagneticField) -> bool:
        field_enu = self._field_enu(estimate, reading)
        if objection := magnetic_objection(_UP, field_enu):
            return self.decline(estimate, objection)
        if not estimate.heading_known:
            return False
        strengths = np.array((math.hypot(*field_enu[:2]), field_enu[2]))
        usual = strengths if estimate.usual_field_t is None else estimate.usual_field_t
        estimate.usual_field_t = usual + (strengths - usual) * epoch.duration_s / _RELEARN_TIME_S
        if math.dist(strengths, usual) > _LARGEST_CHANGE * math.hypot(*usual):
            return self.decline(estimate, "the field is disturbed")
        self._let_offset_wander(estimate)
        return super().fuse(estimate, epoch, reading)

    def observe(self, estimate: Estimate, epoch: Epoch, reading: MagneticField) -> Observation:
        east, north, up = self._field_enu(estimate, reading)
        late_rad = (epoch.end_ns - reading.stamp_ns) * 1e-9 * (estimate.nav_from_body[2] @ estimate.rate_body)
        bearing = math.atan2(east, north) + late_rad - estimate.values[layout.MAGNETIC_OFFSET]
        jacobian = np.zeros((1, layout.SIZE))
        jacobian[0, layout.HEADING] = jacobian[0, layout.MAGNETIC_OFFSET] = -1.0
        residual = wrap(math.radians(self.settings.mag.declination_deg) - bearing)
        # Tilt leaks the field's upward part into the bearing. That is counted as noise, not observed.
        leak = estimate.covariance.diagonal()[:2].max() * up**2 / (east**2 + north**2)
        variance = _NOISE_RAD**2 * estimate.status(self.name).noise_factor + leak
        return Observation(
            np.array((residual,)), jacobian, np.array((variance,)), self.repeats(estimate, _PASSING_IRON_S)
        )

    def _field_enu(self, estimate: Estimate, reading: MagneticField) -> Array:
        return enu_from_nav_of(estimate.nav) @ estimate.nav_from_body @ reading.field_t

    def _let_offset_wander(self, estimate: Estimate) -> None:
        pace = abs(estimate.rate_body[2]) / _OFFSET_TURN_RAD + estimate.speed_m_s / _OFFSET_DISTANCE_M + 1e-5
        kept = math.exp(-self.interval_s(estimate) * pace)
        offset, covariance = layout.MAGNETIC_OFFSET, estimate.covariance.copy()
        covariance[offset] *= kept
        covariance[:, offset] *= kept
        covariance[offset, offset] += (1.0 - kept**2) * math.radians(self.settings.mag.heading_sigma_deg) ** 2
        estimate.covariance = covariance
        estimate.assign(offset, kept * estimate.values[offset])
