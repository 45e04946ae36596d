"""How much of the IMU is in use, and the prediction that follows from that."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ins_aided.fusion.aids.turn_rate import TurnRate
from ins_aided.fusion.ekf.dynamics import predict
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.start.imu_axes import turn_imu
from ins_aided.fusion.supervisor.accelerometers import Comparison, compare_with_odometry
from ins_aided.fusion.supervisor.frozen import frozen_since_ns
from ins_aided.fusion.supervisor.life import life_of
from ins_aided.fusion.supervisor.process_noise import allow_for_gap, process_noise
from ins_aided.fusion.supervisor.resets import ImuAtFault, doubt_biases
from ins_aided.fusion.supervisor.stand_in import predict_by_yaw_gyro, predict_without_imu
from ins_aided.geometry.rotations import about_z
from ins_aided.sensors.epochs import GAP_S, Epoch

IMU = "imu"


class ImuHealth(NamedTuple):
    frozen_ns: int | None = None  # since when
    is_blind: bool = False  # it is excluded, and nothing else gives the yaw rate


def turn_imu_to_face_forward(estimate: Estimate) -> None:
    if quarter_turns := estimate.recall(Comparison).quarter_turns:
        turn_imu(estimate, about_z(0.5 * math.pi * quarter_turns).round())
        estimate.remember(Comparison())


def predict_as_the_imu_allows(
    estimate: Estimate, epoch: Epoch, turn_rates: Sequence[TurnRate[Any]], excludes: bool
) -> None:
    frozen_ns, witness = frozen_since_ns(estimate, epoch) if excludes else None, estimate.recall(ImuAtFault).witness
    if witness and not (excludes and life_of(estimate, witness).excluded):
        estimate.remember(ImuAtFault())
        witness = ""
    if epoch.longest_step_s > GAP_S:
        allow_for_gap(estimate, epoch)

    if frozen_ns is not None or witness:
        usable = (aid for aid in turn_rates if aid.name == witness or aid.name not in estimate.left_out)
        turning = next(filter(None, (aid.latest(estimate) for aid in usable)), None)
        estimate.left_out |= {IMU}
        estimate.remember(ImuHealth(frozen_ns, turning is None))
        predict_without_imu(estimate, epoch, turning)
        return
    if IMU in estimate.left_out:
        estimate.left_out -= {IMU}
        estimate.remember(ImuHealth())
        doubt_biases(estimate)
    if estimate.planar:
        predict_by_yaw_gyro(estimate, epoch)
    else:
        predict(estimate, epoch, process_noise(estimate, epoch))
        compare_with_odometry(estimate, epoch)
