"""What every aid shares: gating, fusing, the record, and recovery when the gate is the one that is wrong."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, TypeVar

from ins_aided.fusion import layout
from ins_aided.fusion.ekf.estimate import AidStatus, Estimate
from ins_aided.fusion.ekf.states import Quantity, State
from ins_aided.fusion.ekf.update import Innovation, Observation, update
from ins_aided.fusion.supervisor.misfit import note_misfit, note_miss, raise_alarm
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.settings import Settings

__all__ = ["Aid", "Observation", "State"]
Input = TypeVar("Input")
_Velocity = TypeVar("_Velocity", bound=tuple[float, ...])
LEFT_OUT = "they were outvoted"

# After a longer silence, earlier agreement says nothing about who is right now.
_SILENCE_NS = 5 * NS_PER_S
_SLOWEST_SILENCE_NS = 30 * NS_PER_S  # a sensor that reports seldom is silent only once it misses its own beat
_ADAPTATION_TIME_S = 10.0
_LARGEST_ADAPTING_SQUARE, _BIASED_SIGMAS = 6.0, 3.0


def steadied(held: _Velocity, velocity: _Velocity, noise_m_s: float) -> _Velocity:
    """The held velocity, unless this one plainly differs from it.

    A scale or a delay shows only where the velocity changes. With a noisy velocity in its Jacobian it would seem to
    show all the time, and the filter would invent it.
    """
    return held if math.dist(held, velocity) < 2.0 * noise_m_s else velocity


class Aid(Generic[Input]):
    """A subclass declares its states as attributes of type `State`; they join the estimate with its first reading.

    What else it must keep from step to step goes into `Estimate.remember`, not into the aid itself.
    """

    name: ClassVar[str]  # of its record
    takes: ClassVar[type]  # the type of its readings; `Epoch` for one that needs no sensor
    switch = ""  # the word in the parameter `aids` that turns it on; with none it is always on
    sensor = ""  # that is blamed where this aid is outvoted; with none, it takes no part in the votes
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

    def recover(self, estimate: Estimate, observation: Observation, reading: Input) -> bool:
        """Called on a rejection. May loosen the estimate so that the next reading passes, and then says so."""
        return False

    def leniency(self, estimate: Estimate) -> float:
        """How many times the usual misfit it takes to raise the alarm."""
        return 1.0

    def has_a_say(self, estimate: Estimate) -> bool:
        """Whether a contradiction is news. It is not where the estimate has yet to agree with this aid."""
        return True

    def loosen_for(self, estimate: Estimate, miss: float) -> None:
        """Called as the aid is taken back, so that the estimate gives way to a residual of that size."""

    def learn(self, estimate: Estimate, innovation: Innovation) -> None:
        """Called with each innovation that has been fused."""

    def least_noise_pace(self, estimate: Estimate) -> float:
        """The least weight that one innovation has in the noise factor."""
        return 0.0

    def join(self, estimate: Estimate) -> None:
        """Called before its first reading, if it has states."""
        estimate.carry(self.states)

    def merged(self, readings: Sequence[Input]) -> Input:
        """Of several in one epoch. Usually the earlier ones add nothing, since their errors are alike."""
        return readings[-1]

    def fuse(self, estimate: Estimate, epoch: Epoch, reading: Input) -> bool:
        """Called in each epoch that has a reading."""
        observation = self.observe(estimate, epoch, reading)
        return observation is not None and self.weigh(estimate, observation, reading)

    def weigh(self, estimate: Estimate, observation: Observation, reading: Input) -> bool:
        status, now_ns = estimate.status(self.name), estimate.stamp_ns
        if self.name in estimate.left_out:
            note_miss(estimate, self.name, observation)
            estimate.note(
                self.name, status._replace(rejected=status.rejected + 1, last_seen_ns=now_ns, remark=LEFT_OUT)
            )
            return False
        innovation = update(estimate, self.name, observation, self.gate_sigmas, self.spared)
        step_s = self.interval_s(estimate)
        biased = False
        if self.sensor:
            misfit = note_misfit(estimate, self, innovation, observation.repeats, step_s)
            biased = math.hypot(*misfit.trend[:2]) > _BIASED_SIGMAS
            if misfit.level > 1.0:
                raise_alarm(estimate, self.name, self.has_a_say(estimate))
        spacing_ns = 0 if status.last_seen_ns is None else now_ns - status.last_seen_ns
        silence_ns = min(max(_SILENCE_NS, 2.5 * status.spacing_ns), _SLOWEST_SILENCE_NS)
        unbroken = status.last_seen_ns is not None and spacing_ns < silence_ns
        trusted_since_ns = status.trusted_since_ns if unbroken else None
        ratio = innovation.mean_square / self.gate_sigmas**2
        if ratio <= 1.0:
            self.learn(estimate, innovation)
            # Innovations tell about the noise only so far as they are made of it.
            pace = max(min(step_s / _ADAPTATION_TIME_S, 0.1), self.least_noise_pace(estimate))
            excess = min(innovation.mean_square, _LARGEST_ADAPTING_SQUARE) - 1.0
            excess = min(excess, 0.0) if biased else excess  # a bias that passed for noise would hide itself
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
                unusable=status.unusable,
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

    def agreed_for_s(self, estimate: Estimate) -> float:
        """The length of the latest run of fused readings."""
        status = estimate.status(self.name)
        if status.trusted_since_ns is None or status.last_fused_ns is None:
            return 0.0
        return (status.last_fused_ns - status.trusted_since_ns) / NS_PER_S

    def rejected_for_s(self, estimate: Estimate) -> float:
        since_ns = estimate.status(self.name).rejected_since_ns
        return 0.0 if since_ns is None else (estimate.stamp_ns - since_ns) / NS_PER_S

    def decline(self, estimate: Estimate, remark: str) -> bool:
        """Records why a reading was not even tried."""
        status = estimate.status(self.name)
        estimate.note(self.name, status._replace(rejected=status.rejected + 1, remark=remark))
        return False

    def pass_over(self, estimate: Estimate) -> bool:
        """Counts a reading that holds no measurement, which is no contradiction."""
        status = estimate.status(self.name)
        estimate.note(self.name, status._replace(unusable=status.unusable + 1))
        return False
