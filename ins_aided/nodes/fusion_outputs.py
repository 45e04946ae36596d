"""The topics on which ekf_fusion gives its estimate."""

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix

from ins_aided.fusion import layout
from ins_aided.fusion.aids.wheel import Wheel, WheelTurn
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.solution import Solution
from ins_aided.fusion.supervisor.imu import IMU
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.nodes import messages, wire
from ins_aided.nodes.base import LATCHED, OUTPUT, InsNode
from ins_aided.nodes.map_frame import MapFrame
from ins_aided.nodes.transforms import RobotTree
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.strapdown.odometer import WheelErrors
from ins_aided.strapdown.pose import Pose

_BIAS_PERIOD_NS = NS_PER_S // 4
_AXLE_TOLERANCE_M = 0.05
_LEARNT_SHARE = 0.5  # of the prior sigma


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
        self._left_out: frozenset[str] = frozenset()

    def publish(self, epoch: Epoch, estimate: Estimate, solution: Solution, imu_frame: str) -> Pose:
        """Returns base_link's pose on the map."""
        settings, stamp_ns = self._settings, solution.stamp_ns
        if self._map.follow(estimate) and (plane := self._map.plane):
            self._datum_out.publish(messages.fix_message(stamp_ns, settings.map_frame, plane.origin, np.zeros((3, 3))))
        if epoch.end_ns // _BIAS_PERIOD_NS != epoch.start_ns // _BIAS_PERIOD_NS or estimate.left_out != self._left_out:
            self._left_out = estimate.left_out
            self._publish_bias(estimate, imu_frame)
            self._publish_wheels(estimate)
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
        if IMU in estimate.left_out:
            message.angular_velocity_covariance[0] = message.linear_acceleration_covariance[0] = -1.0
        self._send_bias(message)

    def _publish_wheels(self, estimate: Estimate) -> None:
        if Wheel.scale not in estimate.states.places:
            return
        settings, ahead = estimate.states.settings, layout.AXLE_OFFSET.start
        x, y, z = settings.vehicle.axle_m
        # The configured axle is usually exact, and the learnt one only near it.
        learnt_m = settings.imu.position_m[0] + estimate.values.item(ahead)
        refuted = (learnt_m - x) ** 2 > max(9.0 * estimate.covariance.item(ahead, ahead), _AXLE_TOLERANCE_M**2)
        errors = WheelErrors.configured(settings)._replace(axle_m=(learnt_m if refuted else x, y, z))
        # Likewise a scale that the accelerometers have merely nudged.
        (scale,), (sigma,) = estimate.belief(Wheel.scale)
        if sigma <= _LEARNT_SHARE * settings.wheel.scale_sigma:
            errors = errors._replace(scale=float(scale), scale_sigma=float(sigma))
        (scale,), (sigma,) = estimate.belief(WheelTurn.scale)
        errors = errors._replace(turn_scale=float(scale), turn_scale_sigma=float(sigma))
        left_out = Wheel.name in estimate.left_out
        self._send_wheels(messages.wheels_message(estimate.stamp_ns, errors, left_out, settings.base_link_frame))
