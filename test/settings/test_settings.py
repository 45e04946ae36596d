import re

import pytest

from ins_aided.errors import InputError
from ins_aided.settings import Settings, flatten
from ins_aided.settings.files import changed, parameter_file_text, read_parameters

FILE = """/**:
  ros__parameters:
    map_frame: world  # 5 °C
    imu:
      gyro_unit: deg/s
      gyro_noise: 1e-3
      position_m: [0.5, 0, 1]
"""
START = "/**:\n  ros__parameters:\n    "
BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12))


def read(tmp_path, content):
    path = tmp_path / "robot.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return changed(Settings(), read_parameters(path), str(path))


FORMS = {
    **{name: FILE.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "crlf": FILE.replace("\n", "\r\n"),
    "blank rows and a title": "# Robot 7\n\n---\n" + FILE.replace("\n", "\n\n"),
    "pasted from a web page": FILE.replace("  ", "\N{NO-BREAK SPACE}" * 2),
    "no spaces in a list": FILE.replace(", ", ","),
    "a namespace": FILE.replace("/**", "/robot/imu_bridge"),
    "another node's section": FILE + "camera:\n  ros__parameters:\n    map_frame: other\n",
    "an anchor": FILE.replace("imu:", "imu: &same") + "ekf_fusion:\n  ros__parameters:\n    imu: {<<: *same}\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_settings(tmp_path, form):
    given = {"map_frame": "world", "imu.gyro_unit": "deg/s", "imu.gyro_noise": 0.001, "imu.position_m": (0.5, 0, 1)}
    assert read(tmp_path, FORMS[form]) == changed(Settings(), given) != Settings()


REFUSED = {
    "did you mean 'imu.gyro_noise'": FILE.replace("gyro_noise", "gyro_nosie"),
    "did you mean 'imu.gyro_unit'": FILE.replace("gyro_unit", "Gyro_Unit"),
    "did you mean 'deg/s'": FILE.replace("deg/s", "DEG/S"),
    "did you mean 'ekf_fusion'": FILE + "ekf_fusoin:\n  ros__parameters:\n    publish_tf: false\n",
    "must be from 0 to 1 rad/s/√Hz": FILE.replace("1e-3", "2"),
    "must be from 5 to 100 Hz": START + "filter.rate_hz: 0",
    "must be a whole number": START + "filter.rate_hz: 20.5",
    "must be true or false": START + "publish_tf: 1",
    "must be a number": FILE.replace("1e-3", ".nan"),
    "with a decimal point": FILE.replace("1e-3", "0,001"),
    "list of 3 numbers": FILE.replace(", 1]", "]"),
    "line 7: 0,5 is unclear": FILE.replace("0.5, 0,", "0,5,"),
    "does not read 045 as a decimal": START + "imu.mounting_rpy_deg: [0, 0, 045]",
    "must be the name of a frame": FILE.replace("world", "“world”"),
    "save the file as UTF-8": FILE.replace("world", "wörld").encode("cp1252"),
    "line 8: 'imu' is also on line 4": FILE + "    imu:\n      increments: true\n",
    "both with dots and nested": FILE + "    imu.gyro_noise: 0.1\n",
    "'publish_tf' is not among a node's settings": FILE + "  publish_tf: false\n",
    "ros__parameters:', indented": FILE.replace("ros__parameters", "ros_parameters"),
    "no settings for these nodes": "",
    "use spaces, not tabs": FILE.replace("    imu", "\timu"),
    "begin any title or remark with #": "Robot 7\n" + FILE,
    "not valid YAML": START + "datum: 2024-13-45",
    "limit of 256 kB": FILE + "#" * 300_000,
    "limit of 100,000 values": BOMB + START + "aids: *a12",
    "with its aliases written out": "a: &a\n  b: *a\n",
    "32 levels": "[" * 50_000,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, cause):
    with pytest.raises(InputError, match=re.escape(cause)) as refusal:
        read(tmp_path, REFUSED[cause])
    assert str(refusal.value).startswith(str(tmp_path / "robot.yaml"))


def test_every_default_is_allowed_and_reads_back(tmp_path):
    settings = changed(Settings(), {"aids": "none", "datum": [40, -105, 0.1], "recording.columns": ["t", "-"]})
    assert read(tmp_path, parameter_file_text({name: value for name, value, _ in flatten(settings)})) == settings
