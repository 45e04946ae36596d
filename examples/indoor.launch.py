"""A robot with a lidar indoors: ins_aided for odom, slam_toolbox for the map, and Nav2.

The robot's drivers and robot_state_publisher run already. The arguments of ins_aided.launch.py apply here too.
"""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument

from ins_aided.nodes.with_nav2 import ins_aided_and_nav2

HERE = Path(__file__).parent
NAV2 = "slam_launch.py", "navigation_launch.py"  # the first starts slam_toolbox


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("preset", default_value="diff_drive"),
            DeclareLaunchArgument("imu_topic", default_value="imu"),
            DeclareLaunchArgument("wheel_topic", default_value="odom"),
            *ins_aided_and_nav2(HERE / "indoor_ins.yaml", HERE / "indoor_nav2.yaml", *NAV2),
        ]
    )
