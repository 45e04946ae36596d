"""Attitude at rest: the closed forms, and the aligner that chooses among them."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ins_aided.alignment import at_rest
from ins_aided.alignment.aligner import Aligner
from ins_aided.evaluation.offline import steps
from ins_aided.geometry.earth import EARTH_RATE_RAD_S, Geodetic
from ins_aided.geometry.magnetic_model import EarthField
from ins_aided.geometry.rotations import euler_from_matrix
from ins_aided.navigator import Navigator
from ins_aided.recordings.drive_folder import read_drive
from ins_aided.sensors.epochs import EpochCutter
from ins_aided.sensors.samples import NS_PER_S, Fix, ImuSamples, MagneticField, Standstill
from ins_aided.settings import Settings
from ins_aided.settings.files import changed
from ins_aided.strapdown.mechanisation import enu_from_nav_of

GRAVITY = np.array((0.0, 0.0, 9.8))
# Every way to lay a box on a table, which includes level and all the half turns, and then any attitude.
ATTITUDES = [*Rotation.create_group("O").as_matrix(), *Rotation.random(40, random_state=1).as_matrix()]
SEATTLE = Geodetic(math.radians(47.6), math.radians(-122.3), 50.0)
NORTH = Rotation.from_euler("z", 90, degrees=True).as_matrix()


def field_enu(declination_deg, dip_deg, strength_t=50e-6):
    declination, dip = np.radians((declination_deg, dip_deg))
    return strength_t * np.array((np.cos(dip) * np.sin(declination), np.cos(dip) * np.cos(declination), -np.sin(dip)))


def degrees_between(a, b):
    return math.degrees(Rotation.from_matrix(a @ b.T).magnitude())


def yaw_deg(alignment):
    return math.degrees(euler_from_matrix(alignment.enu_from_body)[2])


def offers(field_t=None, fixes=(), rate=(0.003, 0.0, 0.0), seconds=4, fixes_late_s=0.0, **values):
    """What the aligner makes of a level IMU at rest."""
    aligner = Aligner(changed(Settings(), values))
    stamps_ns = np.arange(20 * seconds + 1) * (NS_PER_S // 20)
    imu = ImuSamples(stamps_ns, np.tile(rate, (len(stamps_ns), 1)), np.tile(GRAVITY, (len(stamps_ns), 1)))
    waiting, alignments = list(fixes), []
    for epoch in EpochCutter(20).cut(imu):
        while waiting and waiting[0].stamp_ns + fixes_late_s * NS_PER_S <= epoch.end_ns:
            aligner.add(waiting.pop(0))
        aligner.add(Standstill(epoch.end_ns))
        if field_t is not None:
            aligner.add(MagneticField(epoch.end_ns, field_t))
        alignments.append(aligner.step(epoch))
    return aligner, list(filter(None, alignments))


def fix_at(seconds, place=SEATTLE):
    return Fix(round(seconds * NS_PER_S), place, np.ones(3))


@pytest.mark.parametrize(("declination_deg", "dip_deg"), [(0, 0), (0, 64), (-21, -38), (170, 80)])
def test_exact_vectors_give_the_exact_attitude(declination_deg, dip_deg):
    declination, dip = np.radians((declination_deg, dip_deg))
    for truth in ATTITUDES:
        force, field = GRAVITY @ truth, field_enu(declination_deg, dip_deg) @ truth
        assert degrees_between(at_rest.saam(force, field, declination), truth) < 1e-6
        assert degrees_between(at_rest.quest(force, field, declination, dip), truth) < 1e-6
        assert degrees_between(at_rest.quest(force, field, declination), truth) < 1e-6
        assert at_rest.level(force) @ force == pytest.approx(GRAVITY)


def test_faulty_vectors_give_what_scipy_does():
    rng = np.random.default_rng(2)
    model = np.array((GRAVITY / 9.8, field_enu(12, 55, 1.0)))
    for truth, weight in zip(ATTITUDES, itertools.cycle((0.1, 0.25, 0.5, 0.9))):
        seen = model @ truth + rng.normal(0.0, 0.05, (2, 3))
        seen /= np.linalg.norm(seen, axis=1, keepdims=True)
        optimal = Rotation.align_vectors(model, seen, (1.0 - weight, weight))[0].as_matrix()
        assert degrees_between(at_rest.quest(*seen, *np.radians((12, 55)), weight), optimal) < 1e-6
        gravity_first = Rotation.align_vectors(model, seen, (1.0, 1e-6))[0].as_matrix()
        assert degrees_between(at_rest.saam(*seen, math.radians(12)), gravity_first) < 1e-3


def test_a_magnetic_error_tilts_quest_and_not_saam():
    for truth in ATTITUDES[::8]:
        force, field = GRAVITY @ truth, field_enu(0, 56) @ truth
        tilts = [
            math.degrees(math.asin(math.hypot(*(found @ force)[:2]) / 9.8))
            for found in (at_rest.quest(force, field, 0.0, math.radians(64)), at_rest.saam(force, field, 0.0))
        ]
        assert tilts == [pytest.approx(0.25 * 8, abs=0.01), pytest.approx(0.0, abs=1e-9)]


@pytest.mark.parametrize("method", ["saam", "quest"])
def test_with_an_east_declination_the_needle_points_east_of_north(method):
    aligner, alignments = offers(field_enu(90, 60), **{"mag.declination_deg": 10, "alignment.method": method})
    assert aligner.method == method
    assert yaw_deg(alignments[-1]) == pytest.approx(80.0)  # the body's x lies along the needle


@pytest.mark.parametrize("latitude_deg", [-60, 0, 44])
def test_the_gyrocompass_finds_north_at_every_attitude(latitude_deg):
    rate_enu = field_enu(0, -latitude_deg, EARTH_RATE_RAD_S)
    for truth in ATTITUDES:
        assert degrees_between(at_rest.gyrocompass(GRAVITY @ truth, rate_enu @ truth), truth) < 1e-6


@pytest.mark.parametrize(
    ("rate", "method"),
    [
        (field_enu(0, -47.6, EARTH_RATE_RAD_S) @ NORTH, "gyrocompass"),
        (field_enu(0, 47.6, EARTH_RATE_RAD_S), "levelling"),  # as strong as the Earth's, for the other hemisphere
        (np.zeros(3), "levelling"),  # a driver that removes the bias
        (np.array((0.003, 0.001, 0.0)), "levelling"),
    ],
)
def test_the_gyrocompass_is_used_only_when_the_gyros_show_the_earth(rate, method):
    aligner, alignments = offers(rate=rate, fixes=[fix_at(0.5)], seconds=25)
    assert aligner.method == method
    assert alignments[-1].has_heading == (method == "gyrocompass")
    assert yaw_deg(alignments[-1]) == pytest.approx(90.0 if method == "gyrocompass" else 0.0)


def test_a_tactical_imu_finds_north_in_a_parked_car(drives):
    recording = read_drive(drives / "kingston_urban")
    navigator, alignments = Navigator(Settings()), []
    step = navigator.aligner.step
    navigator.aligner.step = lambda epoch: alignments.append(step(epoch)) or alignments[-1]
    estimates = [estimate for _, estimate in steps(navigator, replace(recording, imu=recording.imu[:5000]))]
    assert navigator.aligner.method == "gyrocompass"
    assert yaw_deg(list(filter(None, alignments))[-1]) == pytest.approx(-109.7, abs=3.0)
    taken = next(estimate for estimate in estimates if estimate and estimate.heading_known)
    enu_from_body = enu_from_nav_of(taken.nav) @ taken.nav_from_body
    assert math.degrees(euler_from_matrix(enu_from_body)[2]) == pytest.approx(-109.7, abs=3.0)


def test_the_sigmas_follow_from_the_settings_and_the_dip():
    values = {"imu.accel_bias_sigma": 0.2, "zupt.accel_threshold": 1e-4, "mag.heading_sigma_deg": 2}
    alignment = offers(field_enu(0, 70), **values)[1][-1]
    tilt = 0.2 / 9.8
    assert alignment.tilt_sigma_rad == pytest.approx(tilt, rel=1e-3)
    expected = math.hypot(math.radians(2), tilt * math.tan(math.radians(70)))
    assert alignment.heading_sigma_rad == pytest.approx(expected, rel=1e-3)


def test_quest_owns_up_to_the_tilt_that_a_wrong_dip_gives_it():
    values = {"alignment.method": "quest", "mag.inclination_deg": 64, "mag.heading_sigma_deg": 1}
    alignment = offers(field_enu(0, 52), **values)[1][-1]
    tilt = math.acos(alignment.enu_from_body[2, 2])
    assert math.degrees(tilt) == pytest.approx(3.0, abs=0.05)
    assert tilt < alignment.tilt_sigma_rad < 1.2 * tilt


@pytest.mark.parametrize("method", ["saam", "quest"])
def test_a_magnet_leaves_the_level_and_is_refused(method):
    aligner, alignments = offers(field_enu(0, 64) + np.array((90e-6, 0, 0)), **{"alignment.method": method})
    assert not alignments[-1].has_heading
    assert alignments[-1].enu_from_body == pytest.approx(np.eye(3))
    assert "iron nearby" in aligner.remark


@pytest.mark.parametrize(
    ("field_t", "cause"),
    [
        (field_enu(0, 64, 50.0), "imu.mag_unit"),
        (np.zeros(3), "0 µT"),
        (field_enu(0, 64, 35e-6), "where the Earth's is 50"),
        (field_enu(0, -64), "axes"),
        (field_enu(0, 83), "vertical"),
    ],
)
def test_a_field_that_is_not_the_earths_is_named(field_t, cause):
    assert cause in at_rest.magnetic_objection(GRAVITY, field_t, EarthField(0.0, math.radians(64), 50e-6))


class TestWithTheWorldMagneticModel:
    """In Seattle the field is 53 µT, 15° east of north, and dips by 69°."""

    FIELD_T = field_enu(15, 69, 53e-6) @ NORTH

    @pytest.fixture(autouse=True)
    def _library(self):
        pytest.importorskip("pygeomag")

    @pytest.mark.parametrize("late_s", [-5.0, 0.0, 0.25])
    def test_a_fix_counts_from_its_stamp_whenever_it_arrives(self, late_s):
        alignments = offers(self.FIELD_T, [fix_at(2.9)], fixes_late_s=late_s)[1]
        assert [yaw_deg(alignment) for alignment in alignments] == pytest.approx([105, 105, 90], abs=0.5)

    def test_the_place_outlasts_the_fix(self):
        assert yaw_deg(offers(self.FIELD_T, [fix_at(0.5)], seconds=25)[1][-1]) == pytest.approx(90, abs=0.5)

    def test_the_datum_gives_the_place(self):
        assert yaw_deg(offers(self.FIELD_T, datum=[47.6, -122.3, 0])[1][0]) == pytest.approx(90, abs=0.5)

    def test_a_field_too_weak_for_the_place_is_refused(self):
        assert offers(0.6 * self.FIELD_T)[1][-1].has_heading
        assert not offers(0.6 * self.FIELD_T, [fix_at(0.5)])[1][-1].has_heading
