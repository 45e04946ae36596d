"""The topics on which ekf_fusion gives its estimate."""

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix

from ins_aided.fusion import layout
from ins_aided.fusion.aids.wheel import Wheel, WheelTurn
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.solution import Solution
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2, TangentPlane
from ins_aided.geometry.rotations import about_z
from ins_aided.nodes import messages, wire
from ins_aided.nodes.base import LATCHED, OUTPUT, InsNode
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.strapdown.odometer import WheelErrors
from ins_aided.strapdown.pose import Pose

_BIAS_PERIOD_NS = NS_PER_S // 4
_AXLE_TOLERANCE_M = 0.05


class FusionOutputs:
    def __init__(self, node: InsNode) -> None:
        self._settings = settings = node.settings
        self.map_from_plane = about_z(-settings.datum[2] if settings.datum else 0.0)
        self._send_odometry = node.sender(Odometry, "odometry/filtered", OUTPUT)
        self._fix_out = node.create_publisher(NavSatFix, "gps/filtered", OUTPUT)
        self._send_bias = node.sender(Imu, "ins/bias", OUTPUT)
        self._send_wheels = node.sender(Odometry, "ins/wheels", OUTPUT)
        self._send_rest = node.sender(TwistStamped, "ins/at_rest", OUTPUT)
        self._datum_out = node.create_publisher(NavSatFix, "ins/datum", LATCHED)
        self._announced: TangentPlane | None = None

    def publish(self, epoch: Epoch, estimate: Estimate, solution: Solution, imu_frame: str) -> Pose:
        """Returns base_link's pose on the map."""
        settings, stamp_ns = self._settings, solution.stamp_ns
        if solution.place and estimate.plane is not self._announced:
            self._announced = estimate.plane
            self._datum_out.publish(
                messages.fix_message(stamp_ns, settings.map_frame, estimate.plane.origin, np.zeros((3, 3)))
            )
        if epoch.end_ns // _BIAS_PERIOD_NS != epoch.start_ns // _BIAS_PERIOD_NS:
            self._publish_bias(estimate, imu_frame)
            self._publish_wheels(estimate)
        if solution.stationary:
            self._send_rest(messages.stamped(TwistStamped(), stamp_ns, settings.base_link_frame))
        if solution.place and self._fix_out.get_subscription_count():
            covariance = solution.enu_from_plane @ solution.covariance[:3, :3] @ solution.enu_from_plane.T
            self._fix_out.publish(messages.fix_message(stamp_ns, settings.base_link_frame, solution.place, covariance))

        pose = Pose(self.map_from_plane @ solution.position_m, self.map_from_plane @ solution.plane_from_vehicle)
        turn = np.zeros((6, 6))
        turn[:3, :3] = turn[3:, 3:] = self.map_from_plane
        twist_covariance = np.zeros((6, 6))
        twist_covariance[:3, :3] = solution.twist_covariance
        twist_covariance[3:, 3:] = estimate.covariance[layout.GYRO_BIAS, layout.GYRO_BIAS] + np.diag(
            (settings.imu.gyro_noise**2 + epoch.shake[:3] * epoch.sample_period_s) / epoch.duration_s
        )
        twist = solution.velocity_m_s @ solution.plane_from_vehicle, solution.rate_vehicle_rad_s
        motion = wire.Motion(stamp_ns, pose, *twist, turn @ solution.covariance[:6, :6] @ turn.T, twist_covariance)
        self._send_odometry(wire.pack_odometry(motion, settings.map_frame, settings.base_link_frame))
        return pose

    def _publish_bias(self, estimate: Estimate, imu_frame: str) -> None:
        """What the IMU would read at rest in this attitude, less standard gravity; and its mounting."""
        values, body_from_nav = estimate.values, estimate.nav_from_body.T
        gyro = values[layout.GYRO_BIAS] + body_from_nav @ estimate.earth_rate_nav
        weight = body_from_nav[:, 2] * STANDARD_GRAVITY_M_S2
        accel = values[layout.ACCEL_BIAS] + weight / (1.0 + values[layout.ACCEL_SCALE]) - weight
        message = messages.stamped(Imu(), estimate.stamp_ns, imu_frame)
        messages.put_vector(message.angular_velocity, gyro)
        messages.put_vector(message.linear_acceleration, accel)
        messages.put_rotation(message.orientation, estimate.vehicle_from_body)
        message.orientation_covariance[4::4] = estimate.covariance.diagonal()[layout.MOUNTING]
        message.angular_velocity_covariance[:] = estimate.covariance[layout.GYRO_BIAS, layout.GYRO_BIAS].ravel()
        message.linear_acceleration_covariance[:] = estimate.covariance[layout.ACCEL_BIAS, layout.ACCEL_BIAS].ravel()
        self._send_bias(message)

    def _publish_wheels(self, estimate: Estimate) -> None:
        if Wheel.scale not in estimate.states.places:
            return
        settings, ahead = estimate.states.settings, layout.AXLE_OFFSET.start
        x, y, z = settings.vehicle.axle_m
        # The configured axle is usually exact, and the learnt one only near it.
        learnt_m = settings.imu.position_m[0] + estimate.values.item(ahead)
        refuted = (learnt_m - x) ** 2 > max(9.0 * estimate.covariance.item(ahead, ahead), _AXLE_TOLERANCE_M**2)
        scales = (float(each[0]) for state in (Wheel.scale, WheelTurn.scale) for each in estimate.belief(state))
        errors = WheelErrors((learnt_m if refuted else x, y, z), *scales)
        self._send_wheels(messages.wheels_message(estimate.stamp_ns, errors, False, settings.base_link_frame))
