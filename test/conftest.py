"""Fixtures that every test may use."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[1]
# Before numpy loads. The matrices are small, and the other cores belong to the other workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


class _WithoutRos(pytest.Module):
    def collect(self):
        pytest.skip("ROS 2 is not installed; `make test` sets it up")


def pytest_pycollect_makemodule(module_path, parent):
    """The node tests skip without ROS 2, unless it is required: then their imports fail."""
    optional = os.environ.get("INS_AIDED_REQUIRE_ROS") != "1"
    if module_path.name.startswith("test_nodes_") and optional and not (find_spec("rclpy") and find_spec("tf2_msgs")):
        return _WithoutRos.from_parent(parent, path=module_path)
    return None


def pytest_sessionstart(session):
    """The suite as a whole pays for compiling, though none of its runs does. Without numba the command only says so.

    This comes before pytest-xdist starts its workers, which would each compile the same.
    """
    if not (hasattr(session.config, "workerinput") or session.config.option.collectonly):
        subprocess.run([sys.executable, "-m", "ins_aided", "compile"], check=False, capture_output=True)


@pytest.fixture(scope="session")
def ros(tmp_path_factory, pytestconfig):
    """rclpy, started in a domain of its own that stays on this computer."""
    from ins_aided.replay.stack import isolate

    users_domain = os.environ.get("ROS_DOMAIN_ID")
    isolate()
    if worker := getattr(pytestconfig, "workerinput", None):  # two workers must not draw the same by chance
        domains = [str(number) for number in range(43, 102) if str(number) != users_domain]
        place = int(worker["testrunuid"], 16) + int(worker["workerid"].removeprefix("gw"))
        os.environ["ROS_DOMAIN_ID"] = domains[place % len(domains)]
    os.environ["ROS_LOG_DIR"] = str(tmp_path_factory.mktemp("ros_log"))
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.try_shutdown()


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("INS_AIDED_DATA", CHECKOUT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the real recordings are not in {folder}; set INS_AIDED_DATA")
    return folder


@pytest.fixture(scope="session")
def drives(data):
    return data / "drives"
