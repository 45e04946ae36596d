"""Trajectories and references as arrays on a map's tangent plane."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ins_aided.geometry.earth import ECCENTRICITY_SQUARED, SEMI_MAJOR_AXIS_M, Geodetic, TangentPlane
from ins_aided.kernels import Array
from ins_aided.recordings.recording import Recording, Reference
from ins_aided.recordings.trajectory import Trajectory
from ins_aided.sensors.samples import NS_PER_S, Stamps

_UNDER_WAY_M = 10.0  # further than the fixes of a parked vehicle wander
_WALKING_M_S, _FIRST_MOMENTS_S = 1.0, 3.0
_SAME_PLACE_M = 0.002  # no two receivers agree so well


def columns(trajectory: Trajectory, *names: str) -> Array:
    return np.column_stack([trajectory[name] for name in names])


def interpolated(at_s: Array, seconds: Array, rows: Array) -> Array:
    return np.column_stack([np.interp(at_s, seconds, column) for column in rows.T])


def turned(rotations: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", rotations, vectors)


def inverse(rotations: Array) -> Array:
    return np.swapaxes(rotations, -1, -2)


def attitudes(roll_pitch_yaw_rad: Array) -> Array:
    """`matrix_from_euler` for many rows."""
    (cr, cp, cy), (sr, sp, sy) = np.cos(roll_pitch_yaw_rad.T), np.sin(roll_pitch_yaw_rad.T)
    rows = (
        (cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr),
        (sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr),
        (-sp, cp * sr, cp * cr),
    )
    return np.moveaxis(np.array(rows), -1, 0)


def places_of(trajectory: Trajectory) -> Array:
    return np.column_stack((np.radians(columns(trajectory, "lat", "lon")), trajectory["alt"]))


def on_plane(geodetic: Array, plane: TangentPlane) -> tuple[Array, Array]:
    """Each place's position, and the rotation from its level axes to the plane's."""
    latitude, longitude, height_m = geodetic.T
    up = np.column_stack((np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)))
    east = np.column_stack((-np.sin(longitude), np.cos(longitude), np.zeros(len(up))))
    prime_vertical_m = SEMI_MAJOR_AXIS_M / np.sqrt(1.0 - ECCENTRICITY_SQUARED * up[:, 2] ** 2)
    ecef = (prime_vertical_m + height_m)[:, None] * up
    ecef[:, 2] -= ECCENTRICITY_SQUARED * prime_vertical_m * up[:, 2]
    ecef_from_enu = np.stack((east, np.cross(up, east), up), axis=-1)
    return (ecef - plane.origin_ecef) @ plane.plane_from_ecef.T, plane.plane_from_ecef @ ecef_from_enu


def spans(seconds: Array, flags: Array) -> list[tuple[float, float]]:
    """The first and last time of each run of set flags."""
    edges = np.flatnonzero(np.diff(np.r_[0, flags > 0, 0])).reshape(-1, 2)
    return [(float(seconds[first]), float(seconds[after - 1])) for first, after in edges]


def longest_stream(trajectory: Trajectory) -> Trajectory:
    """Where time jumps back, as in a looped bag, one time has several rows. This keeps the longest pass."""
    edges = np.r_[0, np.flatnonzero(np.diff(trajectory.stamps_ns) <= 0) + 1, len(trajectory)]
    longest = int(np.argmax(np.diff(edges)))
    return trajectory.rows(np.arange(edges[longest], edges[longest + 1]))


@dataclass(frozen=True)
class Truth:
    """What a trajectory is scored against, with increasing stamps and a place in every row."""

    stamps_ns: Stamps
    geodetic: Array
    has_height: NDArray[np.bool_]  # elsewhere the height is a stand-in
    roll_pitch_yaw_rad: Array
    is_fixes: bool  # and so is the antenna's place, and independent only where it is withheld

    @cached_property
    def seconds(self) -> Array:
        return self.stamps_ns / np.float64(NS_PER_S)

    @cached_property
    def plane(self) -> TangentPlane:
        return TangentPlane(Geodetic(*self.geodetic[0]))

    @cached_property
    def level_m(self) -> Array:
        return on_plane(self.geodetic, self.plane)[0][:, :2]

    @cached_property
    def _odometer(self) -> tuple[Array, Array]:
        # In steps of a second, since the noise of a fast receiver would add up to distance.
        ticks_s = np.unique(np.r_[self.seconds[0] + np.floor(self.seconds - self.seconds[0]), self.seconds[-1]])
        steps_m = np.hypot(*np.diff(interpolated(ticks_s, self.seconds, self.level_m), axis=0).T)
        return ticks_s, np.r_[0.0, np.cumsum(steps_m)]

    def travelled_m(self, at_s: Array) -> Array:
        return np.interp(at_s, *self._odometer)

    def repeats(self, fixes: "Truth | None") -> bool:
        """Whether it is the fixes themselves, under another name."""
        if fixes is None:
            return False
        apart_m = on_plane(fixes.geodetic, self.plane)[0][:, :2] - interpolated(
            fixes.seconds, self.seconds, self.level_m
        )
        return bool(np.median(np.hypot(*apart_m.T)) < _SAME_PLACE_M)

    @property
    def sets_off_s(self) -> float:
        """The start, if the vehicle never leaves."""
        return float(self.seconds[np.argmax(np.hypot(*self.level_m.T) > _UNDER_WAY_M)])

    @property
    def starts_moving(self) -> bool:
        return bool(self.travelled_m(self.seconds[:1] + _FIRST_MOMENTS_S)[0] > _WALKING_M_S * _FIRST_MOMENTS_S)


def truth_of(reference: Reference | None, recording: Recording) -> Truth | None:
    """The reference if it holds places, else the fixes, else nothing."""
    if reference and (truth := _cleaned(reference.stamps_ns, reference.geodetic, reference.roll_pitch_yaw_rad, False)):
        return truth
    places = np.array([fix.place for fix in recording.fixes], float).reshape(-1, 3)
    stamps_ns = np.array([fix.stamp_ns for fix in recording.fixes], np.int64)
    return _cleaned(stamps_ns, places, np.full(places.shape, np.nan), True)


def _cleaned(stamps_ns: Stamps, geodetic: Array, roll_pitch_yaw_rad: Array, is_fixes: bool) -> Truth | None:
    usable = (np.abs(geodetic[:, 0]) <= np.pi / 2) & np.isfinite(geodetic[:, 1]) & geodetic[:, :2].any(axis=1)
    rows = np.flatnonzero(usable)[np.unique(stamps_ns[usable], return_index=True)[1]]
    if len(rows) < 2:
        return None
    geodetic = geodetic[rows]
    has_height = np.isfinite(geodetic[:, 2])
    geodetic[~has_height, 2] = np.median(geodetic[has_height, 2]) if has_height.any() else 0.0
    return Truth(stamps_ns[rows], geodetic, has_height, roll_pitch_yaw_rad[rows], is_fixes)
