"""The trajectory as a rosbag2, on the topics of ekf_fusion."""

import numpy as np

from ins_aided.evaluation.exports import level_from_vehicle, plane_from_level
from ins_aided.evaluation.scoring.track import columns, inverse, longest_stream, turned
from ins_aided.geometry.earth import TangentPlane
from ins_aided.geometry.rotations import about_z, quaternion_from_matrix
from ins_aided.kernels import Array
from ins_aided.recordings.bags.writer import BagWriter, header, transform, xyz
from ins_aided.recordings.trajectory import Trajectory
from ins_aided.sensors.samples import NS_PER_S
from ins_aided.settings import Settings

_PATH_POSES, _PATH_PERIOD_NS = 1000, 30 * NS_PER_S
_UNSTATED_RATE_VARIANCE = 1.0  # (rad/s)²: the rate is only the attitude's slope, and zero would claim it exact


def write_result(bag: BagWriter, trajectory: Trajectory, plane: TangentPlane, settings: Settings) -> int:
    """Returns the nanoseconds that were added to every stamp, since ROS has no time before zero."""
    trajectory = longest_stream(trajectory)
    stamps_ns, frame, base = trajectory.stamps_ns, settings.map_frame, settings.base_link_frame
    shift_ns = (1 - int(stamps_ns[0]) // NS_PER_S) * NS_PER_S if stamps_ns[0] < 0 else 0
    map_from_plane = about_z(-settings.datum[2] if settings.datum else 0.0)
    level = level_from_vehicle(trajectory)
    rotations = map_from_plane @ plane_from_level(trajectory, plane) @ level
    position_m = turned(map_from_plane, columns(trajectory, "east", "north", "up"))
    velocity_m_s = turned(inverse(level), columns(trajectory, "vel_e", "vel_n", "vel_u"))
    rates_rad_s = _rates(rotations, np.diff(stamps_ns) / NS_PER_S)

    sigma_m, tilt_yaw_deg = columns(trajectory, "sigma_e", "sigma_n", "sigma_u"), ("sigma_tilt",) * 2 + ("sigma_yaw",)
    pose_covariance, twist_covariance = np.zeros((2, len(trajectory), 6, 6))
    spread = _diagonals(sigma_m)
    spread[:, 0, 1] = spread[:, 1, 0] = trajectory["corr_en"] * sigma_m[:, 0] * sigma_m[:, 1]
    pose_covariance[:, :3, :3] = map_from_plane @ spread @ map_from_plane.T
    pose_covariance[:, 3:, 3:] = _diagonals(np.radians(columns(trajectory, *tilt_yaw_deg)))
    spread = _diagonals(columns(trajectory, "sigma_vel_e", "sigma_vel_n", "sigma_vel_u"))
    twist_covariance[:, :3, :3] = inverse(level) @ spread @ level
    twist_covariance[:, 3:, 3:] = _UNSTATED_RATE_VARIANCE * np.eye(3)

    stamps = (stamps_ns + shift_ns).tolist()
    poses = [
        {"position": xyz(position), "orientation": xyz(quaternion_from_matrix(rotation))}
        for position, rotation in zip(position_m, rotations, strict=True)
    ]
    on_path = np.unique(np.linspace(0, len(stamps) - 1, _PATH_POSES).astype(int))
    path = [{"header": header(stamps[row], frame), "pose": poses[row]} for row in on_path]
    for row, stamp_ns in enumerate(stamps):
        twist = {"linear": xyz(velocity_m_s[row]), "angular": xyz(rates_rad_s[row])}
        odometry = {
            "header": header(stamp_ns, frame),
            "child_frame_id": base,
            "pose": {"pose": poses[row], "covariance": pose_covariance[row]},
            "twist": {"twist": twist, "covariance": twist_covariance[row]},
        }
        link = transform(stamp_ns, frame, base, rotations[row], position_m[row])
        bag.write("tf", "tf2_msgs/msg/TFMessage", stamp_ns, {"transforms": [link]})
        bag.write("odometry/filtered", "nav_msgs/msg/Odometry", stamp_ns, odometry)
        # The whole path, again and again, so that a viewer finds it wherever playback starts.
        if row in (0, len(stamps) - 1) or stamp_ns // _PATH_PERIOD_NS != stamps[row - 1] // _PATH_PERIOD_NS:
            bag.write("ins/path", "nav_msgs/msg/Path", stamp_ns, {"header": header(stamp_ns, frame), "poses": path})
    return shift_ns


def _diagonals(sigmas: Array) -> Array:
    return sigmas[:, :, None] ** 2 * np.eye(3)


def _rates(rotations: Array, steps_s: Array) -> Array:
    """On the vehicle's axes, over the step before each row."""
    turns = inverse(rotations[:-1]) @ rotations[1:]
    sines = 0.5 * (turns - inverse(turns))[:, (2, 0, 1), (1, 2, 0)]
    angles = np.arctan2(np.linalg.norm(sines, axis=1), 0.5 * (np.trace(turns, axis1=1, axis2=2) - 1.0))
    return np.vstack((np.zeros(3), sines / (np.maximum(np.sinc(angles / np.pi), 1e-9) * steps_s)[:, None]))
