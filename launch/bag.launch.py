"""Plays a bag to the five nodes on its own clock. It also takes the arguments of ins_aided.launch.py."""

import re
from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

RECORDED = (
    "odometry/filtered", "odometry/local", "gps/filtered", "ins/datum", "ins/bias", "ins/stationary", "ins/trusted",
)  # fmt: skip
# With these, what a bag may hold from the robot's own run. Played as they are, they would mix with this run's.
INTERNAL = (
    "ins/imu", "ins/mag", "ins/zupt", "ins/alignment", "ins/at_rest", "ins/odom_anchor", "ins/reset", "ins/wheels",
    "ins/odometry_3d", "ins/faults",
)  # fmt: skip
VISUAL = ("ins/path", "ins/markers")


def has_own_clock(bag: Path) -> bool:
    """As one from a simulator does. With the player's clock as well, time would jump between the two."""
    metadata = bag / "metadata.yaml"
    return metadata.is_file() and re.search(r"name: /clock$", metadata.read_text("utf-8"), re.MULTILINE) is not None


def playback(context: LaunchContext) -> list[Action]:
    def text(argument: str) -> str:
        return LaunchConfiguration(argument).perform(context)

    def chosen(argument: str) -> bool:
        return IfCondition(LaunchConfiguration(argument)).evaluate(context)

    bag = Path(text("bag")).expanduser().absolute()
    if not bag.exists():
        raise FileNotFoundError(f"bag: there is no {bag}; give the folder of a rosbag2")
    prefix = f"/{text('namespace').strip('/')}".rstrip("/")
    tf = f"{prefix}/tf" if chosen("namespaced_tf") else "/tf"
    aside = [f"{prefix}/{topic}" for topic in RECORDED + INTERNAL + VISUAL] + ["/diagnostics"]
    aside += [] if chosen("bag_tf") else [tf]
    play = ["ros2", "bag", "play", str(bag), "--rate", text("rate"), "--delay", text("delay")]
    play += [] if has_own_clock(bag) else ["--clock", "40"]
    play += ["--disable-keyboard-controls", *["--loop"] * chosen("loop")]
    play += ["--remap", *(f"{topic}:=/recorded{topic}" for topic in aside)]
    ends = [] if chosen("rviz") else [Shutdown(reason="the bag has ended")]
    actions: list[Action] = [ExecuteProcess(cmd=play, name="bag_play", output="screen", on_exit=ends)]
    if text("record"):
        out = Path(text("record")).expanduser().absolute()
        if out.exists():
            raise FileExistsError(f"record: {out} exists; name a new folder")
        topics = [*(f"{prefix}/{topic}" for topic in RECORDED), tf, f"{tf}_static", "/diagnostics"]
        # A pattern, because Humble and Jazzy take a list of topics in different ways.
        record = ["ros2", "bag", "record", "--use-sim-time", "--output", str(out), "--regex", f"^({'|'.join(topics)})$"]
        actions.append(ExecuteProcess(cmd=record, name="bag_record", output="screen"))
    return actions


def generate_launch_description() -> LaunchDescription:
    arguments = [
        ("rate", "1.0", "Times real time."),
        ("loop", "false", "Play it again and again; the nodes start over each time."),
        ("delay", "5.0", "Seconds for the nodes to come up before the first message."),
        ("record", "", "A new folder in which to record the outputs."),
        ("bag_tf", "false", "Play the bag's /tf too, which must then not hold what these nodes broadcast."),
    ]
    nodes = PythonLaunchDescriptionSource(str(Path(__file__).with_name("ins_aided.launch.py")))
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The folder of a rosbag2."),
            *(DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in arguments),
            IncludeLaunchDescription(nodes, launch_arguments=[("use_sim_time", "true")]),
            OpaqueFunction(function=playback),
        ]
    )
