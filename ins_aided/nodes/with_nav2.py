"""Launch actions that start these nodes beside Nav2, each side with its own parameters."""

from pathlib import Path

from ament_index_python.packages import get_package_share_path
from launch import Action, LaunchContext
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

from ins_aided.nodes.parameter_files import laid_over


def ins_aided_and_nav2(ins_file: Path, nav2_changes: Path, *nav2_launch_files: str) -> list[Action]:
    """`nav2_changes` is laid over Nav2's parameters, and the launch files are nav2_bringup's."""

    def nav2(context: LaunchContext) -> list[Action]:
        base = LaunchConfiguration("params_file", default="").perform(context)
        stock = get_package_share_path("nav2_bringup") / "params" / "nav2_params.yaml"
        params_file = laid_over(base or str(stock), str(nav2_changes))
        return [_included("nav2_bringup", name, params_file=params_file) for name in nav2_launch_files]

    return [
        DeclareLaunchArgument("ins_params_file", default_value=str(ins_file), description="Laid over the preset."),
        DeclareLaunchArgument("nav2", default_value="true", description="Start Nav2 too, with params_file if given."),
        _included("ins_aided", "ins_aided.launch.py"),
        OpaqueFunction(function=nav2, condition=IfCondition(LaunchConfiguration("nav2"))),
    ]


def _included(package: str, name: str, **arguments: str) -> Action:
    source = PythonLaunchDescriptionSource(str(get_package_share_path(package) / "launch" / name))
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())
