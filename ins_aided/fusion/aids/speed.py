"""What wheels and other odometries share: they count distance, and so can carry the position."""

from collections.abc import Sequence

from ins_aided.fusion.aids.aid import Aid, Provides, State
from ins_aided.fusion.aids.overrides import Input
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.start.anchoring import tie_frame_to_vehicle
from ins_aided.geometry.tuples import Vector


class SpeedAid(Aid[Input]):
    provides = Provides.SPEED
    noise_factors = (0.05, 100.0)
    scale: State  # the share by which it reads high
    delay: State
    offset_m: Vector | None = None  # from the IMU to the point that it follows; None for the unsteered axle

    def join(self, estimate: Estimate) -> None:
        super().join(estimate)
        tie_frame_to_vehicle(estimate)

    def twists(self, estimate: Estimate, readings: Sequence[Input]) -> list[tuple[int, Vector]]:
        """For each reading, its stamp and the mean since the one before: forward, left, and the yaw rate or 0."""
        raise NotImplementedError

    def is_usable(self, reading: Input) -> bool:
        return True

    def counts_turns(self, estimate: Estimate) -> bool:
        return True
