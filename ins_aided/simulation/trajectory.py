"""The exact motion of a vehicle over the rotating ellipsoid.

It shares no code with the navigator's mechanisation, so that each checks the other. The route is laid out in a level
frame that is carried along without turning about the vertical: a leg without a turn is a geodesic, and the poles are
ordinary places. Only position is integrated; rates and forces are derivatives of the route.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ins_aided.geometry.earth import (
    EARTH_RATE_RAD_S,
    ECCENTRICITY_SQUARED,
    SEMI_MAJOR_AXIS_M,
    ecef_from_enu,
    normal_gravity,
)
from ins_aided.kernels import Array
from ins_aided.simulation.scenario import Ground, Leg, Start

_KNOT_SPACING_S = 0.25
_KNOTS_PER_LEG = 8
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(5)
_DIFFERENCE_STEP_S = 1e-5
_TIMES_AT_ONCE = 50_000  # each takes a kilobyte on the way
# Wavelengths over the shortest. No two are in a simple ratio, so the ground does not repeat itself.
_PITCH_WAVES, _ROLL_WAVES = (1.0, 1.71, 3.13), (1.19, 2.09, 3.67)


@dataclass(frozen=True)
class Motion:
    """Of one point of the vehicle, with a row for each time."""

    geodetic: Array  # latitude and longitude in radians, height in metres
    enu_from_vehicle: Array
    velocity_enu_m_s: Array
    rate_vehicle_rad_s: Array  # against the stars
    specific_force_vehicle_m_s2: Array


class _Profile:
    """A quantity that eases from one value to the next over each leg, and is constant before and after."""

    def __init__(self, boundaries_s: Array, values: Array, ease: Sequence[float]) -> None:
        self._boundaries_s, self._values, self._ease = boundaries_s, values, np.array(ease)

    def _locate(self, times_s: Array) -> tuple[Array, Array, Array, Array]:
        leg = np.searchsorted(self._boundaries_s[1:-1], times_s)
        duration_s = np.diff(self._boundaries_s)[leg]
        progress = np.clip((times_s - self._boundaries_s[leg]) / duration_s, 0.0, 1.0)
        return self._values[leg], np.diff(self._values)[leg], progress, duration_s

    def at(self, times_s: Array) -> Array:
        first, change, progress, _ = self._locate(times_s)
        return np.asarray(first + change * np.polyval(self._ease, progress))

    def rate_at(self, times_s: Array) -> Array:
        _, change, progress, duration_s = self._locate(times_s)
        return np.asarray(change / duration_s * np.polyval(np.polyder(self._ease), progress))

    def integral_at(self, times_s: Array) -> Array:
        """Since the start."""
        integrated, boundaries_s = np.polyint(self._ease), self._boundaries_s
        by_leg = np.diff(boundaries_s) * (self._values[:-1] + np.diff(self._values) * np.polyval(integrated, 1.0))
        leg = np.searchsorted(boundaries_s[1:-1], times_s)
        first, change, progress, duration_s = self._locate(times_s)
        in_leg = first * (times_s - boundaries_s[leg]) + change * duration_s * np.polyval(integrated, progress)
        beyond = change * np.maximum(times_s - boundaries_s[-1], 0.0)
        return np.asarray((np.cumsum(by_leg) - by_leg)[leg] + in_leg + beyond)


class _Rocking:
    """An angle that follows the distance driven, so it holds at rest and retraces itself in reverse."""

    def __init__(self, ground: Ground, waves: Sequence[float], speed: _Profile) -> None:
        self._amplitude_rad = np.radians(ground.tilt_deg) * np.sqrt(2.0 / len(waves))
        self._rad_per_m, self._speed = 2.0 * np.pi / (ground.wavelength_m * np.array(waves)), speed

    def _phases(self, times_s: Array) -> Array:
        return np.outer(self._speed.integral_at(times_s), self._rad_per_m)

    def at(self, times_s: Array) -> Array:
        if not self._amplitude_rad:
            return np.zeros_like(times_s)
        return np.asarray(self._amplitude_rad * np.sin(self._phases(times_s)).sum(axis=1))

    def rate_at(self, times_s: Array) -> Array:
        if not self._amplitude_rad:
            return np.zeros_like(times_s)
        slope_rad_m = self._amplitude_rad * np.cos(self._phases(times_s)) @ self._rad_per_m
        return np.asarray(slope_rad_m * self._speed.at(times_s))


class Trajectory:
    def __init__(self, start: Start, legs: Sequence[Leg], ground: Ground) -> None:
        boundaries_s = np.cumsum([0.0, *(leg.duration_s for leg in legs)])
        speeds, side_speeds, grades = [start.speed_m_s], [0.0], [0.0]
        for leg in legs:
            speeds.append(speeds[-1] if leg.speed_m_s is None else leg.speed_m_s)
            side_speeds.append(side_speeds[-1] if leg.side_speed_m_s is None else leg.side_speed_m_s)
            grades.append(grades[-1] if leg.grade_percent is None else leg.grade_percent)
        yaws = np.radians(np.cumsum([start.yaw_deg, *(leg.turn_deg for leg in legs)]))
        # Samples represent the motion only if the force never steps. Away from the axle it includes the angular
        # acceleration, so angles need one more continuous derivative than speed.
        cubic, quintic = (-2.0, 3.0, 0.0, 0.0), (6.0, -15.0, 10.0, 0.0, 0.0, 0.0)
        self._speed = _Profile(boundaries_s, np.array(speeds, float), cubic)
        self._side_speed = _Profile(boundaries_s, np.array(side_speeds, float), cubic)
        self._yaw = _Profile(boundaries_s, yaws, quintic)
        self._climb = _Profile(boundaries_s, np.arctan(np.array(grades) / 100.0), quintic)
        self._bumps, self._roll = (_Rocking(ground, waves, self._speed) for waves in (_PITCH_WAVES, _ROLL_WAVES))

        self._parked = not (any(speeds) or any(side_speeds) or any(grades) or any(leg.turn_deg for leg in legs))
        knots_s = []
        for begin_s, leg in zip(boundaries_s[:-1], legs, strict=True):
            moving_s = 0.0 if self._parked else leg.duration_s
            count = max(_KNOTS_PER_LEG, int(moving_s / _KNOT_SPACING_S), int(abs(leg.turn_deg) / 20.0))
            knots_s.append(begin_s + np.linspace(0.0, leg.duration_s, count, endpoint=False))
        self._knots_s = np.concatenate((*knots_s, boundaries_s[-1:]))
        axes = ecef_from_enu(np.radians(start.latitude_deg), np.radians(start.longitude_deg))
        states = [(axes[None], np.array([float(start.height_m)]))]
        for step_level_m in self._travel(self._knots_s[:-1], self._knots_s[1:]):
            states.append(_carry(*states[-1], step_level_m[None]))
        self._ecef_from_level, self._heights_m = map(np.concatenate, zip(*states, strict=True))

    def axle_velocity_at(self, times_s: Array) -> Array:
        """Of the middle of the rear axle, in the vehicle's axes."""
        return np.column_stack((self._speed.at(times_s), self._side_speed.at(times_s), np.zeros_like(times_s)))

    def turn_rate_at(self, times_s: Array) -> Array:
        """About the vehicle's z axis, against the ground."""
        up_level = self._level_from_vehicle(times_s)[:, :, 2]
        return np.asarray((up_level * self._turning_level(times_s)).sum(axis=1))

    def motion_at(self, times_s: Array, point_vehicle_m: Sequence[float]) -> Motion:
        """The motion of a point given from the middle of the rear axle."""
        names = [member.name for member in fields(Motion)]
        if self._parked:  # hours at rest, for a noise analysis, are all one instant
            instant = self._motion_at(times_s[:1], point_vehicle_m)
            return Motion(*(np.repeat(getattr(instant, name), len(times_s), axis=0) for name in names))
        blocks = np.array_split(times_s, len(times_s) // _TIMES_AT_ONCE + 1)
        parts = [self._motion_at(block, point_vehicle_m) for block in blocks]
        return Motion(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def _motion_at(self, times_s: Array, point_vehicle_m: Sequence[float]) -> Motion:
        knot = np.searchsorted(self._knots_s[1:], times_s, side="right")
        ecef_from_level, axle_height_m = _carry(
            self._ecef_from_level[knot], self._heights_m[knot], self._travel(self._knots_s[knot], times_s)
        )
        arm = np.array(point_vehicle_m, float)
        level_from_vehicle = self._level_from_vehicle(times_s)
        ecef_from_vehicle = ecef_from_level @ level_from_vehicle
        before, spin, after = (
            self._spin(times_s + shift_s, ecef_from_level, axle_height_m)
            for shift_s in (-_DIFFERENCE_STEP_S, 0.0, _DIFFERENCE_STEP_S)
        )
        velocity = self.axle_velocity_at(times_s) + np.cross(spin, arm)
        acceleration = (
            np.column_stack((self._speed.rate_at(times_s), self._side_speed.rate_at(times_s), np.zeros_like(times_s)))
            + np.cross((after - before) / (2.0 * _DIFFERENCE_STEP_S), arm)
            + np.cross(spin, velocity)
        )
        # Gravity is taken at the point itself: a metre away it leans enough to cost 0.3 m in ten minutes.
        axes_at_point, height_m = _carry(ecef_from_level, axle_height_m, level_from_vehicle @ arm)
        up_ecef = axes_at_point[:, :, 2]
        latitude = np.arctan2(up_ecef[:, 2], np.hypot(up_ecef[:, 0], up_ecef[:, 1]))
        longitude = np.arctan2(up_ecef[:, 1], up_ecef[:, 0])
        east_ecef = np.column_stack((-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)))
        enu_from_vehicle = np.stack((east_ecef, np.cross(up_ecef, east_ecef), up_ecef), axis=1) @ ecef_from_vehicle
        gravity = np.array(list(map(normal_gravity, up_ecef[:, 2].tolist(), height_m.tolist())))
        earth_rate = EARTH_RATE_RAD_S * ecef_from_vehicle[:, 2]
        return Motion(
            geodetic=np.column_stack((latitude, longitude, height_m)),
            enu_from_vehicle=enu_from_vehicle,
            velocity_enu_m_s=np.einsum("nij,nj->ni", enu_from_vehicle, velocity),
            rate_vehicle_rad_s=earth_rate + spin,
            specific_force_vehicle_m_s2=(
                acceleration + 2.0 * np.cross(earth_rate, velocity) + gravity[:, None] * enu_from_vehicle[:, 2]
            ),
        )

    def _unrolled_axes(self, times_s: Array) -> tuple[Array, Array]:
        """Forward and left in the level frame, after yaw and pitch."""
        yaw, climb = self._yaw.at(times_s), self._climb.at(times_s) + self._bumps.at(times_s)
        forward = np.column_stack((np.cos(climb) * np.cos(yaw), np.cos(climb) * np.sin(yaw), np.sin(climb)))
        return forward, np.column_stack((-np.sin(yaw), np.cos(yaw), np.zeros_like(yaw)))

    def _level_from_vehicle(self, times_s: Array) -> Array:
        (forward, left), roll = self._unrolled_axes(times_s), self._roll.at(times_s)[:, None]
        up, cos, sin = np.cross(forward, left), np.cos(roll), np.sin(roll)
        return np.stack((forward, cos * left + sin * up, cos * up - sin * left), axis=2)

    def _turning_level(self, times_s: Array) -> Array:
        """The vehicle's angular rate against the level frame, in that frame."""
        forward, left = self._unrolled_axes(times_s)
        climb_rate = self._climb.rate_at(times_s) + self._bumps.rate_at(times_s)
        turning: Array = self._roll.rate_at(times_s)[:, None] * forward - climb_rate[:, None] * left
        turning[:, 2] += self._yaw.rate_at(times_s)
        return turning

    def _travel(self, from_s: Array, to_s: Array) -> Array:
        """The axle's displacement along the level axes, by Gauss's quadrature."""
        half_s = (to_s - from_s) / 2.0
        travel_m = np.zeros((len(half_s), 3))
        for node, weight in zip(_GAUSS_NODES, _GAUSS_WEIGHTS, strict=True):
            times_s = from_s + half_s * (1.0 + node)
            step_vehicle_m = (weight * half_s)[:, None] * self.axle_velocity_at(times_s)
            travel_m += np.einsum("nij,nj->ni", self._level_from_vehicle(times_s), step_vehicle_m)
        return travel_m

    def _spin(self, times_s: Array, ecef_from_level: Array, height_m: Array) -> Array:
        """The vehicle's angular rate against the Earth, in its own axes."""
        level_from_vehicle = self._level_from_vehicle(times_s)
        velocity_level = np.einsum("nij,nj->ni", level_from_vehicle, self.axle_velocity_at(times_s))
        spin_level = _tilt(ecef_from_level, height_m, velocity_level) + self._turning_level(times_s)
        return np.asarray(np.einsum("nji,nj->ni", level_from_vehicle, spin_level))


def displace(geodetic: Array, offset_enu_m: Array) -> Array:
    """The places at small offsets from the given ones."""
    axes = np.array([ecef_from_enu(latitude, longitude) for latitude, longitude, _ in geodetic.tolist()])
    axes, height_m = _carry(axes.reshape(-1, 3, 3), geodetic[:, 2], offset_enu_m)
    x, y, z = axes[:, :, 2].T
    return np.column_stack((np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x), height_m))


def _tilt(ecef_from_level: Array, height_m: Array, step_level_m: Array) -> Array:
    """The rotation vector that keeps a frame level over a step; for a velocity, the transport rate."""
    pole_level = ecef_from_level[:, 2]
    squeeze = 1.0 - ECCENTRICITY_SQUARED * pole_level[:, 2:] ** 2
    prime_vertical_m = SEMI_MAJOR_AXIS_M / np.sqrt(squeeze)
    meridian_m = prime_vertical_m * (1.0 - ECCENTRICITY_SQUARED) / squeeze
    # The meridian curves more by a term in cos²(latitude). The level part of the polar axis is north times
    # cos(latitude), so written with that it needs no north where there is none.
    northward, step_m = pole_level[:, :2], step_level_m[:, :2]
    excess = ECCENTRICITY_SQUARED / (1.0 - ECCENTRICITY_SQUARED) * meridian_m / (meridian_m + height_m[:, None])
    lean = step_m + excess * northward * (northward * step_m).sum(axis=1, keepdims=True)
    lean /= prime_vertical_m + height_m[:, None]
    return np.column_stack((-lean[:, 1], lean[:, 0], np.zeros(len(lean))))


def _carry(ecef_from_level: Array, height_m: Array, step_level_m: Array) -> tuple[Array, Array]:
    """The level frames and heights after a step of at most a few hundred metres."""
    rise_m = step_level_m[:, 2]
    x, y, _ = _tilt(ecef_from_level, height_m + rise_m / 2.0, step_level_m).T
    turn = np.zeros_like(ecef_from_level)
    turn[:, 0, 2], turn[:, 1, 2], turn[:, 2, 0], turn[:, 2, 1] = y, -x, -y, x
    # The angle is below 1e-4, so the exponential's third term is below a micrometre on the ground.
    return ecef_from_level + ecef_from_level @ (turn + turn @ turn / 2.0), height_m + rise_m
