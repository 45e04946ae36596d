"""One step of the closed-loop error-state filter."""

from collections.abc import Sequence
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
from ins_aided.fusion.aids.ride import Ride
from ins_aided.fusion.aids.wheel import Wheel, WheelTurn
from ins_aided.fusion.aids.zaru import ZeroAngularRate
from ins_aided.fusion.aids.zvu import ZeroVelocity
from ins_aided.fusion.ekf.core_states import CORE
from ins_aided.fusion.ekf.dynamics import predict
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.journal import Break
from ins_aided.fusion.ekf.states import ErrorState
from ins_aided.fusion.start.alignments import take_alignment
from ins_aided.fusion.start.anchoring import allow_for_any_direction
from ins_aided.fusion.supervisor.grade import infer_gyro_grade
from ins_aided.fusion.supervisor.process_noise import allow_for_gap, process_noise, review_drift, review_noise
from ins_aided.fusion.supervisor.stand_in import predict_without_imu
from ins_aided.sensors.epochs import GAP_S, Epoch
from ins_aided.sensors.samples import NS_PER_S, Reading, Standstill
from ins_aided.settings import Settings

FilterInput = Reading | Standstill | Alignment
# In the order in which they are fused. A stop comes first, since the others ask whether the vehicle stands.
AIDS: tuple[type[Aid[Any]], ...] = (
    ZeroVelocity,
    ZeroAngularRate,
    Ride,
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


class Filter:
    def __init__(self, settings: Settings, more_aids: Sequence[type[Aid[Any]]] = ()) -> None:
        self._settings, kinds = settings, (*AIDS, *more_aids)
        self.aids = [kind(settings) for kind in kinds if kind.is_on(settings)]
        self._core = ErrorState(settings, (*CORE, *(state for kind in kinds for state in kind.states)), CORE)
        self.journaling = False  # whether each estimate carries the journal of its step
        self.takes = (Alignment, *dict.fromkeys(aid.takes for aid in self.aids if aid.takes is not Epoch))

    def step(self, before: Estimate | None, epoch: Epoch, inputs: Sequence[FilterInput]) -> Estimate | None:
        """The estimate at the end of the epoch; `before` stays as it was. `inputs` are the epoch's, by stamp."""
        estimate = before.checkpoint() if before else None
        if estimate and self.journaling:
            estimate.journal = []
        readings: dict[type, list[Any]] = {Epoch: [epoch]}
        for reading in inputs:
            readings.setdefault(type(reading), []).append(reading)
        if Alignment in readings:
            estimate = take_alignment(estimate, readings[Alignment][-1], self._core, self._settings)
        if estimate is None:
            return None
        if self.journaling and estimate.journal is None:
            estimate.journal = [Break()]

        due = [aid for aid in self.aids if aid.takes in readings]
        for aid in due:
            if aid.states and aid.states[-1] not in estimate.states.places:
                aid.join(estimate)

        if epoch.longest_step_s > GAP_S:
            allow_for_gap(estimate, epoch)
        with_imu = "imu" not in estimate.left_out
        if with_imu:
            predict(estimate, epoch, process_noise(estimate, epoch, self._settings))
        else:
            predict_without_imu(estimate, epoch)
        if estimate.place_known and not estimate.heading_known and not estimate.stationary:
            allow_for_any_direction(estimate, epoch)

        estimate.stationary = False
        for aid in due:
            taken = readings[aid.takes]
            aid.fuse(estimate, epoch, aid.merged(taken) if len(taken) > 1 else taken[0])

        if with_imu and epoch.end_ns // NS_PER_S != epoch.start_ns // NS_PER_S:
            infer_gyro_grade(estimate)
            review_noise(estimate, epoch)
            review_drift(estimate, epoch)
        return estimate
