"""Short simulated drives of a slow robot, navigated with its preset."""

from dataclasses import replace

from ins_aided.evaluation.offline import navigate
from ins_aided.presets import preset_folder
from ins_aided.settings import Settings
from ins_aided.settings.files import changed, read_parameters
from ins_aided.simulation import Leg, load_scenario, simulate

_MOWER = load_scenario("mower")
MOWER = replace(
    _MOWER,
    imu=replace(_MOWER.imu, rate_hz=50, engine_hz=19, position_m=(0.0, 0.0, 0.0)),
    gnss=replace(_MOWER.gnss, antenna_m=(0.0, 0.0, 0.0)),
    outages=[],
)
LANE = [Leg(1, 0.4), Leg(14), Leg(1, 0.0), Leg(3, 0.0, 90)]  # 19 s


def mow(lanes=3, seed=0, **parts):
    return simulate(replace(MOWER, **{"legs": [Leg(6), *LANE * lanes, Leg(3)], **parts}), seed)


def robot_settings(preset="diff_drive", **values):
    given = {name.replace("__", "."): value for name, value in values.items()}
    return changed(Settings(), read_parameters(preset_folder() / f"{preset}.yaml") | given)


def run_robot(recording, preset="diff_drive", **values):
    return navigate(recording, robot_settings(preset, **values))


def during(readings, start_s, end_s, change):
    return [change(each) if start_s <= each.stamp_ns / 1e9 < end_s else each for each in readings]
