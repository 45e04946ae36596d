"""The topics on which ekf_fusion gives its estimate."""

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix

from ins_aided.fusion import layout
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.odom_feed import ErrorsDue, imu_errors_of, wheel_errors_of, wheels_are_out
from ins_aided.fusion.solution import Solution
from ins_aided.fusion.supervisor.faults import IMU
from ins_aided.nodes import messages, wire
from ins_aided.nodes.base import LATCHED, OUTPUT, InsNode
from ins_aided.nodes.map_frame import MapFrame
from ins_aided.nodes.transforms import RobotTree
from ins_aided.sensors.epochs import Epoch
from ins_aided.strapdown.pose import Pose


class FusionOutputs:
    def __init__(self, node: InsNode, tree: RobotTree, map_frame: MapFrame) -> None:
        self._settings, self._tree, self._map = node.settings, tree, map_frame
        # strapdown_ins needs the tilt that two_d_mode takes out.
        self._send_3d = node.sender(Odometry, "ins/odometry_3d", OUTPUT) if node.settings.two_d_mode else None
        self._send_odometry = node.sender(Odometry, "odometry/filtered", OUTPUT)
        self._fix_out = node.create_publisher(NavSatFix, "gps/filtered", OUTPUT)
        self._send_bias = node.sender(Imu, "ins/bias", OUTPUT)
        self._send_wheels = node.sender(Odometry, "ins/wheels", OUTPUT)
        self._send_rest = node.sender(TwistStamped, "ins/at_rest", OUTPUT)
        self._datum_out = node.create_publisher(NavSatFix, "ins/datum", LATCHED)
        self._errors_due = ErrorsDue()

    def publish(self, epoch: Epoch, estimate: Estimate, solution: Solution, imu_frame: str) -> Pose:
        """All under the solution's stamp. Returns base_link's pose on the map."""
        settings, stamp_ns = self._settings, solution.stamp_ns
        if self._map.follow(estimate) and (plane := self._map.plane):
            self._datum_out.publish(messages.fix_message(stamp_ns, settings.map_frame, plane.origin, np.zeros((3, 3))))
        if self._errors_due.now(epoch, estimate):
            self._publish_bias(stamp_ns, estimate, imu_frame)
            self._publish_wheels(stamp_ns, estimate)
        if solution.stationary:
            self._send_rest(messages.stamped(TwistStamped(), stamp_ns, settings.base_link_frame))
        if solution.place and self._fix_out.get_subscription_count():
            covariance = solution.enu_from_plane @ solution.covariance[:3, :3] @ solution.enu_from_plane.T
            self._fix_out.publish(messages.fix_message(stamp_ns, settings.base_link_frame, solution.place, covariance))

        pose = Pose(self._map.from_plane(solution.position_m), self._map.map_from_plane @ solution.plane_from_vehicle)
        turn = np.zeros((6, 6))
        turn[:3, :3] = turn[3:, 3:] = self._map.map_from_plane
        twist_covariance = np.zeros((6, 6))
        twist_covariance[:3, :3] = solution.twist_covariance
        twist_covariance[3:, 3:] = estimate.covariance[layout.GYRO_BIAS, layout.GYRO_BIAS] + np.diag(
            (settings.imu.gyro_noise**2 + epoch.shake[:3] * epoch.sample_period_s) / epoch.duration_s
        )
        twist = solution.velocity_m_s @ solution.plane_from_vehicle, solution.rate_vehicle_rad_s
        motion = wire.Motion(stamp_ns, pose, *twist, turn @ solution.covariance[:6, :6] @ turn.T, twist_covariance)
        if self._send_3d:
            self._send_3d(wire.pack_odometry(motion, settings.map_frame, settings.base_link_frame))
            motion = motion._replace(pose=self._tree.shown(pose))
        self._send_odometry(wire.pack_odometry(motion, settings.map_frame, settings.base_link_frame))
        return motion.pose

    def _publish_bias(self, stamp_ns: int, estimate: Estimate, imu_frame: str) -> None:
        errors, message = imu_errors_of(estimate), messages.stamped(Imu(), stamp_ns, imu_frame)
        messages.put_vector(message.angular_velocity, errors.gyro_bias)
        messages.put_vector(message.linear_acceleration, errors.accel_bias)
        messages.put_rotation(message.orientation, errors.vehicle_from_body)
        message.orientation_covariance[4::4] = estimate.covariance.diagonal()[layout.MOUNTING]
        turn = np.eye(3) if estimate.body_from_imu is None else estimate.body_from_imu
        gyro, accel = (
            turn.T @ estimate.covariance[each, each] @ turn for each in (layout.GYRO_BIAS, layout.ACCEL_BIAS)
        )
        message.angular_velocity_covariance[:], message.linear_acceleration_covariance[:] = gyro.ravel(), accel.ravel()
        if IMU in estimate.left_out:
            message.angular_velocity_covariance[0] = message.linear_acceleration_covariance[0] = -1.0
        self._send_bias(message)

    def _publish_wheels(self, stamp_ns: int, estimate: Estimate) -> None:
        if errors := wheel_errors_of(estimate):
            frame = self._settings.base_link_frame
            self._send_wheels(messages.wheels_message(stamp_ns, errors, wheels_are_out(estimate), frame))
