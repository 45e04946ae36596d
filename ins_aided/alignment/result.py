"""What alignment hands to the filter."""

import math
from dataclasses import dataclass

from ins_aided.kernels import Array

UNKNOWN_HEADING_SIGMA_RAD = math.pi


@dataclass(frozen=True, slots=True)
class Alignment:
    """Attitude and velocity at a stamp. Without a heading, yaw is zero and the axes are merely level."""

    stamp_ns: int
    enu_from_body: Array
    tilt_sigma_rad: float
    heading_sigma_rad: float
    velocity_body_m_s: Array
    velocity_sigma_m_s: float  # zero at rest

    @property
    def has_heading(self) -> bool:
        return self.heading_sigma_rad < 1.0

    @property
    def at_rest(self) -> bool:
        return self.velocity_sigma_m_s == 0.0
