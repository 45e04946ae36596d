"""Imports point one way, and ROS stays in the nodes and their player."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "ins_aided"
# Each may import those before it.
LAYERS = [
    "errors", "kernels", "presets", "settings", "geometry", "sensors", "alignment", "strapdown", "stationarity",
    "fusion", "navigator", "calibration", "recordings", "simulation", "evaluation", "nodes", "replay", "cli",
    "__main__", "__init__",
]  # fmt: skip


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", sorted(path.stem for path in PACKAGE.iterdir() if path.stem != "__pycache__"))
def test_a_layer_imports_only_what_lies_before_it(layer):
    for path in [*PACKAGE.glob(f"{layer}/**/*.py"), *PACKAGE.glob(f"{layer}.py")]:
        for top, *rest in imports_of(path):
            if top == "ins_aided":
                assert LAYERS.index(rest[0]) <= LAYERS.index(layer), f"{path} imports {rest[0]}"
            is_ros = top in ("rclpy", "tf2_ros", "launch") or top.endswith(("_msgs", "_srvs", "_interfaces"))
            assert layer in ("nodes", "replay") or not is_ros, f"{path} imports {top}"
