"""WGS 84: shape, rotation and normal gravity (NIMA TR8350.2)."""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.geometry.matrices import Matrix, transposed
from ins_aided.geometry.tuples import Vector
from ins_aided.kernels import Array, kernel_part

SEMI_MAJOR_AXIS_M = 6378137.0
FLATTENING = 1.0 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2.0 - FLATTENING)
EARTH_RATE_RAD_S = 7.292115e-5
STANDARD_GRAVITY_M_S2 = 9.80665
ROUGH_GRAVITY_M_S2 = 9.8  # for turning a tilt into an acceleration
_EQUATORIAL_GRAVITY_M_S2 = 9.7803253359
_SOMIGLIANA_K = 0.00193185265241
_CENTRIFUGAL_RATIO = 0.00344978650684


class Geodetic(NamedTuple):
    latitude_rad: float
    longitude_rad: float
    height_m: float


# For navigating before the place is known. Gravity there is within 0.03 m/s² of gravity anywhere, and the
# accelerometer bias takes up the rest.
STAND_IN_PLACE = Geodetic(math.radians(45.0), 0.0, 0.0)


@kernel_part
def radii_of_curvature(sin_latitude: float) -> tuple[float, float]:
    """Of the meridian and of the prime vertical, in metres."""
    squeeze = 1.0 - ECCENTRICITY_SQUARED * sin_latitude * sin_latitude
    prime_vertical = SEMI_MAJOR_AXIS_M / math.sqrt(squeeze)
    return prime_vertical * (1.0 - ECCENTRICITY_SQUARED) / squeeze, prime_vertical


@kernel_part
def normal_gravity(sin_latitude: float, height_m: float) -> float:
    """Somigliana's formula with the second-order height correction, in m/s²."""
    sin2 = sin_latitude * sin_latitude
    surface = _EQUATORIAL_GRAVITY_M_S2 * (1.0 + _SOMIGLIANA_K * sin2) / math.sqrt(1.0 - ECCENTRICITY_SQUARED * sin2)
    # The series turns upward far from the surface, where only a diverged unaided solution goes.
    ratio = min(max(height_m / SEMI_MAJOR_AXIS_M, -0.1), 0.1)
    return surface * (
        1.0 - 2.0 * (1.0 + FLATTENING + _CENTRIFUGAL_RATIO - 2.0 * FLATTENING * sin2) * ratio + 3.0 * ratio**2
    )


@kernel_part
def ecef_from_normal(up_ecef: Vector, height_m: float) -> Vector:
    """The point at a height above the place whose ellipsoid normal is `up_ecef`."""
    x, y, z = up_ecef
    prime_vertical = radii_of_curvature(z)[1]
    reach_m = prime_vertical + height_m
    return reach_m * x, reach_m * y, reach_m * z - ECCENTRICITY_SQUARED * prime_vertical * z


@kernel_part
def enu_from_ecef(latitude_rad: float, longitude_rad: float) -> Matrix:
    """The rotation whose rows are east, north and up."""
    sin_lat, cos_lat = math.sin(latitude_rad), math.cos(latitude_rad)
    sin_lon, cos_lon = math.sin(longitude_rad), math.cos(longitude_rad)
    return (
        (-sin_lon, cos_lon, 0.0),
        (-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat),
        (cos_lat * cos_lon, cos_lat * sin_lon, sin_lat),
    )


@kernel_part
def ecef_at(latitude_rad: float, longitude_rad: float, height_m: float) -> Vector:
    return ecef_from_normal(enu_from_ecef(latitude_rad, longitude_rad)[2], height_m)


def ecef_from_enu(latitude_rad: float, longitude_rad: float) -> Array:
    return np.array(transposed(enu_from_ecef(latitude_rad, longitude_rad)))


def ecef_from_geodetic(place: Geodetic) -> Array:
    return np.array(ecef_at(*place))


def geodetic_from_ecef(position_ecef: Array) -> Geodetic:
    x, y, z = position_ecef.tolist()
    from_axis = math.hypot(x, y)
    latitude = math.atan2(z, from_axis * (1.0 - ECCENTRICITY_SQUARED))
    for _ in range(4):  # each pass gains more than two digits on a start that is exact at the surface
        sine = math.sin(latitude)
        latitude = math.atan2(z + ECCENTRICITY_SQUARED * radii_of_curvature(sine)[1] * sine, from_axis)
    sine = math.sin(latitude)
    height = from_axis * math.cos(latitude) + z * sine - SEMI_MAJOR_AXIS_M**2 / radii_of_curvature(sine)[1]
    return Geodetic(latitude, math.atan2(y, x), height)


class TangentPlane:
    """Cartesian east, north and up axes at an origin."""

    def __init__(self, origin: Geodetic) -> None:
        self.origin = origin
        self.origin_ecef = ecef_from_geodetic(origin)
        self.plane_from_ecef = np.array(enu_from_ecef(origin.latitude_rad, origin.longitude_rad))

    def position_of(self, place: Geodetic) -> Array:
        return self.plane_from_ecef @ (ecef_from_geodetic(place) - self.origin_ecef)

    def place_of(self, position_m: Array) -> Geodetic:
        return geodetic_from_ecef(self.origin_ecef + position_m @ self.plane_from_ecef)

    def plane_from_enu(self, place: Geodetic) -> Array:
        """The rotation from the level axes at `place`, which lean away from the plane's by 0.009° a kilometre."""
        return self.plane_from_ecef @ ecef_from_enu(place.latitude_rad, place.longitude_rad)
