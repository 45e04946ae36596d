"""What the filter tells the odom track: over topics in the nodes, and directly offline."""

import math

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.aids.wheel import Wheel, WheelTurn
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.start.imu_axes import Gravity
from ins_aided.fusion.supervisor.carriage import Carriage
from ins_aided.fusion.supervisor.stuck_wheels import stuck_since_ns
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.strapdown.odom_track import ImuErrors
from ins_aided.strapdown.odometer import WheelErrors

_PERIOD_NS = NS_PER_S // 4
_AXLE_TOLERANCE_M = 0.05
_LEARNT_SHARE = 0.5  # of the prior sigma


class ErrorsDue:
    """The sensors' errors change slowly, so they are sent seldom, and at once when the use of a sensor changes."""

    def __init__(self) -> None:
        self._use: tuple[object, ...] = ()

    def now(self, epoch: Epoch, estimate: Estimate) -> bool:
        before, self._use = self._use, (estimate.left_out, estimate.breaks, wheels_are_out(estimate))
        return before != self._use or epoch.end_ns // _PERIOD_NS != epoch.start_ns // _PERIOD_NS


def imu_errors_of(estimate: Estimate) -> ImuErrors:
    """What the IMU would read at rest in this attitude, less standard gravity; and its mounting."""
    values, body_from_nav = estimate.values, estimate.nav_from_body.T
    body_from_imu = np.eye(3) if estimate.body_from_imu is None else estimate.body_from_imu
    gyro = values[layout.GYRO_BIAS] + body_from_nav @ estimate.earth_rate_nav
    weight = body_from_nav[:, 2] * STANDARD_GRAVITY_M_S2
    at_rest = values[layout.ACCEL_BIAS] + weight / (1.0 + values[layout.ACCEL_SCALE])
    accel = (estimate.recall(Gravity).force_imu if estimate.planar else at_rest) - weight
    variance = estimate.variances(layout.GYRO_BIAS)[2]
    return ImuErrors(gyro @ body_from_imu, accel @ body_from_imu, estimate.vehicle_from_body @ body_from_imu, variance)


def wheel_errors_of(estimate: Estimate) -> WheelErrors | None:
    """The settings stand until the filter knows better."""
    if Wheel.scale not in estimate.states.places:
        return None
    settings, ahead = estimate.states.settings, layout.AXLE_OFFSET.start
    x, y, z = settings.vehicle.axle_m
    learnt_m = settings.imu.position_m[0] + estimate.values.item(ahead)
    refuted = math.fabs(learnt_m - x) > max(3.0 * math.sqrt(estimate.covariance.item(ahead, ahead)), _AXLE_TOLERANCE_M)
    errors = WheelErrors.configured(settings)._replace(axle_m=(learnt_m if refuted else x, y, z))
    (scale,), (sigma,) = estimate.belief(Wheel.scale)
    if sigma <= _LEARNT_SHARE * settings.wheel.scale_sigma:
        errors = errors._replace(scale=float(scale), scale_sigma=float(sigma))
    (scale,), (sigma,) = estimate.belief(WheelTurn.scale)
    return errors._replace(turn_scale=float(scale), turn_scale_sigma=float(sigma))


def wheels_are_out(estimate: Estimate) -> bool:
    """Whether something else carries the position, for another reason than that they are late."""
    if estimate.carrier:
        return Wheel.name in estimate.left_out or stuck_since_ns(estimate) is not None
    carriage = estimate.recall(Carriage)
    return carriage.on_the_road or carriage.prefers_odometry
