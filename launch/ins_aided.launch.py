"""Starts the five nodes. `ros2 launch ins_aided ins_aided.launch.py --show-args` lists the arguments."""

from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

PACKAGE = "ins_aided"
NODES = ("imu_bridge", "coarse_alignment", "strapdown_ins", "zupt_detector", "ekf_fusion")
# Launch argument: the topic it remaps, and what that carries.
INPUTS = {
    "imu_topic": ("imu/data_raw", "Angular rate and specific force (sensor_msgs/Imu)."),
    "mag_topic": ("imu/mag", "Magnetic field (sensor_msgs/MagneticField)."),
    "fix_topic": ("gps/fix", "GNSS position (sensor_msgs/NavSatFix)."),
    "gnss_velocity_topic": ("gps/vel", "GNSS velocity."),
    "wheel_topic": ("wheel/odometry", "Wheel speed (nav_msgs/Odometry)."),
}


def existing_file(context: LaunchContext, argument: str) -> str:
    """The absolute path that an argument names.

    launch_ros only warns of a missing parameter file, and the nodes would then navigate with the wrong settings.
    """
    given = LaunchConfiguration(argument).perform(context)
    # The shell leaves a tilde after `:=` alone.
    path = Path(given).expanduser().absolute()
    if not path.is_file():
        raise FileNotFoundError(f"{argument}:={given} names no file (looked for {path}); give the path of a YAML file")
    return str(path)


def nodes(context: LaunchContext) -> list[Node]:
    overrides = {"use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)}
    # Left out when empty, so that the parameter file can name one.
    if LaunchConfiguration("calibration_file").perform(context):
        overrides["calibration_file"] = ParameterValue(existing_file(context, "calibration_file"), value_type=str)
    parameters = [existing_file(context, "params_file"), overrides]
    remappings = [(topic, LaunchConfiguration(argument)) for argument, (topic, _) in INPUTS.items()]
    return [
        Node(
            package=PACKAGE,
            executable=name,
            name=name,
            namespace=LaunchConfiguration("namespace"),
            parameters=parameters,
            remappings=remappings,
            output="screen",
        )
        for name in NODES
    ]


def generate_launch_description() -> LaunchDescription:
    car_preset = PathJoinSubstitution([FindPackageShare(PACKAGE), "config", "car.yaml"])
    arguments = [
        ("params_file", car_preset, "ROS parameter file for all five nodes."),
        ("calibration_file", "", "Sensor calibration file, passed on as the parameter of that name."),
        ("namespace", "", "Namespace of the nodes and their topics."),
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
