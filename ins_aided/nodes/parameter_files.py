"""Which parameter files the launch gives the nodes. It needs no ROS."""

import difflib
import tempfile
from pathlib import Path
from typing import Any

import yaml

from ins_aided.errors import InputError, suggest
from ins_aided.presets import preset_folder
from ins_aided.settings import Settings, flatten
from ins_aided.settings.files import read_parameters


def parameter_files(presets: str, own_file: str, shared_file: str) -> tuple[list[Path], list[str]]:
    """The files, each laid over those before it, and warnings.

    Launch arguments are inherited, so `shared_file`, from params_file, may be the one that was meant for Nav2.
    """
    known = {path.stem: path for path in sorted(preset_folder().glob("*.yaml"))}
    names = [name.strip().removesuffix(".yaml") for name in presets.split(",") if name.strip()]
    for name in names:
        if name not in known:
            raise InputError(f"preset: the choices are {', '.join(known)}, not '{name}'{suggest(name, known)}")
    files = [known[name] for name in names]
    if not own_file and not shared_file:
        return files, []
    argument, path = "ins_params_file" if own_file else "params_file", _found(own_file or shared_file)
    if not path.is_file():  # launch_ros would only warn, and the nodes would navigate with the wrong settings
        raise InputError(f"{argument}: there is no file {path}; give the path of a YAML file, or preset:=NAME")
    if _holds_settings(path):
        return [*files, path], []
    instead = f"the preset {presets}" if files else "the defaults, which are for a car"
    mend = "put them under '/**:' and then 'ros__parameters:'" if own_file else "give yours as ins_params_file"
    return files, [f"{argument}: {path} holds no settings for ins_aided, so it runs on {instead}; {mend}"]


def laid_over(base: str, changes: str) -> str:
    """A temporary file with both, for a launch that takes only one, as Nav2's does."""

    def merged(old: Any, new: Any) -> Any:
        if not isinstance(old, dict) or not isinstance(new, dict):
            return new
        return old | {key: merged(old.get(key), value) for key, value in new.items()}

    documents = (yaml.safe_load(Path(name).expanduser().read_text("utf-8")) for name in (base, changes))
    with tempfile.NamedTemporaryFile("w", prefix="ins_aided_", suffix=".yaml", delete=False) as file:
        yaml.safe_dump(merged(*documents), file)
    return file.name


def _found(name: str) -> Path:
    """config/NAME.yaml means the installed preset, unless there is such a file here."""
    path = Path(name).expanduser()  # the shell leaves a tilde after `:=` alone
    installed = preset_folder().parent / path
    return installed if not path.is_file() and installed.is_file() else path.absolute()


def _holds_settings(path: Path) -> bool:
    """A file that is faulty or misspelt does, so that the nodes name the fault."""
    try:
        given = read_parameters(path)
    except InputError as error:
        return "no settings for these nodes" not in str(error)
    known = [name for name, _, _ in flatten(Settings())]
    return any(difflib.get_close_matches(name, known, cutoff=0.85) for name in given)
