"""A whole replay: the five processes and the player, from start to stop."""

import os
import signal
import tempfile
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions

from ins_aided.evaluation.odom_recorder import OdomRows
from ins_aided.recordings.recording import Recording
from ins_aided.recordings.trajectory import Trajectory
from ins_aided.replay.player import Player
from ins_aided.replay.stack import Stack, isolate
from ins_aided.sensors.steady_clock import SteadyClock
from ins_aided.settings import Settings


def replay(
    recording: Recording,
    settings: Settings,
    speed: float,
    on_progress: Callable[[float], None],
    odom: OdomRows | None = None,
    clock: SteadyClock | None = None,
) -> tuple[Trajectory, dict[str, Any], list[str]]:
    """The trajectory from the nodes' topics, and the facts and warnings from their diagnostics. It fills `odom`."""
    settings = replace(
        settings,
        imu=replace(settings.imu, mounting_source="parameters"),
        device=replace(settings.device, port=""),
        calibration_file="",
        two_d_mode=False,
        map=replace(settings.map, zero_at_root=False),
    )
    isolate()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the nodes are stopped then too
    # The namespace keeps two replays apart should they draw the same domain.
    namespace = f"/replay_{os.getpid()}"
    with Stack(settings, namespace) as stack, tempfile.TemporaryDirectory() as logs:
        stack.start()
        os.environ["ROS_LOG_DIR"] = logs
        rclpy.init(args=["--ros-args", "-r", f"__ns:={namespace}"], signal_handler_options=SignalHandlerOptions.NO)
        player = Player(settings, stack.check, recording, clock)
        if odom:
            player.record_odom(odom)
        try:
            trajectory = player.play(recording, speed, on_progress)
        finally:
            player.close()
            rclpy.try_shutdown()
    return trajectory, *player.outcome(trajectory)
