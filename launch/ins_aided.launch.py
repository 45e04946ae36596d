"""Starts the five nodes. `ros2 launch ins_aided ins_aided.launch.py --show-args` lists the arguments."""

from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.events.process import ProcessExited
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from ins_aided.nodes.main import BAD_INPUT
from ins_aided.nodes.parameter_files import parameter_files

PACKAGE = "ins_aided"
NODES = ("imu_bridge", "coarse_alignment", "strapdown_ins", "zupt_detector", "ekf_fusion")
ALL_NODES = "all_nodes"
OWN_TF = [("/tf", "tf"), ("/tf_static", "tf_static")]
# Launch argument: the topic it remaps, and what that carries.
INPUTS = {
    "imu_topic": ("imu/data_raw", "Angular rate and specific force (sensor_msgs/Imu)."),
    "mag_topic": ("imu/mag", "Magnetic field (sensor_msgs/MagneticField)."),
    "fix_topic": ("gps/fix", "GNSS position (sensor_msgs/NavSatFix)."),
    "gnss_velocity_topic": ("gps/vel", "GNSS velocity."),
    "wheel_topic": ("wheel/odometry", "The wheels (nav_msgs/Odometry, or a stamped twist)."),
    "accel_topic": ("imu/accel", "Specific force, where it comes apart from the rates (sensor_msgs/Imu)."),
    "heading_topic": ("external/heading", "A heading, as the yaw of an orientation (sensor_msgs/Imu)."),
    "pose_topic": ("external/pose", "Poses on the map, from AMCL, SLAM or markers."),
    "odometry_topic": ("external/odometry", "Visual or lidar odometry (nav_msgs/Odometry)."),
}


def stop_if_refused(event: ProcessExited, _: LaunchContext) -> Shutdown | None:
    """A node that has refused its parameters would only refuse them again."""
    return Shutdown(reason="ins_aided refused its parameters") if event.returncode == BAD_INPUT else None


def nodes(context: LaunchContext) -> list[Node]:
    def text(argument: str) -> str:
        return LaunchConfiguration(argument).perform(context)

    def chosen(argument: str) -> bool:
        return IfCondition(LaunchConfiguration(argument)).evaluate(context)

    clock = {"use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)}
    namespace = LaunchConfiguration("namespace")
    files, warnings = parameter_files(text("preset"), text("ins_params_file"), text("params_file"))
    for warning in warnings:
        get_logger(PACKAGE).warning(warning)
    parameters = [*map(str, files), clock]
    # Left out when empty, so that the parameter file can name one.
    if text("calibration_file"):
        calibration_file = Path(text("calibration_file")).expanduser().absolute()
        if not calibration_file.parent.is_dir():  # the file itself does not exist until it is first saved
            raise FileNotFoundError(f"calibration_file: there is no folder {calibration_file.parent}; make it")
        parameters.append({"calibration_file": ParameterValue(str(calibration_file), value_type=str)})
    remappings = [(topic, LaunchConfiguration(argument)) for argument, (topic, _) in INPUTS.items()]
    tf = OWN_TF if chosen("namespaced_tf") else []
    executables = (ALL_NODES,) if chosen("one_process") else NODES
    # The nodes name themselves: a name given here would rename all five of one process alike.
    ours = [
        Node(
            package=PACKAGE,
            executable=executable,
            namespace=namespace,
            parameters=parameters,
            remappings=remappings + tf,
            output="screen",
            respawn=chosen("respawn"),
            respawn_delay=1.0,
            on_exit=stop_if_refused,
        )
        for executable in executables
    ]
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace,
        arguments=["-d", PathJoinSubstitution([FindPackageShare(PACKAGE), "config", "ins_aided.rviz"])],
        parameters=[clock],
        remappings=tf,
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    return [*ours, rviz]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        ("preset", "", "car, diff_drive, omni or free, and after a comma an IMU's. Empty: car."),
        ("ins_params_file", "", "ROS parameter file for all five nodes, laid over the preset."),
        ("calibration_file", "", "Read at the start if it exists; written by ins/save_calibration."),
        ("namespace", "", "Namespace of the nodes and their topics."),
        ("namespaced_tf", "false", "Put /tf and /tf_static into the namespace too, as Nav2 does."),
        ("one_process", "false", "Run the five nodes in one process."),
        ("respawn", "true", "Restart a node that dies."),
        ("rviz", "false", "Open rviz2."),
        ("use_sim_time", "false", "Take the time from /clock, as when playing a bag."),
        *((argument, topic, description) for argument, (topic, description) in INPUTS.items()),
    ]
    shared = DeclareLaunchArgument("params_file", default_value="", description="Used if ins_params_file is empty.")
    return LaunchDescription(
        [
            *(DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in arguments),
            # In a group, or a Nav2 that is included after this would take our default for its own params_file.
            GroupAction([shared, OpaqueFunction(function=nodes)]),
        ]
    )
