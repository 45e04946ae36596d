"""A trajectory beside the truth, at the truth's own stamps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ins_aided.evaluation.scoring.track import (
    Truth,
    attitudes,
    columns,
    interpolated,
    inverse,
    longest_stream,
    on_plane,
    places_of,
    turned,
)
from ins_aided.geometry.rotations import about_z
from ins_aided.kernels import Array
from ins_aided.recordings.trajectory import Trajectory

FITTED_OVER_M = 200.0
_NO_HEADING_DEG = 90.0  # a sigma above this stands for any direction


@dataclass(frozen=True)
class Comparison:
    """Positions are on the truth's plane; errors, estimate less truth, on the level axes. NaN is not known."""

    seconds: Array
    travelled_m: Array
    position_m: Array
    true_position_m: Array
    plane_from_vehicle: Array
    true_plane_from_vehicle: Array
    error_m: Array
    sigma_m: Array
    nees: Array  # the horizontal error's square, normalised by its covariance: 2 on average if that is right
    attitude_error_deg: Array  # roll, pitch and yaw
    attitude_sigma_deg: Array
    fit: tuple[Array, Array] | None  # the rotation and then the shift that were applied to the trajectory

    @property
    def horizontal_m(self) -> Array:
        return np.hypot(self.error_m[:, 0], self.error_m[:, 1])

    def between(self, from_s: float, to_s: float) -> "Comparison":
        inside = (self.seconds >= from_s) & (self.seconds < to_s)
        return Comparison(**{name: part if name == "fit" else part[inside] for name, part in vars(self).items()})


def compare(
    trajectory: Trajectory, truth: Truth, antenna_m: Sequence[float] = (0.0, 0.0, 0.0), fit_from_s: float | None = None
) -> Comparison | None:
    """None if the two share no time.

    A trajectory that never learns its place is pinned to the truth at its start and turned about the vertical to fit
    the first 200 m. `fit_from_s` does so to any trajectory, from that time on.
    """
    trajectory = longest_stream(trajectory)
    placed = np.isfinite(trajectory["lat"])
    fitted = fit_from_s is not None or not placed.any()
    if not fitted:
        trajectory = trajectory.rows(np.flatnonzero(placed))
    seconds = trajectory.stamps_ns / np.float64(1e9)
    first_s = seconds[0] if fit_from_s is None else max(seconds[0], fit_from_s)
    rows = np.flatnonzero((truth.seconds >= first_s) & (truth.seconds <= seconds[-1]))
    if len(rows) < 2:
        return None
    at_s = truth.seconds[rows]
    travelled_m = truth.travelled_m(at_s) - truth.travelled_m(at_s[:1])
    true_position_m, plane_from_enu = on_plane(truth.geodetic[rows], truth.plane)

    angles = interpolated(at_s, seconds, np.unwrap(np.radians(columns(trajectory, "roll", "pitch", "yaw")), axis=0))
    lever_m = turned(attitudes(angles), np.array(antenna_m) * truth.is_fixes)
    spreads = interpolated(
        at_s, seconds, columns(trajectory, "sigma_e", "sigma_n", "sigma_u", "corr_en", "sigma_tilt", "sigma_yaw")
    )
    covariance = spreads[:, :3, None] * spreads[:, None, :3] * np.eye(3)
    covariance[:, 0, 1] = covariance[:, 1, 0] = np.clip(spreads[:, 3], -0.9999, 0.9999) * spreads[:, 0] * spreads[:, 1]

    fit = None
    if fitted:
        position_m = interpolated(at_s, seconds, columns(trajectory, "east", "north", "up")) + lever_m
        early = travelled_m <= FITTED_OVER_M
        turn_rad = _best_turn(position_m[early] - position_m[0], true_position_m[early] - true_position_m[0])
        rotation = about_z(turn_rad)
        fit = rotation, true_position_m[0] - rotation @ position_m[0]
        position_m, covariance = position_m @ rotation.T + fit[1], rotation @ covariance @ rotation.T
        angles[:, 2] += turn_rad
    else:
        position_m = interpolated(at_s, seconds, on_plane(places_of(trajectory), truth.plane)[0]) + lever_m

    error_m = turned(inverse(plane_from_enu), position_m - true_position_m)
    level = covariance[:, :2, :2] + 1e-12 * np.eye(2)
    nees = (error_m[:, :2] * np.linalg.solve(level, error_m[:, :2, None])[:, :, 0]).sum(axis=1)
    error_m[~truth.has_height[rows], 2] = np.nan
    angles[spreads[:, 5] > _NO_HEADING_DEG, 2] = np.nan
    true_angles = truth.roll_pitch_yaw_rad[rows]
    return Comparison(
        seconds=at_s,
        travelled_m=travelled_m,
        position_m=position_m,
        true_position_m=true_position_m,
        plane_from_vehicle=plane_from_enu @ attitudes(angles),
        true_plane_from_vehicle=plane_from_enu @ attitudes(true_angles),
        error_m=error_m,
        sigma_m=np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)),
        nees=nees,
        attitude_error_deg=(np.degrees(angles - true_angles) + 180.0) % 360.0 - 180.0,
        attitude_sigma_deg=spreads[:, (4, 4, 5)],
        fit=fit,
    )


def _best_turn(ours_m: Array, true_m: Array) -> float:
    """About the vertical, by least squares."""
    moments = ours_m[:, :2].T @ true_m[:, :2]
    return float(np.arctan2(moments[0, 1] - moments[1, 0], moments[0, 0] + moments[1, 1]))
