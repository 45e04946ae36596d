"""Where the parameter presets are, found without ROS so that the offline commands can use them too."""

from pathlib import Path

from ins_aided.errors import InputError


def preset_folder() -> Path:
    """The folder of the parameter files that come with the package, such as ``car.yaml``."""
    # Resolving leads from a `colcon build --symlink-install` back to the checkout.
    package = Path(__file__).resolve().parent
    checkout = package.parent
    if (checkout / "package.xml").is_file() and (checkout / "config").is_dir():
        return checkout / "config"
    # Installers put share/ under their prefix, which lies above the package at a depth that varies with the
    # platform. It need not be sys.prefix: that is wrong for colcon and for `pip install --user`.
    for prefix in package.parents:
        folder = prefix / "share" / "ins_aided" / "config"
        if folder.is_dir():
            return folder
    raise InputError(f"the presets are missing: no share/ins_aided/config above {package}; reinstall ins_aided")
