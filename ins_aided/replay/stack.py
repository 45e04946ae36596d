"""The five nodes as child processes, cut off from every other ROS system."""

import os
import random
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from ins_aided.errors import InputError
from ins_aided.settings import Settings, flatten
from ins_aided.settings.files import NODE_NAMES, parameter_file_text

_STOP_PATIENCE_S = 10.0


def isolate() -> None:
    """Call it before ROS starts. A recording must never reach a robot, on the network or on this computer."""
    # Domains up to 101 are safe on every system, and the low ones are those that people choose.
    taken = os.environ.get("ROS_DOMAIN_ID", "")
    os.environ["ROS_DOMAIN_ID"] = random.SystemRandom().choice([str(n) for n in range(43, 102) if str(n) != taken])
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


class Stack:
    def __init__(self, settings: Settings, namespace: str = "/") -> None:
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._scratch = tempfile.TemporaryDirectory(prefix="ins_aided_")
        self._folder = Path(self._scratch.name)
        parameters = self._folder / "parameters.yaml"
        defaults = {name: value for name, value, _ in flatten(Settings())}
        values = {name: value for name, value, _ in flatten(settings) if value != defaults[name]}
        parameters.write_text(parameter_file_text(values | {"use_sim_time": False}), encoding="utf-8")
        self._arguments = ["--ros-args", "--params-file", str(parameters), "-r", f"__ns:={namespace}"]

    def __enter__(self) -> "Stack":
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes.values():
            process.send_signal(signal.SIGINT)
        for process in self.processes.values():
            try:
                process.wait(_STOP_PATIENCE_S)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        self._scratch.cleanup()

    def start(self, *names: str, extra: tuple[str, ...] = (), through: tuple[str, ...] = ()) -> None:
        """Starts these executables, or the five nodes, with `extra` ROS arguments and `through` a wrapping command."""
        environment = {**os.environ, "ROS_LOG_DIR": str(self._folder)}
        for name in names or NODE_NAMES:
            with (self._folder / f"{name}.txt").open("ab") as log:
                command = [*through, sys.executable, "-m", "ins_aided.nodes", name, *self._arguments, *extra]
                self.processes[name] = subprocess.Popen(command, stdout=log, stderr=log, env=environment)

    def log_of(self, name: str) -> str:
        return (self._folder / f"{name}.txt").read_text(errors="replace")

    def check(self) -> None:
        for name, process in self.processes.items():
            if process.poll() is not None:
                raise InputError(f"{name} ended with status {process.returncode}: {self.log_of(name).strip()[-1500:]}")
