"""The prediction while the IMU is left out: the vehicle keeps its speed, and turns as its wheels say."""

import math
from dataclasses import replace

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.wheel import WheelTurn, skidding
from ins_aided.fusion.ekf.dynamics import predict
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.supervisor.process_noise import process_noise
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S

# What a vehicle may do unseen, per √s.
_TILT_RAD, _TURN_RAD, _SPEED_M_S, _CLIMB_M_S = 0.02, 0.3, 1.0, 0.1
_WHEEL_TURN_RAD, _WHEEL_TURN_SHARE = 0.02, 0.3
_HARDEST_SWERVE_M_S2 = 4.0


def wheel_turn_rate(estimate: Estimate) -> float:
    """NaN unless the wheels give it."""
    stamp_ns, rate_rad_s = estimate.recall(WheelTurn.Last)
    usable = estimate.stamp_ns - stamp_ns < NS_PER_S // 2 and WheelTurn.name not in estimate.left_out
    return rate_rad_s if usable else math.nan


def predict_without_imu(estimate: Estimate, epoch: Epoch) -> None:
    rate_rad_s, values, body_from_nav = wheel_turn_rate(estimate), estimate.values, estimate.nav_from_body.T
    if math.isnan(rate_rad_s):
        rate_rad_s, turn_rad = 0.0, min(_TURN_RAD, _HARDEST_SWERVE_M_S2 / max(estimate.speed_m_s, 1.0))
    else:
        turn_rad = math.hypot(_WHEEL_TURN_RAD, _WHEEL_TURN_SHARE * skidding(estimate) * rate_rad_s)
    east, north, _ = estimate.velocity_nav.tolist()
    force = body_from_nav @ (-rate_rad_s * north, rate_rad_s * east, STANDARD_GRAVITY_M_S2)
    # What a sound IMU with the learnt errors would read.
    mean = np.r_[
        rate_rad_s * body_from_nav[:, 2] / (1.0 + values[layout.GYRO_SCALE]) + values[layout.GYRO_BIAS],
        force / (1.0 + values[layout.ACCEL_SCALE]) + values[layout.ACCEL_BIAS],
    ]
    stamps_ns = np.array((2 * epoch.start_ns - epoch.end_ns, epoch.start_ns, epoch.end_ns))
    signals, quiet = np.tile(mean, (3, 1)), np.zeros(6)
    steady = replace(
        epoch, all_stamps_ns=stamps_ns, all_signals=signals, first_row=0, stop_row=3, mean=mean, shake=quiet
    )
    predict(estimate, steady, process_noise(estimate, steady, estimate.states.settings))
    unseen = _TILT_RAD, _TILT_RAD, turn_rad, _SPEED_M_S, _SPEED_M_S, _CLIMB_M_S
    estimate.loosen(slice(0, layout.VELOCITY.stop), np.square(unseen) * epoch.duration_s)
