"""The executables: each node alone, or all five in one process."""

import importlib
import os
import signal
import sys
from functools import partial
from typing import Any

from ins_aided.errors import InputError

BAD_INPUT = 2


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
        from rclpy.task import Future
    except ImportError as error:
        print(f"error: the nodes need ROS 2 ({error}); source it, or see docs/install.md", file=sys.stderr)
        return BAD_INPUT
    from ins_aided.nodes.executor import make_executor
    from ins_aided.nodes.relay import Relay

    nodes: list[Any] = []
    try:
        try:
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise InputError(f"bad ROS arguments or parameter file: {error}") from None
        executor, relay = make_executor(), Relay()
        for name in names:
            module = importlib.import_module(f"ins_aided.nodes.{name}")
            nodes.append(getattr(module, name.title().replace("_", ""))(relay))
            executor.add_node(nodes[-1])
        while not signals:
            # Not spin_once: entering the events executor costs more than a sample's callbacks.
            executor.spin_until_future_complete(Future(), timeout_sec=0.2)
        executor.shutdown()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):  # Python restores the fatal default as it exits
            signal.signal(number, signal.SIG_IGN)
        for node in nodes:
            node.destroy_node()
        rclpy.try_shutdown()
    return 0


imu_bridge = partial(spin, "imu_bridge")
strapdown_ins = partial(spin, "strapdown_ins")
ekf_fusion = partial(spin, "ekf_fusion")
zupt_detector = partial(spin, "zupt_detector")
coarse_alignment = partial(spin, "coarse_alignment")
# In the order in which they get each sample: the low-latency pose first, then the stages as Navigator steps them.
all_nodes = partial(spin, "imu_bridge", "strapdown_ins", "ekf_fusion", "zupt_detector", "coarse_alignment")
