"""The arguments that the commands share."""

import argparse
from pathlib import Path

import yaml

from ins_aided.errors import InputError, suggest
from ins_aided.presets import preset_folder
from ins_aided.settings import AIDS, Settings
from ins_aided.settings.files import changed, read_parameters, with_saved_calibration

ANY_RECORDING = "a drive folder, a bag, a CSV file or a device's log"


def add_recording(parser: argparse.ArgumentParser, text: str = f"{ANY_RECORDING}; several are merged") -> None:
    parser.add_argument("recording", type=Path, nargs="+", metavar="RECORDING", help=text)


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where the results go")


def add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        action="append",
        default=[],
        metavar="FILE",
        help="a ROS parameter file, or a preset such as car, diff_drive or free; later ones win",
    )
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="one parameter")


def add_aids(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--aids", metavar="LIST", help=f"some of {','.join(AIDS)}, or none")


def settings_from(arguments: argparse.Namespace) -> Settings:
    settings = Settings()
    for name in arguments.config:
        settings = changed(settings, read_parameters(_config_path(name)), name)
    for assignment in arguments.set:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write it as NAME=VALUE")
        try:
            # Every value stays text until its parameter reads it, since YAML takes 045 for octal and "no" for false.
            value = yaml.load(text, yaml.BaseLoader) if text else ""
        except yaml.YAMLError:
            value = text
        settings = changed(settings, {name.strip().removesuffix(":"): value}, "--set")
    if getattr(arguments, "aids", None) is not None:
        settings = changed(settings, {"aids": arguments.aids}, "--aids")
    return with_saved_calibration(settings)


def _config_path(name: str) -> Path:
    if Path(name).is_file():
        return Path(name)
    presets = {path.stem: path for path in sorted(preset_folder().glob("*.yaml"))}
    if name not in presets:
        raise InputError(f"{name}: no such file, nor one of the presets {', '.join(presets)}{suggest(name, presets)}")
    return presets[name]
