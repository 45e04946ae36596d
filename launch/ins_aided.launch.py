"""Starts the five nodes. `ros2 launch ins_aided ins_aided.launch.py --show-args` lists the arguments."""

from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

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
    "wheel_topic": ("wheel/odometry", "Wheel speed (nav_msgs/Odometry)."),
}


def path_of(context: LaunchContext, argument: str) -> Path:
    # The shell leaves a tilde after `:=` alone.
    return Path(LaunchConfiguration(argument).perform(context)).expanduser().absolute()


def nodes(context: LaunchContext) -> list[Node]:
    clock = {"use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)}
    namespace, params_file = LaunchConfiguration("namespace"), path_of(context, "params_file")
    # launch_ros would only warn, and the nodes would then navigate with the wrong settings.
    if not params_file.is_file():
        raise FileNotFoundError(f"params_file: there is no file {params_file}; give the path of a YAML file")
    parameters = [str(params_file), clock]
    # Left out when empty, so that the parameter file can name one.
    if LaunchConfiguration("calibration_file").perform(context):
        calibration_file = path_of(context, "calibration_file")
        if not calibration_file.parent.is_dir():  # the file itself does not exist until it is first saved
            raise FileNotFoundError(f"calibration_file: there is no folder {calibration_file.parent}; make it")
        parameters.append({"calibration_file": ParameterValue(str(calibration_file), value_type=str)})
    remappings = [(topic, LaunchConfiguration(argument)) for argument, (topic, _) in INPUTS.items()]
    tf = OWN_TF if IfCondition(LaunchConfiguration("namespaced_tf")).evaluate(context) else []
    executables = (ALL_NODES,) if IfCondition(LaunchConfiguration("one_process")).evaluate(context) else NODES
    # The nodes name themselves: a name given here would rename all five of one process alike.
    ours = [
        Node(
            package=PACKAGE,
            executable=executable,
            namespace=namespace,
            parameters=parameters,
            remappings=remappings + tf,
            output="screen",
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
    car_preset = PathJoinSubstitution([FindPackageShare(PACKAGE), "config", "car.yaml"])
    arguments = [
        ("params_file", car_preset, "ROS parameter file for all five nodes."),
        ("calibration_file", "", "Read at the start if it exists; written by ins/save_calibration."),
        ("namespace", "", "Namespace of the nodes and their topics."),
        ("namespaced_tf", "false", "Put /tf and /tf_static into the namespace too, as Nav2 does."),
        ("one_process", "false", "Run the five nodes in one process."),
        ("rviz", "false", "Open rviz2."),
        ("use_sim_time", "false", "Take the time from /clock, as when playing a bag."),
        *((argument, topic, description) for argument, (topic, description) in INPUTS.items()),
    ]
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value=default, description=text)
                for name, default, text in arguments
            ),
            OpaqueFunction(function=nodes),
        ]
    )
