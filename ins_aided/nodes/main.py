"""The executables: each node alone, or all five in one process."""

import importlib
import os
import signal
import sys
from typing import Any

from ins_aided.errors import InputError

_CLASSES = {
    "imu_bridge": "ImuBridge",
    "coarse_alignment": "CoarseAlignment",
    "strapdown_ins": "StrapdownIns",
    "zupt_detector": "ZuptDetector",
    "ekf_fusion": "EkfFusion",
}
_BAD_INPUT = 2


def imu_bridge() -> int:
    return spin("imu_bridge")


def coarse_alignment() -> int:
    return spin("coarse_alignment")


def strapdown_ins() -> int:
    return spin("strapdown_ins")


def zupt_detector() -> int:
    return spin("zupt_detector")


def ekf_fusion() -> int:
    return spin("ekf_fusion")


def all_nodes() -> int:
    return spin(*_CLASSES)


def spin(*names: str) -> int:
    # Live, the cost is in the messages. Compiling would stall a node for a minute, and threads would only wait.
    os.environ["INS_AIDED_NUMBA"] = "0"
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Ctrl-C comes twice, from the terminal and from launch. A flag takes any number, at any moment.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    try:
        import rclpy
        from rclpy.signals import SignalHandlerOptions
    except ImportError as error:
        print(f"error: the nodes need ROS 2 ({error}); source it, or see docs/install.md", file=sys.stderr)
        return _BAD_INPUT
    from ins_aided.nodes.executor import make_executor

    nodes: list[Any] = []
    try:
        try:
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise InputError(f"bad ROS arguments or parameter file: {error}") from None
        executor = make_executor()
        for name in names:
            nodes.append(getattr(importlib.import_module(f"ins_aided.nodes.{name}"), _CLASSES[name])())
            executor.add_node(nodes[-1])
        while not signals:
            executor.spin_once(timeout_sec=0.1)
        executor.shutdown()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return _BAD_INPUT
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):  # Python restores the fatal default as it exits
            signal.signal(number, signal.SIG_IGN)
        for node in nodes:
            node.destroy_node()
        rclpy.try_shutdown()
    return 0
