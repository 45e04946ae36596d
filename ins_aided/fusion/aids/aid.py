"""What every aid shares: gating, fusing, the record, and recovery when the gate is the one that is wrong."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, TypeVar

from ins_aided.fusion import layout
from ins_aided.fusion.estimate import AidStatus, Estimate
from ins_aided.fusion.states import Quantity, State
from ins_aided.fusion.update import Innovation, Observation, update
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.settings import Settings

__all__ = ["Aid", "Observation", "State"]
Input = TypeVar("Input")

# After a longer silence, earlier agreement says nothing about who is right now.
_SILENCE_NS = 5 * NS_PER_S
_SLOWEST_SILENCE_NS = 30 * NS_PER_S  # a sensor that reports seldom is silent only once it misses its own beat
_ADAPTATION_TIME_S = 10.0
_LARGEST_ADAPTING_SQUARE = 6.0


class Aid(Generic[Input]):
    """A subclass declares its states as attributes of type `State`; they join the estimate with its first reading.

    What else it must keep from step to step goes into `Estimate.remember`, not into the aid itself.
    """

    name: ClassVar[str]  # of its record
    takes: ClassVar[type]  # the type of its readings; `Epoch` for one that needs no sensor
    switch = ""  # the word in the parameter `aids` that turns it on; with none it is always on
    shown_as: ClassVar[Quantity | None] = None  # its residual
    states: ClassVar[tuple[State, ...]] = ()
    gate_sigmas = 5.0
    spared = layout.NOTHING  # states that it observes too weakly to be trusted with
    noise_factors = (1.0, 1.0)  # how far the innovations may scale the assumed variance

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.states = (*cls.states, *(member for member in vars(cls).values() if isinstance(member, State)))

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @classmethod
    def is_on(cls, settings: Settings) -> bool:
        return not cls.switch or cls.switch in settings.aids

    def observe(self, estimate: Estimate, epoch: Epoch, reading: Input) -> Observation | None:
        """Residual, Jacobian and noise, or None where the reading does not apply. Leaves the estimate as it is."""
        raise NotImplementedError(f"{type(self).__name__} must define observe, or fuse")

    def spared_in(self, estimate: Estimate) -> slice:
        return self.spared

    def recover(self, estimate: Estimate, observation: Observation, reading: Input) -> bool:
        """Called on a rejection. May loosen the estimate so that the next reading passes, and then says so."""
        return False

    def learn(self, estimate: Estimate, innovation: Innovation) -> None:
        """Called with each innovation that has been fused."""

    def merged(self, readings: Sequence[Input]) -> Input:
        """Of several in one epoch. Usually the earlier ones add nothing, since their errors are alike."""
        return readings[-1]

    def fuse(self, estimate: Estimate, epoch: Epoch, reading: Input) -> bool:
        """Called in each epoch that has a reading."""
        observation = self.observe(estimate, epoch, reading)
        return observation is not None and self.weigh(estimate, observation, reading)

    def weigh(self, estimate: Estimate, observation: Observation, reading: Input) -> bool:
        innovation = update(estimate, self.name, observation, self.gate_sigmas, self.spared_in(estimate))
        status, now_ns = estimate.status(self.name), estimate.stamp_ns
        spacing_ns = 0 if status.last_seen_ns is None else now_ns - status.last_seen_ns
        silence_ns = min(max(_SILENCE_NS, 2.5 * status.spacing_ns), _SLOWEST_SILENCE_NS)
        unbroken = status.last_seen_ns is not None and spacing_ns < silence_ns
        trusted_since_ns = status.trusted_since_ns if unbroken else None
        ratio = innovation.mean_square / self.gate_sigmas**2
        if ratio <= 1.0:
            self.learn(estimate, innovation)
            # Innovations tell about the noise only so far as they are made of it.
            pace = min(self.interval_s(estimate) / _ADAPTATION_TIME_S, 0.1)
            excess = min(innovation.mean_square, _LARGEST_ADAPTING_SQUARE) - 1.0
            factor = status.noise_factor * (1.0 + pace * innovation.noise_share * excess)
            status = AidStatus(
                fused=status.fused + 1,
                rejected=status.rejected,
                resets=status.resets,
                test_ratio=ratio,
                noise_factor=min(max(factor, self.noise_factors[0]), self.noise_factors[1]),
                last_seen_ns=now_ns,
                last_fused_ns=now_ns,
                trusted_since_ns=now_ns if trusted_since_ns is None else trusted_since_ns,
                spacing_ns=spacing_ns,
            )
            estimate.note(self.name, status)
            return True
        since_ns = status.rejected_since_ns if unbroken and status.rejected_since_ns is not None else now_ns
        status = status._replace(
            rejected=status.rejected + 1,
            test_ratio=ratio,
            last_seen_ns=now_ns,
            trusted_since_ns=trusted_since_ns,
            rejected_since_ns=since_ns,
            remark="contradicts the estimate",
            spacing_ns=spacing_ns,
        )
        estimate.note(self.name, status)
        if self.recover(estimate, observation, reading):
            estimate.note(self.name, status._replace(resets=status.resets + 1, trusted_since_ns=None))
        return False

    def interval_s(self, estimate: Estimate) -> float:
        """Since the reading before this one."""
        last_ns = estimate.status(self.name).last_seen_ns
        return math.inf if last_ns is None else max(estimate.stamp_ns - last_ns, 1) / NS_PER_S

    def repeats(self, estimate: Estimate, correlation_time_s: float) -> float:
        return max(correlation_time_s / self.interval_s(estimate), 1.0)

    def rejected_for_s(self, estimate: Estimate) -> float:
        since_ns = estimate.status(self.name).rejected_since_ns
        return 0.0 if since_ns is None else (estimate.stamp_ns - since_ns) / NS_PER_S

    def decline(self, estimate: Estimate, remark: str) -> bool:
        """Records why a reading was not even tried."""
        status = estimate.status(self.name)
        estimate.note(self.name, status._replace(rejected=status.rejected + 1, remark=remark))
        return False
