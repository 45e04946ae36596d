"""What an aid is: a model of one kind of measurement. Whether and how much to believe it is the supervisor's job."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

from ins_aided.fusion import layout
from ins_aided.fusion.aids.overrides import Input, Overrides
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.provides import Provides
from ins_aided.fusion.ekf.states import Quantity, State
from ins_aided.fusion.ekf.update import Observation
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.settings import Settings

__all__ = ["Aid", "Observation", "Provides", "State"]


class Aid(Overrides[Input]):
    """A subclass declares its states as attributes of type `State`; they join the estimate with its first reading.

    What else it must keep from step to step goes into `Estimate.remember`, not into the aid itself.
    """

    takes: ClassVar[type]  # the type of its readings; `Epoch` for one that needs no sensor
    provides = Provides.OTHER
    switch = ""  # the word in the parameter `aids` that turns it on; with none it is always on
    sensor = ""  # that a fault names; with none, it is never excluded
    shown_as: ClassVar[Quantity | None] = None  # its residual
    states: tuple[State, ...] = ()
    gate_sigmas = 5.0
    spared = layout.NOTHING  # consider states: those that it observes too weakly ever to correct
    noise_factors = (1.0, 1.0)  # how far the innovations may scale the assumed variance
    first_noise_factor = 1.0  # above 1, it starts that wide and follows its first innovations closely
    longest_fault_s = math.inf  # an offset that lasts longer is the truth

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.states = (*cls.states, *(member for member in vars(cls).values() if isinstance(member, State)))

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @classmethod
    def is_on(cls, settings: Settings) -> bool:
        return not cls.switch or cls.switch in settings.aids

    def join(self, estimate: Estimate) -> None:
        """Called before its first reading, if it has states."""
        estimate.carry(self.states)
        if self.first_noise_factor != 1.0:
            estimate.note(self.name, estimate.status(self.name)._replace(noise_factor=self.first_noise_factor))

    def merged(self, readings: Sequence[Input]) -> Input:
        """Of several in one epoch. Usually the earlier ones add nothing, since their errors are alike."""
        return readings[-1]

    def prepare(self, estimate: Estimate, epoch: Epoch, reading: Input) -> bool:
        """Brings its own states and sums up to this reading, and says whether an observation is due."""
        return True

    def observe(self, estimate: Estimate, epoch: Epoch, reading: Input) -> Observation | None:
        """Residual, Jacobian and noise, or None where the reading does not apply. Leaves the estimate as it is."""
        raise NotImplementedError(f"{type(self).__name__} must define observe, or fuse")

    def move_onto(self, estimate: Estimate, observation: Observation, reading: Input) -> None:
        """For a reset: puts the estimate onto the reading, if that is too far for a linear update."""

    def may_be_dead(self, reading: Input) -> bool:
        """Whether a sensor that has failed would read the same."""
        return False

    def repeats(self, estimate: Estimate, correlation_time_s: float) -> float:
        """How many readings in a row share an error that lasts this long."""
        return max(correlation_time_s / self.interval_s(estimate), 1.0)

    def interval_s(self, estimate: Estimate) -> float:
        """Since the reading before this one."""
        last_ns = estimate.status(self.name).last_seen_ns
        return math.inf if last_ns is None else max(estimate.stamp_ns - last_ns, 1) / NS_PER_S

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
