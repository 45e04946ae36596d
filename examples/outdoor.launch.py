"""A robot with GNSS that follows GPS waypoints: ins_aided and Nav2, without a map.

The robot's drivers and robot_state_publisher run already. The arguments of ins_aided.launch.py apply here too.
"""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument

from ins_aided.nodes.with_nav2 import ins_aided_and_nav2

HERE = Path(__file__).parent


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("preset", default_value="diff_drive"),
            DeclareLaunchArgument("imu_topic", default_value="imu"),
            DeclareLaunchArgument("wheel_topic", default_value="odom"),
            DeclareLaunchArgument("fix_topic", default_value="gps/fix"),
            *ins_aided_and_nav2(HERE / "outdoor_ins.yaml", HERE / "outdoor_nav2.yaml", "navigation_launch.py"),
        ]
    )
