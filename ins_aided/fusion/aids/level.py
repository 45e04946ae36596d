"""Ground that is level on average.

Without heights from GNSS, nothing else tells a pitched mounting or an accelerometer's bias from an endless ramp.
"""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.fusion.aids.aid import Aid, Provides
from ins_aided.fusion.aids.axle import forward_axis
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.update import Observation
from ins_aided.sensors.epochs import Epoch
from ins_aided.settings import Settings

_SLOPE_LASTS_M = 3.0
# Once the pitch is known this much better than the ground's slope, a long ramp is a ramp.
_SETTLED_SHARE = 0.2


class LevelGround(Aid[Epoch]):
    name, takes, provides = "level", Epoch, Provides.LEVEL
    gate_sigmas = 3.0

    class Memory(NamedTuple):
        driven_m: float = _SLOPE_LASTS_M  # since it was last applied

    @classmethod
    def is_on(cls, settings: Settings) -> bool:
        return "nhc" in settings.aids and settings.vehicle.slope_deg > 0.0

    def prepare(self, estimate: Estimate, epoch: Epoch, reading: Epoch) -> bool:
        driven_m = estimate.recall(self.Memory).driven_m + estimate.speed_m_s * epoch.duration_s
        estimate.remember(self.Memory(driven_m if driven_m < _SLOPE_LASTS_M else 0.0))
        if driven_m < _SLOPE_LASTS_M or estimate.planar:
            return False
        _, (row,), (variance,), _ = self.observe(estimate, epoch, reading)
        return bool(row @ estimate.covariance @ row > _SETTLED_SHARE**2 * variance)

    def observe(self, estimate: Estimate, epoch: Epoch, reading: Epoch) -> Observation:
        forward, jacobian = forward_axis(estimate)
        return Observation(-forward[2:], jacobian[2:], np.array((math.radians(self.settings.vehicle.slope_deg) ** 2,)))
