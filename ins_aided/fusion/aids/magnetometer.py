"""Magnetic heading. It can turn the estimate about the vertical only, so iron nearby cannot tilt it directly.

The heading that the filter starts from is the aligner's. From there on, this aid holds it against the gyros' drift.
"""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.alignment.at_rest import magnetic_objection
from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid, Provides
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.states import DEGREES, Quantity, State
from ins_aided.fusion.ekf.update import Observation
from ins_aided.geometry.earth import Geodetic
from ins_aided.geometry.magnetic_model import EarthField, expected_field
from ins_aided.geometry.matrices import applied
from ins_aided.geometry.rotations import wrap
from ins_aided.geometry.tuples import Vector, dot, vector_at
from ins_aided.kernels import Array, kernel
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import MagneticField
from ins_aided.strapdown.mechanisation import enu_from_nav_in, geodetic_of, nav_from_body_in

_UP = (0.0, 0.0, 1.0)
_NOISE_RAD = math.radians(2.0)
_PASSING_IRON_S = 2.0  # how long the noise stays alike
_LARGEST_CHANGE = 0.1  # in the field's level and upward strength, as a share of the whole
_RELEARN_TIME_S = 120.0
# The offset is the declination's error, iron on board and iron nearby. It is new after this much turning or driving:
# hard iron goes from its full effect to none in a quarter turn.
_OFFSET_TURN_RAD, _OFFSET_DISTANCE_M, _OFFSET_TIME_S = 0.5 * math.pi, 2000.0, 1e5
_LONGEST_SILENCE_S = 5.0  # after which nothing tells how far the vehicle has turned and driven


class _Sighting(NamedTuple):
    field_enu: Vector
    turned_since_rad: float
    expected: EarthField


class _Best(NamedTuple):
    variance: float = math.inf  # the least that the heading has had


class Magnetometer(Aid[MagneticField]):
    name, takes, switch = "mag", MagneticField, "mag"
    provides = Provides.HEADING
    shown_as = Quantity("Magnetic heading", "°", ("heading",), DEGREES)
    gate_sigmas = 3.0
    noise_factors = (0.1, 25.0)

    offset = State()  # of the magnetic heading; the first reading gives it

    class Memory(NamedTuple):
        usual_field_t: Vector | None = None  # undisturbed: east, north and up
        turns: int = 0  # of the estimate, when the offset was learnt

    def prepare(self, estimate: Estimate, epoch: Epoch, reading: MagneticField) -> bool:
        (usual_field_t, turns), offset = estimate.recall(self.Memory), estimate.place_of(self.offset)
        if turns != estimate.turns and self.name in estimate.aids:  # the offset was learnt against another heading
            estimate.remember(self.Memory(usual_field_t, estimate.turns))
            estimate.note(self.name, estimate.status(self.name)._replace(last_seen_ns=None))
        field_enu, _, expected = sighting = self._sighting(estimate, epoch, reading)
        if objection := magnetic_objection(_UP, field_enu, expected):
            return self.decline(estimate, objection)
        if not estimate.heading_known:
            return False
        estimate.remember(_Best(min(estimate.recall(_Best).variance, estimate.variances(layout.ATTITUDE)[2])))
        is_fresh = self.interval_s(estimate) > _LONGEST_SILENCE_S
        if usual_field_t is not None and not is_fresh:
            self._let_offset_wander(estimate)
            change_rad = wrap(expected.declination_rad - math.atan2(*usual_field_t[:2]))
            if abs(change_rad) >= 1e-9:
                self._change_declination(estimate, change_rad)
                sighting = self._sighting(estimate, epoch, reading)
        if not self._is_usual(estimate, field_enu, expected.declination_rad):
            if not is_fresh:  # the offset has wandered up to now
                estimate.note(self.name, estimate.status(self.name)._replace(last_seen_ns=epoch.end_ns))
            return self.decline(estimate, "the field is disturbed")
        if is_fresh:
            # The heading may have come from this very field, so the first reading teaches the offset and nothing else.
            estimate.values[offset] = wrap(
                estimate.values[offset][0] - self._observation(estimate, sighting).residual[0]
            )
            estimate.reset_covariance(offset, np.array([[math.pi**2]]))
        return True

    def observe(self, estimate: Estimate, epoch: Epoch, reading: MagneticField) -> Observation:
        return self._observation(estimate, self._sighting(estimate, epoch, reading))

    def betters_gyro(self, estimate: Estimate) -> bool:
        """Whether the heading may have drifted by more than a compass errs, since it was last at its best."""
        variance = estimate.covariance.item(layout.HEADING, layout.HEADING)
        return variance > estimate.recall(_Best).variance + math.radians(self.settings.mag.heading_sigma_deg) ** 2

    def _sighting(self, estimate: Estimate, epoch: Epoch, reading: MagneticField) -> _Sighting:
        field_t = reading.field_t if estimate.body_from_imu is None else estimate.body_from_imu @ reading.field_t
        field_enu, turn_rad_s, place = _in_level_axes(estimate.nav, vector_at(field_t, 0), estimate.rate_body_rad_s)
        expected = expected_field(self.settings, Geodetic(*place) if estimate.place_known else None, estimate.stamp_ns)
        return _Sighting(field_enu, (epoch.end_ns - reading.stamp_ns) * 1e-9 * turn_rad_s, expected)

    def _observation(self, estimate: Estimate, sighting: _Sighting) -> Observation:
        (east, north, up), offset = sighting.field_enu, estimate.index_of(self.offset)
        bearing = math.atan2(east, north) + sighting.turned_since_rad - estimate.values.item(offset)
        residual = wrap(sighting.expected.declination_rad - bearing)
        # Tilt leaks the field's upward part into the bearing. That is counted as noise, not observed.
        leak = max(estimate.variances(layout.ATTITUDE)[:2]) * up**2 / (east**2 + north**2)
        variance = _NOISE_RAD**2 * estimate.status(self.name).noise_factor + leak
        jacobian = np.zeros((1, estimate.states.size))
        jacobian[0, layout.HEADING] = jacobian[0, offset] = -1.0
        return Observation(
            np.array((residual,)), jacobian, np.array((variance,)), self.repeats(estimate, _PASSING_IRON_S)
        )

    def _is_usual(self, estimate: Estimate, field_enu: Vector, declination_rad: float) -> bool:
        """Also updates the usual field, which points along the declination in use."""
        before = estimate.recall(self.Memory).usual_field_t or field_enu
        strengths, usual = ((math.hypot(east, north), up) for east, north, up in (field_enu, before))
        pace = min(self.interval_s(estimate), 0.2) / _RELEARN_TIME_S
        level_t, up_t = usual[0] + (strengths[0] - usual[0]) * pace, usual[1] + (strengths[1] - usual[1]) * pace
        field_t = level_t * math.sin(declination_rad), level_t * math.cos(declination_rad), up_t
        estimate.remember(self.Memory(field_t, estimate.turns))
        return math.dist(strengths, usual) <= _LARGEST_CHANGE * math.hypot(*usual)

    def _let_offset_wander(self, estimate: Estimate) -> None:
        turning = abs(estimate.rate_body_rad_s[2]) / _OFFSET_TURN_RAD
        pace = turning + estimate.speed_m_s / _OFFSET_DISTANCE_M + 1.0 / _OFFSET_TIME_S
        kept = math.exp(-self.interval_s(estimate) * pace)
        variance = (1.0 - kept**2) * math.radians(self.settings.mag.heading_sigma_deg) ** 2
        estimate.propagate_gauss_markov(estimate.place_of(self.offset), np.array((kept,)), np.array((variance,)))

    def _change_declination(self, estimate: Estimate, change_rad: float) -> None:
        """Shares the change between offset and heading so that the innovation stays as it was.

        A heading that is known from elsewhere stays. One that rests on the field alone turns to true north, unless
        the aligner had already done that, which shows in an offset that the change cancels.
        """
        offset = estimate.index_of(self.offset)
        estimate.values[offset] = wrap(estimate.values[offset] - change_rad)
        unexplained_rad = np.clip(-estimate.values[offset], min(change_rad, 0.0), max(change_rad, 0.0))
        shared = estimate.covariance[layout.HEADING, offset]
        spread = max(abs(shared), math.radians(self.settings.mag.heading_sigma_deg) ** 2)
        error = np.zeros(estimate.states.size)
        error[layout.HEADING] = unexplained_rad * shared / spread
        error[offset] = -error[layout.HEADING]
        estimate.correct(error)


@kernel
def _in_level_axes(nav: Array, field_body: Vector, rate_body: Vector) -> tuple[Vector, float, Vector]:
    """The field east, north and up; the rate about the vertical; and the place."""
    nav_from_body = nav_from_body_in(nav)
    field_enu = applied(enu_from_nav_in(nav), applied(nav_from_body, field_body))
    return field_enu, dot(nav_from_body[2], rate_body), geodetic_of(nav)
