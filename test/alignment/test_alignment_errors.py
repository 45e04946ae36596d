"""The error analysis of alignment, and the align command."""

import csv
import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ins_aided.alignment import at_rest
from ins_aided.alignment.error_analysis import magnetic_budget, sensitivity, split_error, total_sigmas
from ins_aided.cli.main import main
from ins_aided.recordings.drive_folder import write_drive
from ins_aided.settings import Settings
from ins_aided.settings.files import changed
from ins_aided.simulation import Imu, Leg, Magnetometer, Scenario, Start, simulate


def scene(truth, declination, dip):
    field_enu = np.array((np.cos(dip) * np.sin(declination), np.cos(dip) * np.cos(declination), -np.sin(dip)))
    return 9.8 * truth[2], 50e-6 * field_enu @ truth


def error_of(found, truth):
    return Rotation.from_matrix(found @ truth.T).as_rotvec()


def table_of(tmp_path, *words):
    assert main(["align", *map(str, words), "--out", str(tmp_path / "out")]) == 0
    with (tmp_path / "out" / "alignment.csv").open() as stream:
        return {row.pop("method"): {k: float(v or "nan") for k, v in row.items()} for row in csv.DictReader(stream)}


@pytest.mark.parametrize("method", ["levelling", "saam", "quest", "gyrocompass"])
def test_predicted_errors_match_numerical_ones_at_random_attitudes(method):
    rng = np.random.default_rng(3)
    for truth in Rotation.random(100, random_state=4).as_matrix():
        declination, dip = rng.uniform(-3.0, 3.0) * (method != "gyrocompass"), rng.uniform(-1.3, 1.3)
        weight = rng.uniform(0.05, 0.9) * (method == "quest")
        force, pointer = scene(truth, declination, dip)
        errors = rng.normal(0.0, 1e-5, 3), rng.normal(0.0, 5e-11, 3), *rng.normal(0.0, 1e-6, 2)
        seen = force + errors[0], pointer + errors[1]
        effect = sensitivity(truth, force, None if method == "levelling" else pointer, weight)
        predicted = effect.force @ errors[0] + effect.pointer @ errors[1]
        if method == "levelling":
            up_enu = truth @ at_rest.level(seen[0])[2]
            numerical = np.cross(up_enu, (0.0, 0.0, 1.0))
        elif method == "gyrocompass":
            numerical = error_of(at_rest.gyrocompass(*seen), truth)
        else:
            predicted += effect.declination * errors[2] + effect.inclination * errors[3]
            dip_and_weight = (dip + errors[3], weight) if method == "quest" else ()
            numerical = error_of(getattr(at_rest, method)(*seen, declination + errors[2], *dip_and_weight), truth)
        assert predicted == pytest.approx(numerical, abs=1e-9)


def test_the_budget_matches_the_scatter_of_many_sensors():
    rng = np.random.default_rng(5)
    settings = changed(Settings(), {"mag.heading_sigma_deg": 3.0})
    truth, dip = Rotation.from_euler("xyz", (40, -25, 110), degrees=True).as_matrix(), 1.0
    force, field = scene(truth, 0.3, dip)
    errors = []
    for _ in range(1000):
        seen = force * rng.normal(1.0, 0.02, 3) + rng.normal(0.0, 0.1, 3) + rng.normal(0.0, 0.05, 3)
        iron = rng.normal(0.0, math.radians(3.0) * 50e-6 * math.cos(dip), 3)
        errors.append(error_of(at_rest.quest(seen, field + iron, 0.3, rng.normal(dip, math.radians(0.2))), truth))
    budget = magnetic_budget(truth, force, 0.05, field, dip, settings)
    assert total_sigmas(budget) == pytest.approx(np.std(errors, axis=0), rel=0.07)


def test_the_split_tells_stretch_shear_and_rotation_apart():
    truth, turn = Rotation.random(random_state=6).as_matrix(), np.array((7e-6, -8e-6, 9e-6))
    strain = np.array(((1.0, 6.0, 5.0), (6.0, 2.0, 4.0), (5.0, 4.0, 3.0))) * 1e-6
    split = split_error((np.eye(3) + strain) @ Rotation.from_rotvec(turn).as_matrix() @ truth, truth)
    assert np.ravel(split) == pytest.approx(np.r_[np.arange(1, 7) * 1e-6, turn], abs=1e-9)


def test_table_1_of_the_paper():
    pytest.importorskip("pygeomag")
    paper = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "alignment_paper.py"))
    for method, ours in paper["errors_deg"]().items():
        assert ours["predicted"] == pytest.approx(paper["PAPER_DEG"][method], abs=0.06)
        assert ours["solved"] == pytest.approx(paper["PAPER_DEG"][method], abs=0.06)


@pytest.mark.parametrize("name", ["broad_05_rotations", "broad_33_magnet"])
def test_broad_aligns_to_its_optical_reference(data, tmp_path, name):
    table = table_of(tmp_path, data / "attitude" / f"{name}.csv.gz")
    for method in ("levelling", "quest", "saam"):
        assert math.hypot(table[method]["error_e"], table[method]["error_n"]) < 0.3
    assert abs(table["saam"]["error_u"]) < 1.5 and abs(table["quest"]["error_u"]) < 1.5
    assert math.isnan(table["gyrocompass"]["yaw"]) and math.isnan(table["levelling"]["yaw"])


@pytest.fixture
def drive(tmp_path):
    scenario = Scenario(
        [Leg(4, speed_m_s=0), Leg(6), Leg(3, speed_m_s=5, turn_deg=40)],
        Start(yaw_deg=30, speed_m_s=5),
        imu=Imu(rate_hz=50, mounting_rpy_deg=(180, 0, 90), road_accel_m_s2=1.0),
        magnetometer=Magnetometer(declination_deg=-12, inclination_deg=64),
    )
    simulated = simulate(scenario)
    write_drive(tmp_path / "drive", simulated.recording, simulated.reference)
    return tmp_path / "drive"


def test_align_finds_the_stop_and_applies_mounting_and_declination(drive, tmp_path):
    values = ("imu.mounting_rpy_deg=[180,0,90]", "mag.declination_deg=-12", "mag.inclination_deg=60")
    table = table_of(tmp_path, drive, *(f"--set={value}" for value in values), "--from=4.5", "--to=9.5")
    assert table["saam"]["yaw"] == pytest.approx(30.0, abs=0.05)
    assert table["gyrocompass"]["error_u"] == pytest.approx(0.0, abs=0.05)
    assert math.hypot(table["quest"]["error_e"], table["quest"]["error_n"]) == pytest.approx(1.0, abs=0.02)
    table = table_of(tmp_path, drive, *(f"--set={value}" for value in values), "--reference", 0, 0, 28)
    assert table["saam"]["error_u"] == pytest.approx(2.0, abs=0.2)


def test_align_warns_of_motion(drive, capsys):
    assert main(["align", str(drive), "--from", "8"]) == 0
    assert "all methods assume rest" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--from=50"], "between 0 and 13.0 s"),
        (["--from=5", "--to=4"], "no part of"),
        (["--to=nan"], "no part of"),
        (["--from=5", "--to=5.01"], "choose more"),
        (["--set=imu.accel_unit=g"], "imu.accel_unit"),
        (["--reference", "0", "nan", "0"], "finite"),
    ],
)
def test_align_refuses_bad_input(drive, tmp_path, capsys, words, cause):
    assert main(["align", str(drive), "--out", str(tmp_path / "out"), *words]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
