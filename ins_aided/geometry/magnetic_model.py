"""The Earth's magnetic field at a place: from the settings, and from the World Magnetic Model where it is installed."""

import logging
import math
from functools import cache, lru_cache
from typing import Any, NamedTuple

from ins_aided.geometry.earth import Geodetic
from ins_aided.settings import Settings

_NO_LIBRARY = (
    "the magnetic declination is taken as 0: set mag.declination_deg, or for the World Magnetic Model run "
    "'pip install pygeomag'"
)
_NS_PER_YEAR = 365.2425 * 86_400e9
_FIRST_YEAR = 2010.0  # of the library's oldest model
# Extrapolating the newest model for this long still beats any fixed date; a later stamp is no Unix time.
_YEARS_BEYOND_NEWEST = 10.0


class EarthField(NamedTuple):
    """What is expected of the field. None is for what nothing tells."""

    declination_rad: float = 0.0  # east of true north
    inclination_rad: float | None = None  # below the horizon
    strength_t: float | None = None
    remark: str = ""  # why the model was wanted and not used


def expected_field(settings: Settings, place: Geodetic | None, stamp_ns: int) -> EarthField:
    """Without a place, the datum stands in. An angle that the settings give overrides the model's."""
    mag = settings.mag
    if place is None and settings.datum:
        place = Geodetic(math.radians(settings.datum[0]), math.radians(settings.datum[1]), 0.0)
    model = EarthField()
    if mag.model == "auto" and place is not None and math.isfinite(place.latitude_rad + place.longitude_rad):
        if _newest_model() is not None:
            model = world_magnetic_model(place, _year_of(stamp_ns))
        elif not mag.declination_deg:
            model = _without_library()
    declination_rad = math.radians(mag.declination_deg) or model.declination_rad
    inclination_rad = math.radians(mag.inclination_deg) or model.inclination_rad
    return EarthField(declination_rad, inclination_rad, model.strength_t, model.remark)


def world_magnetic_model(place: Geodetic, year: float) -> EarthField:
    """Taken at the nearest point of a grid of 0.1°, 1 km and 0.1 year, so that caching cannot change the answer."""
    height_km = round(min(max(place.height_m / 1000.0, -1.0), 850.0)) if math.isfinite(place.height_m) else 0
    latitude_deg, longitude_deg = math.degrees(place.latitude_rad), math.degrees(place.longitude_rad)
    return _on_grid(round(latitude_deg, 1), round(longitude_deg, 1), height_km, round(year, 1))


@lru_cache(maxsize=64)
def _on_grid(latitude_deg: float, longitude_deg: float, height_km: int, year: float) -> EarthField:
    newest = _newest_model()
    if newest is None:
        return _without_library()
    model = newest if year >= newest.life_span[0] else type(newest)(base_year=max(year, _FIRST_YEAR))
    field = model.calculate(latitude_deg, longitude_deg, height_km, year, allow_date_outside_lifespan=True)
    return EarthField(math.radians(field.d), math.radians(field.i), field.f * 1e-9)


def _year_of(stamp_ns: int) -> float:
    begins, ends = _newest_model().life_span
    year = 1970.0 + stamp_ns / _NS_PER_YEAR
    return year if _FIRST_YEAR <= year <= ends + _YEARS_BEYOND_NEWEST else 0.5 * (begins + ends)


@cache
def _newest_model() -> Any:
    try:
        from pygeomag import GeoMag  # type: ignore[import-untyped, import-not-found, unused-ignore]
    except ImportError:
        return None
    return GeoMag()


@cache
def _without_library() -> EarthField:
    """Cached, so that the log has it once."""
    logging.getLogger(__name__).warning(_NO_LIBRARY)
    return EarthField(remark=_NO_LIBRARY)
