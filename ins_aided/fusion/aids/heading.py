"""A heading from two antennas, or from an IMU's own orientation."""

import math

import numpy as np

from ins_aided.fusion.aids.aid import Aid, Provides
from ins_aided.fusion.aids.axle import yaw_then
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.states import DEGREES, Quantity, State
from ins_aided.fusion.ekf.update import Observation
from ins_aided.fusion.start.anchoring import turn_to_heading
from ins_aided.geometry.rotations import wrap
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, Heading

_TIMING_JITTER_S = 0.1
_LEAST_SIGMA_RAD = math.radians(0.1)
_ERROR_LASTS_S = 1.0
_UNKNOWN_RAD = 0.5  # as good as unknown, beside any heading that is worth fusing


class HeadingAid(Aid[Heading]):
    name, takes, switch = "heading", Heading, "heading"
    provides, sensor = Provides.HEADING, "heading"
    shown_as = Quantity("Heading", "°", scale=DEGREES)
    noise_factors = (0.25, 25.0)

    offset = State(
        prior=math.radians(4.0),  # two antennas are lined up by eye, and a compass has its declination
        within=(-0.3, 0.3),
        shown_as=Quantity("Offset of the heading, beyond the setting", "°", scale=DEGREES),
    )

    def prepare(self, estimate: Estimate, epoch: Epoch, reading: Heading) -> bool:
        if not math.isfinite(reading.yaw_rad):
            return self.decline(estimate, "the message holds no orientation")
        if reading.sigma_rad > _UNKNOWN_RAD:  # drivers mark it invalid by a huge variance
            return self.pass_over(estimate)
        if not estimate.heading_known and self.name in estimate.left_out:  # it stays so while the fixes find one
            estimate.note(self.name, estimate.status(self.name)._replace(last_seen_ns=estimate.stamp_ns))
            return False
        if not estimate.heading_known:
            self.move_onto(estimate, self.observe(estimate, epoch, reading), reading)
        return True

    def observe(self, estimate: Estimate, epoch: Epoch, reading: Heading) -> Observation:
        settings, offset = self.settings.heading, estimate.index_of(self.offset)
        yaw_rad, row = yaw_then(estimate, (epoch.end_ns - reading.stamp_ns) / NS_PER_S)
        row[offset] = 1.0
        read_rad = -reading.yaw_rad if settings.clockwise else reading.yaw_rad
        residual = wrap(read_rad + math.radians(settings.offset_deg) - yaw_rad - estimate.values.item(offset))
        sigma_rad = reading.sigma_rad if reading.sigma_rad > 0.0 else math.radians(settings.sigma_deg)
        variance = max(sigma_rad, _LEAST_SIGMA_RAD) ** 2 * estimate.status(self.name).noise_factor
        variance += (_TIMING_JITTER_S * estimate.rate_body_rad_s[2]) ** 2
        return Observation(
            np.array((residual,)), row[None], np.array((variance,)), self.repeats(estimate, _ERROR_LASTS_S)
        )

    def move_onto(self, estimate: Estimate, observation: Observation, reading: Heading) -> None:
        turn_to_heading(estimate, observation.residual[0], _UNKNOWN_RAD, of_track=True)
