"""One step of the closed-loop error-state filter."""

from collections.abc import Callable, Sequence
from typing import Any

from ins_aided.alignment.result import Alignment
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.aids.gnss_position import GnssPosition
from ins_aided.fusion.aids.gnss_velocity import GnssVelocityAid
from ins_aided.fusion.aids.heading import HeadingAid
from ins_aided.fusion.aids.level import LevelGround
from ins_aided.fusion.aids.magnetometer import Magnetometer
from ins_aided.fusion.aids.map_pose import MapPoseAid
from ins_aided.fusion.aids.nhc import NonHolonomic
from ins_aided.fusion.aids.odometry import OdometrySpeed, OdometryTurn
from ins_aided.fusion.aids.pose_hint import PoseHintAid
from ins_aided.fusion.aids.speed import SpeedAid
from ins_aided.fusion.aids.turn_rate import TurnRate
from ins_aided.fusion.aids.wheel import Wheel, WheelTurn
from ins_aided.fusion.aids.zaru import ZeroAngularRate
from ins_aided.fusion.aids.zvu import ZeroVelocity
from ins_aided.fusion.ekf.core_states import CORE
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.journal import Break
from ins_aided.fusion.ekf.states import ErrorState
from ins_aided.fusion.start.alignments import start_on_odometry, take_alignment
from ins_aided.fusion.start.anchoring import allow_for_any_direction
from ins_aided.fusion.start.imu_axes import look_for_gravity, on_body_axes
from ins_aided.fusion.supervisor import imu, receiver, stops
from ins_aided.fusion.supervisor.carriage import choose_carrier
from ins_aided.fusion.supervisor.process_noise import adapt_process_noise
from ins_aided.fusion.supervisor.stuck_wheels import as_zero_if_stuck
from ins_aided.fusion.supervisor.supervisor import Supervisor
from ins_aided.fusion.supervisor.verdict import conclude
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import ClockStep, Reading, Standstill
from ins_aided.settings import Settings

FilterInput = Reading | Standstill | Alignment | ClockStep
# In the order in which they are fused. A stop comes first, since the others ask whether the vehicle stands.
AIDS: tuple[type[Aid[Any]], ...] = (
    ZeroVelocity,
    ZeroAngularRate,
    NonHolonomic,
    LevelGround,
    GnssPosition,
    GnssVelocityAid,
    Wheel,
    WheelTurn,
    OdometrySpeed,
    OdometryTurn,
    HeadingAid,
    MapPoseAid,
    Magnetometer,
    PoseHintAid,
)
# The aids whose readings the supervisor vets first.
_VETTED: dict[type, Callable[..., Any]] = {
    ZeroAngularRate: stops.take_rate_at_rest,
    GnssPosition: receiver.take_fix,
    GnssVelocityAid: receiver.take_velocity,
}


class Filter:
    def __init__(self, settings: Settings, more_aids: Sequence[type[Aid[Any]]] = ()) -> None:
        self._settings, kinds = settings, (*AIDS, *more_aids)
        self.aids = [kind(settings) for kind in kinds if kind.is_on(settings)]
        self.journaling = False  # whether each estimate carries the journal of its step
        self.takes = (Alignment, *dict.fromkeys(aid.takes for aid in self.aids if aid.takes is not Epoch))
        self._core = ErrorState(settings, (*CORE, *(state for kind in kinds for state in kind.states)), CORE)
        self._supervisor = Supervisor(settings, self.aids)
        self._stop, *others = self.aids
        self._takers = [(aid, _VETTED.get(type(aid), type(aid).fuse)) for aid in others]
        self.odometries = [aid for aid in self.aids if isinstance(aid, SpeedAid)]
        self._turn_rates = [aid for aid in self.aids if isinstance(aid, TurnRate)]
        self._names_by_kind: dict[type, list[str]] = {}

    def step(self, before: Estimate | None, epoch: Epoch, inputs: Sequence[FilterInput]) -> Estimate | None:
        """The estimate at the end of the epoch; `before` stays as it was. `inputs` are the epoch's, by stamp."""
        readings = self.by_aid(inputs)
        if (estimate := self._begun(before, epoch, readings)) is None:
            return None
        for aid in self.aids:
            if (
                aid.states
                and aid.states[-1] not in estimate.states.places
                and (aid.name in readings or aid.takes is Epoch)
            ):
                aid.join(estimate)

        if Wheel.name in readings and self._settings.filter.exclusion:
            readings[Wheel.name] = readings[WheelTurn.name] = as_zero_if_stuck(estimate, epoch, readings[Wheel.name])
        choose_carrier(estimate, epoch, self.odometries, readings, self._supervisor.yields)
        if estimate.carrier or estimate.planar:
            look_for_gravity(estimate, epoch)
            imu.turn_imu_to_face_forward(estimate)
        epoch = on_body_axes(estimate, epoch)
        imu.predict_as_the_imu_allows(estimate, epoch, self._turn_rates, self._settings.filter.exclusion)
        allow_for_any_direction(estimate, epoch)

        stops.judge_stop(estimate, epoch, self._stop, readings.get(self._stop.name, (None,))[-1])
        for aid, take in self._takers:
            if aid.takes is Epoch:
                take(aid, estimate, epoch, epoch)
            elif taken := readings.get(aid.name):
                take(aid, estimate, epoch, aid.merged(taken) if len(taken) > 1 else taken[0])

        adapt_process_noise(estimate, epoch)
        conclude(estimate, epoch, self._supervisor.sources)
        return estimate

    def by_aid(self, inputs: Sequence[FilterInput]) -> dict[str, list[Any]]:
        """By the name of each aid that takes them. Alignments go under the empty name."""
        readings: dict[str, list[Any]] = {}
        for reading in inputs:
            if (kind := type(reading)) not in self._names_by_kind:
                takers = [aid.name for aid in self.aids if issubclass(kind, aid.takes)]
                self._names_by_kind[kind] = takers + [""] * issubclass(kind, Alignment)
            for name in self._names_by_kind[kind]:
                readings.setdefault(name, []).append(reading)
        return readings

    def _begun(self, before: Estimate | None, epoch: Epoch, readings: dict[str, list[Any]]) -> Estimate | None:
        """The estimate that the step works on."""
        estimate = before.checkpoint() if before else None
        if estimate and estimate.states.settings is not self._settings:
            estimate.states = self._core.with_states(estimate.states.places)
        if estimate and self.journaling:
            estimate.journal = []
        if "" in readings:
            estimate = take_alignment(estimate, readings[""][-1], self._core)
        elif estimate is None and any(
            aid.is_usable(each) for aid in self.odometries for each in readings.get(aid.name, ())
        ):
            estimate = start_on_odometry(epoch, self._core)
        if estimate and self.journaling and estimate.journal is None:
            estimate.journal = [Break()]
        return estimate
