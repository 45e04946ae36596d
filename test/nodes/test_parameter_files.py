"""Which parameter files a launch gives the nodes, and the examples' files."""

from pathlib import Path

import pytest
import yaml

from ins_aided.errors import InputError
from ins_aided.nodes.parameter_files import laid_over, parameter_files
from ins_aided.presets import preset_folder
from ins_aided.settings import Settings
from ins_aided.settings.files import changed, read_parameters

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
OURS, NAV2 = str(EXAMPLES / "outdoor_ins.yaml"), str(EXAMPLES / "outdoor_nav2.yaml")


def test_the_users_file_lies_over_the_presets_and_an_inherited_one_is_passed_over():
    files, warnings = parameter_files("diff_drive, mti7", OURS, NAV2)
    assert ([path.stem for path in files], warnings) == (["diff_drive", "mti7", "outdoor_ins"], [])
    assert parameter_files("", "", OURS) == ([Path(OURS)], [])
    assert parameter_files("", "", "") == ([], [])


def test_a_preset_is_found_by_its_path_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert parameter_files("", "", "config/diff_drive.yaml") == ([preset_folder() / "diff_drive.yaml"], [])


@pytest.mark.parametrize(
    ("text", "used"),
    [
        ("amcl: {ros__parameters: {alpha1: 0.2}}", False),
        ("/**: {ros__parameters: {use_sim_time: true, transform_tolerance: 0.2}}", False),
        ("/**: {ros__parameters: {two_d_mod: true}}", True),
        ("ekf_fusion: {ros__parameters: {two_d_mode: true}}\namcl: {ros__parameters: {alpha1: 0.2}}", True),
    ],
)
def test_a_file_with_nothing_for_these_nodes_is_named(tmp_path, text, used):
    (tmp_path / "nav2.yaml").write_text(text)
    files, warnings = parameter_files("", "", str(tmp_path / "nav2.yaml"))
    assert len(files) == used
    assert ["for a car; give yours as ins_params_file" in warning for warning in warnings] == [True] * (not used)


@pytest.mark.parametrize(("given", "words"), [(("diff", "", ""), "diff_drive"), (("", "no.yaml", ""), "no file")])
def test_what_does_not_exist_is_refused(given, words):
    with pytest.raises(InputError, match=words):
        parameter_files(*given)


def test_changes_are_laid_over_nav2s_parameters(tmp_path):
    (tmp_path / "base.yaml").write_text("bt_navigator: {ros__parameters: {odom_topic: /odom, global_frame: map}}")
    merged = Path(laid_over(str(tmp_path / "base.yaml"), NAV2))
    parameters = yaml.safe_load(merged.read_text())["bt_navigator"]["ros__parameters"]
    merged.unlink()
    assert parameters == {"odom_topic": "odometry/local", "global_frame": "map"}


@pytest.mark.parametrize(("name", "owns_the_map"), [("outdoor", True), ("indoor", False)])
def test_the_examples_settings_load(name, owns_the_map):
    settings = changed(Settings(), read_parameters(EXAMPLES / f"{name}_ins.yaml"))
    assert (settings.two_d_mode, settings.map.publish_tf) == (True, owns_the_map)
