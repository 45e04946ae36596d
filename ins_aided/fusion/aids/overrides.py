"""The hooks through which a user's aid can take part in the supervisor's decisions."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.update import Innovation, Observation
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S

Input = TypeVar("Input")


class Overrides(Generic[Input]):
    name: str  # of its record
    prepare: Callable[..., bool]
    observe: Callable[..., Observation | None]
    weigher: Callable[[Any, Estimate, Observation, Any], bool]  # the supervisor that has this aid sets it

    def fuse(self, estimate: Estimate, epoch: Epoch, reading: Input) -> bool:
        """Called in each epoch that has a reading."""
        observation = self.observe(estimate, epoch, reading) if self.prepare(estimate, epoch, reading) else None
        return observation is not None and self.weigh(estimate, observation, reading)

    def weigh(self, estimate: Estimate, observation: Observation, reading: Input) -> bool:
        """Hands the observation to the supervisor, and says whether it was fused."""
        return self.weigher(self, estimate, observation, reading)

    def learn(self, estimate: Estimate, innovation: Innovation) -> None:
        """Called with each innovation that has been fused."""

    def least_noise_pace(self, estimate: Estimate) -> float:
        """The least weight that one innovation has in the noise factor."""
        return 0.0

    def leniency(self, estimate: Estimate) -> float:
        """How many times the gate an innovation must reach to count toward exclusion."""
        return 1.0

    def has_a_say(self, estimate: Estimate) -> bool:
        """Whether it may be named in a fault."""
        return True

    def recover(self, estimate: Estimate, observation: Observation, reading: Input) -> bool:
        """Called on a rejection. May inflate the covariance so that the next reading passes, and then says so."""
        return False

    def loosen_for(self, estimate: Estimate, miss: float) -> None:
        """Called as the estimate is reset to this aid, to inflate the covariance for a residual of that size."""

    def agreed_for_s(self, estimate: Estimate) -> float:
        """The length of the latest run of fused readings."""
        status = estimate.status(self.name)
        if status.trusted_since_ns is None or status.last_fused_ns is None:
            return 0.0
        return (status.last_fused_ns - status.trusted_since_ns) / NS_PER_S

    def rejected_for_s(self, estimate: Estimate) -> float:
        since_ns = estimate.status(self.name).rejected_since_ns
        return 0.0 if since_ns is None else (estimate.stamp_ns - since_ns) / NS_PER_S
