"""Hard and soft iron from a recording in which the sensor turns, by the richest fit that the data support."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ins_aided.calibration.magnetometer.ellipsoid import Fit, fit_ellipsoid
from ins_aided.errors import InputError
from ins_aided.kernels import Array
from ins_aided.sensors.samples import ImuSamples

_CELL_T = 4e-6
_MOST_POINTS = 2000
_FEWEST_POINTS = 50
_PLAUSIBLE_READING_T = (1e-6, 1e-2)
_STRONGEST_FIELD_T = 67e-6
_LEAST_SWING_T = 3e-6
_FLATNESS = 0.15  # the points' thickness over their width, below which they lie in a plane
# The Earth's field and its level part, with room for a sensor's scale error.
_RADIUS_T = {"ellipsoid": (15e-6, 90e-6), "sphere": (15e-6, 90e-6), "planar": (3e-6, 55e-6)}
_LARGEST_MISFIT = {"ellipsoid": 0.05, "sphere": 0.05, "planar": 0.1}  # the level part is less than half of the field
_LARGEST_OUTLIER_SHARE = 0.3
_LARGEST_STRETCH = 2.0
_LEAST_COVERAGE = {"ellipsoid": 0.3, "sphere": 0.15, "planar": 0.75}
_GOOD_SIGMA_RAD, _LARGEST_SIGMA_RAD = math.radians(1.0), math.radians(3.0)
_TURN_MORE = "turn the sensor through more attitudes, or drive two full circles on level ground"
_ONE_FIELD = "keep away from iron and currents, and use --from and --to to choose a span in which nothing changed"


@dataclass(frozen=True)
class IronCalibration:
    """The corrected field is soft_iron (reading − hard_iron_t), in the sensor's axes."""

    kind: str  # ellipsoid, sphere or planar
    hard_iron_t: Array
    soft_iron: Array
    coverage: float  # of the sphere, or of the circle
    direction_sigma_rad: float  # where the fit is weakest
    kept: NDArray[np.bool_]  # for each reading, that it is no outlier
    axes: Array  # a row for each of the axes in which the fit was made
    remarks: tuple[str, ...] = ()

    @property
    def rating(self) -> str:
        return "good" if self.coverage >= 0.75 and self.direction_sigma_rad < _GOOD_SIGMA_RAD else "fair"

    def corrected(self, fields_t: Array) -> Array:
        return (fields_t - self.hard_iron_t) @ self.soft_iron.T

    def strengths_t(self, fields_t: Array) -> Array:
        """Of the whole field, or of its level part after a planar fit."""
        return np.linalg.norm(fields_t @ self.axes.T, axis=1)


def calibrate_iron(
    fields_t: Array, imu: ImuSamples, kind: str = "auto", inclination_rad: float | None = None
) -> IronCalibration:
    """Takes uncalibrated readings and the IMU samples of the same time, all in SI units and the sensor's axes.

    Only a planar fit uses the IMU, to find the vertical, and the inclination, to set the hard iron along it.
    """
    points = _spread_evenly(fields_t)
    if kind == "planar" or (kind == "auto" and _is_flat(points)):
        return _planar(fields_t, points, imu, inclination_rad)
    objections: list[str] = []
    for tried in ("ellipsoid", "sphere") if kind == "auto" else (kind,):
        fit = fit_ellipsoid(points, round_only=tried == "sphere")
        objection = _objection(fit, points, tried)
        if fit and not objection and kind == "auto" and tried == "ellipsoid" and _is_overfitted(fit, points):
            objection = f"it is uncertain and explains little of the misfit; {_TURN_MORE}"
        if fit and not objection:
            centre, matrix = fit.ellipsoid.centre, fit.ellipsoid.matrix
            remarks = tuple(f"soft iron is not fitted, because {earlier}" for earlier in objections)
            return IronCalibration(
                tried, centre, matrix, fit.coverage, fit.direction_sigma_rad, fit.keeps(fields_t), np.eye(3), remarks
            )
        objections.append(objection)
        if not objection.endswith(_TURN_MORE):  # fewer parameters make up for poor coverage and for nothing else
            break
    raise InputError(objections[-1])


def _spread_evenly(fields_t: Array) -> Array:
    """Caps the readings in each small cube of field, so that a long rest cannot outvote the turning."""
    if len(fields_t) < _FEWEST_POINTS:
        raise InputError(f"there are {len(fields_t)} magnetometer readings, and a fit needs {_FEWEST_POINTS}")
    typical_t = float(np.median(np.abs(fields_t).max(axis=1)))
    if not _PLAUSIBLE_READING_T[0] < typical_t < _PLAUSIBLE_READING_T[1]:
        raise InputError(f"the readings are near {typical_t:.3g} T, where the Earth's field is 5e-05; set imu.mag_unit")
    shuffled = np.random.default_rng(0).permutation(fields_t[np.abs(fields_t).max(axis=1) < _PLAUSIBLE_READING_T[1]])
    cells = np.unique(np.floor(shuffled / _CELL_T).astype(int), axis=0, return_inverse=True)[1].ravel()
    counts = np.bincount(cells)
    rank = np.empty(len(cells), int)
    rank[np.argsort(cells, kind="stable")] = np.arange(len(cells)) - np.repeat(np.cumsum(counts) - counts, counts)
    points = shuffled[rank < max(np.percentile(counts, 75), 10)][:_MOST_POINTS]
    if _widths(points)[-1] < _LEAST_SWING_T:
        raise InputError(f"the field hardly changes, so the sensor did not turn; {_TURN_MORE}")
    return points


def _widths(points: Array) -> Array:
    """Half the extent along each principal axis, thinnest first. Stray points neither count nor set the axes."""
    core = points - np.median(points, axis=0)
    for _ in range(3):
        axes = np.linalg.eigh(np.cov(core.T))[1]
        low, high = np.percentile(points @ axes, (10.0, 90.0), axis=0)
        core = points[(np.abs(points @ axes - 0.5 * (low + high)) <= high - low).all(axis=1)]
    return np.sort(0.5 * (high - low))


def _is_flat(points: Array) -> bool:
    thickness, _, width = _widths(points)
    return bool(thickness < _FLATNESS * width)


def _is_overfitted(fit: Fit, points: Array) -> bool:
    """On part of the sphere, soft iron can stand in for a field that differs from place to place."""
    sphere = fit_ellipsoid(points, round_only=True) if fit.direction_sigma_rad > _GOOD_SIGMA_RAD else None
    return sphere is not None and fit.sigma > 0.75 * sphere.sigma and not _objection(sphere, points, "sphere")


def _objection(fit: Fit | None, points: Array, kind: str) -> str:
    """Why the data do not support this fit, and what to do; empty if they do."""
    shape, whole = ("ellipse", "circle") if kind == "planar" else (kind, "sphere")
    if fit is None:
        return f"the readings outline no {shape}; {_TURN_MORE}"
    radius_t, misfit, outliers = fit.ellipsoid.radius, fit.sigma / fit.ellipsoid.radius, 1.0 - fit.keeps(points).mean()
    if misfit > _LARGEST_MISFIT[kind]:
        return f"the readings scatter by {misfit:.0%} about the best {shape}; {_ONE_FIELD}"
    if outliers > _LARGEST_OUTLIER_SHARE:
        return f"{outliers:.0%} of the readings lie far from the best {shape}; {_ONE_FIELD}"
    if fit.coverage < _LEAST_COVERAGE[kind]:
        return (
            f"the readings cover {fit.coverage:.0%} of the {whole}, and the {kind} fit needs "
            f"{_LEAST_COVERAGE[kind]:.0%}; {_TURN_MORE}"
        )
    if fit.direction_sigma_rad > _LARGEST_SIGMA_RAD:
        return (
            f"the readings cover {fit.coverage:.0%} of the {whole}, which leaves the {kind} fit uncertain by "
            f"{min(math.degrees(fit.direction_sigma_rad), 180.0):.1f}°; {_TURN_MORE}"
        )
    if not _RADIUS_T[kind][0] < radius_t < _RADIUS_T[kind][1]:
        return f"the best {shape} has a radius of {radius_t * 1e6:.3g} µT, which is not the Earth's; check imu.mag_unit"
    if (stretch := np.linalg.cond(fit.ellipsoid.matrix)) > _LARGEST_STRETCH:
        return f"the best {shape} is {stretch:.1f} times as long as wide; move the sensor away from the steel near it"
    return ""


def _planar(fields_t: Array, points: Array, imu: ImuSamples, inclination_rad: float | None) -> IronCalibration:
    up = _turning_axis(imu)
    axes = np.linalg.svd(up[None])[2][1:]
    fit = fit_ellipsoid(points @ axes.T, round_only=False)
    objection = _objection(fit, points @ axes.T, "planar")
    if fit is None or objection:
        raise InputError(objection)
    ellipse, inliers = fit.ellipsoid, points[fit.keeps(points @ axes.T)]
    # Soft iron also leaks the level field into the vertical, which tips the ring. A shear lays it flat again.
    design = np.column_stack((inliers @ axes.T - ellipse.centre, np.ones(len(inliers))))
    *slope, vertical_t = np.linalg.lstsq(design, inliers @ up, rcond=None)[0]
    soft_iron = axes.T @ ellipse.matrix @ axes + np.outer(up, up - np.array(slope) @ axes)
    hard_iron_t = ellipse.centre @ axes
    if inclination_rad is None:
        remark = "circles cannot show the vertical hard iron, and it is left at 0; set datum or mag.inclination_deg"
        if abs(vertical_t) > _STRONGEST_FIELD_T:
            remark += f", or navigation will refuse this field, whose vertical part is {vertical_t * 1e6:.0f} µT"
    else:
        hard_iron_t += (vertical_t + ellipse.radius * math.tan(inclination_rad)) * up
        remark = f"the vertical hard iron is set so that the field dips by {math.degrees(inclination_rad):.1f}°"
    kept = fit.keeps(fields_t @ axes.T)
    return IronCalibration(
        "planar", hard_iron_t, soft_iron, fit.coverage, fit.direction_sigma_rad, kept, axes, (remark,)
    )


def _turning_axis(imu: ImuSamples) -> Array:
    """Upward. Gravity would not do, since a car in a circle feels it lean; nor the ring, which soft iron tips."""
    if len(imu) < _FEWEST_POINTS:
        raise InputError(f"a planar fit needs the gyros to find the vertical, and they have no samples; {_TURN_MORE}")
    # Means over up to 200 parts of the recording leave out the shaking.
    rates = np.array([part.mean(axis=0) for part in np.array_split(imu.gyro, min(len(imu) // 10, 200))])
    speeds = np.linalg.norm(rates, axis=1)
    idle = speeds < 0.3 * speeds.max()
    if idle.any():
        rates = rates - np.median(rates[idle], axis=0)
    axis = np.linalg.eigh(rates.T @ rates)[1][:, -1]
    force = imu.accel.mean(axis=0)
    if abs(axis @ force) <= math.cos(math.radians(30.0)) * np.linalg.norm(force):
        raise InputError(f"the sensor turns about one axis at most, and that is not the vertical; {_TURN_MORE}")
    return axis * np.sign(axis @ force)
