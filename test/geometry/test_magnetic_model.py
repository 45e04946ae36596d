"""The expected magnetic field."""

import math
import subprocess
import sys
from datetime import datetime, timezone

import pytest

from ins_aided.geometry.earth import Geodetic
from ins_aided.geometry.magnetic_model import EarthField, expected_field, world_magnetic_model
from ins_aided.settings import Settings
from ins_aided.settings.files import changed

LONDON = Geodetic(math.radians(51.5), math.radians(-0.1), math.nan)


@pytest.fixture
def pygeomag():
    return pytest.importorskip("pygeomag")


def new_year_ns(year):
    return int(datetime(year, 1, 1, tzinfo=timezone.utc).timestamp()) * 10**9


def test_units_and_signs_are_those_of_the_library(pygeomag):
    theirs = pygeomag.GeoMag(base_year=2021).calculate(glat=-33.9, glon=151.2, alt=4.0, time=2021.5)
    ours = world_magnetic_model(Geodetic(math.radians(-33.9), math.radians(151.2), 4000.0), 2021.5)
    assert ours[:3] == pytest.approx((math.radians(theirs.d), math.radians(theirs.i), theirs.f / 1e9), rel=1e-9)


def test_the_date_comes_from_the_stamp(pygeomag):
    # The line of no declination passed London, westward, in 2019.
    before, after = (expected_field(Settings(), LONDON, new_year_ns(year)).declination_rad for year in (2012, 2026))
    assert before < math.radians(-1.0) and after > math.radians(0.8)


@pytest.mark.parametrize("stamp_ns", [0, -5 * 10**9, 400_000 * 10**9, new_year_ns(2200)])
def test_another_clock_gets_the_middle_of_the_newest_model(pygeomag, stamp_ns):
    middle = sum(pygeomag.GeoMag().life_span) / 2
    assert expected_field(Settings(), LONDON, stamp_ns) == world_magnetic_model(LONDON, middle)


@pytest.mark.parametrize("place", [(math.pi / 2, 0, 0), (-math.pi / 2, 1, 3000), (0.3, math.pi, 1e9), (0, 6.0, -1e5)])
def test_every_place_is_ordinary(pygeomag, place):
    field = expected_field(Settings(), Geodetic(*place), new_year_ns(2033))
    assert math.isfinite(field.declination_rad) and 15e-6 < field.strength_t < 70e-6


def test_settings_win(pygeomag):
    settings = changed(Settings(), {"mag.declination_deg": 7})
    model = expected_field(Settings(), LONDON, 0)
    assert expected_field(settings, LONDON, 0) == model._replace(declination_rad=math.radians(7))
    assert expected_field(changed(settings, {"mag.model": "settings"}), LONDON, 0) == EarthField(math.radians(7))
    assert expected_field(Settings(), None, 0) == EarthField()


def test_without_the_library_navigation_runs_and_says_so_once():
    script = """
import sys
sys.modules["pygeomag"] = None
from ins_aided.evaluation.offline import navigate
from ins_aided.settings import Settings
from ins_aided.simulation import Leg, Magnetometer, Scenario, simulate
run = navigate(simulate(Scenario([Leg(5)], magnetometer=Magnetometer())).recording, Settings())
print(run.navigator.fusion.estimate.status("mag").fused > 0, run.navigator.aligner.remark)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert result.stdout.startswith("True") and "pip install pygeomag" in result.stdout
    assert result.stderr.count("pip install pygeomag") == 1
