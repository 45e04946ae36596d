"""How much of the IMU is in use, and the prediction that follows from that."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.turn_rate import TurnRate
from ins_aided.fusion.ekf.dynamics import predict
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.start.imu_axes import turn_imu
from ins_aided.fusion.supervisor.accelerometers import Comparison, compare_with_odometry
from ins_aided.fusion.supervisor.carriage import Carriage
from ins_aided.fusion.supervisor.faults import IMU
from ins_aided.fusion.supervisor.frozen import frozen_since_ns
from ins_aided.fusion.supervisor.heading_disputes import GyroOutvoted
from ins_aided.fusion.supervisor.isolation import await_proof
from ins_aided.fusion.supervisor.life import life_of
from ins_aided.fusion.supervisor.process_noise import allow_for_gap, process_noise
from ins_aided.fusion.supervisor.resets import doubt_biases
from ins_aided.fusion.supervisor.stand_in import predict_by_yaw_gyro, predict_without_imu
from ins_aided.geometry.rotations import about_z
from ins_aided.sensors.epochs import GAP_S, Epoch

_HARDEST_M_S2 = 12.0  # more than tyres can give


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
    frozen_ns, witness = frozen_since_ns(estimate, epoch) if excludes else None, estimate.recall(GyroOutvoted).witness
    if witness and not (excludes and life_of(estimate, witness).excluded):
        estimate.remember(GyroOutvoted())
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
        if estimate.recall(ImuHealth).is_blind:
            await_proof(estimate)
        estimate.remember(ImuHealth())
        doubt_biases(estimate)
    if estimate.planar:
        predict_by_yaw_gyro(estimate, epoch)
    else:
        epoch = _without_jolt(estimate, epoch)
        predict(estimate, epoch, process_noise(estimate, epoch))
        compare_with_odometry(estimate, epoch)


def _without_jolt(estimate: Estimate, epoch: Epoch) -> Epoch:
    """A level force that no tyre could give is a knock on the sensor more often than a crash. The sigma covers both."""
    jolt = complex(epoch.mean.item(3), epoch.mean.item(4)) - complex(*estimate.load_body[:2])
    if (
        abs(jolt) < _HARDEST_M_S2
        or "nhc" not in estimate.states.settings.aids
        or estimate.recall(Carriage).prefers_odometry
    ):
        return epoch
    rows, excess = slice(epoch.first_row, epoch.stop_row), np.array((0.0, 0.0, 0.0, jolt.real, jolt.imag, 0.0))
    estimate.inflate(layout.VELOCITY, (abs(jolt) * epoch.duration_s) ** 2 * np.array((0.25, 0.25, 0.0)))
    stamps_ns, signals = epoch.all_stamps_ns[rows], epoch.all_signals[rows] - excess
    return replace(
        epoch,
        all_stamps_ns=stamps_ns,
        all_signals=signals,
        first_row=0,
        stop_row=len(signals),
        mean=epoch.mean - excess,
    )
