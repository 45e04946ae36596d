"""Packaging for colcon and pip.

The metadata stays out of pyproject.toml: with a [project] table there, `colcon test` runs nothing and reports success.
"""

import sys
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

NAME = "ins_aided"
NODES = ("imu_bridge", "coarse_alignment", "strapdown_ins", "zupt_detector", "ekf_fusion", "all_nodes")
ROOT = Path(__file__).parent
MANIFEST = ElementTree.parse(ROOT / "package.xml")


def files(pattern: str) -> list[str]:
    """The matching files as relative paths, the only kind colcon accepts."""
    return sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob(pattern))


data_files = [
    ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
    (f"share/{NAME}", ["package.xml"]),
    (f"share/{NAME}/config", files("config/*.*")),
    (f"share/{NAME}/launch", files("launch/*.launch.py")),
    (f"share/{NAME}/examples", files("examples/*.*")),
]
# colcon puts every entry point in lib/ins_aided (see setup.cfg), which is not on PATH, so the command needs a
# forwarder in bin/. A wheel must not carry it: pip writes the entry point itself to that very place.
if not {"bdist_wheel", "editable_wheel"}.intersection(sys.argv):
    data_files.append(("bin", ["resource/ins-aided"]))

setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer=MANIFEST.findtext("maintainer"),
    maintainer_email=MANIFEST.find("maintainer").get("email"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={f"{NAME}.simulation": ["scenarios/*.yaml"]},
    data_files=data_files,
    zip_safe=False,
    install_requires=["numpy", "PyYAML", "pynmea2", "pyserial"],
    extras_require={
        "fast": ["numba", "scipy"],
        "bags": ["rosbags>=0.11.9", "apsw", "lz4", "backports.zstd; python_version < '3.14'"],
        "wmm": ["pygeomag>=1.1"],
        "plot": ["matplotlib"],
        "test": ["pytest", "pytest-xdist>=3.2", "scipy"],
        # Narrow ranges, because a new release of either checker finds new faults in unchanged code.
        "dev": ["ruff>=0.17,<0.18", "mypy>=2.5,<2.6", "types-PyYAML>=6,<7"],
    },
    entry_points={
        "console_scripts": [
            f"ins-aided={NAME}.cli.main:program",
            *(f"{node}={NAME}.nodes.main:{node}" for node in NODES),
        ],
    },
)
