"""How sensor and model errors become attitude errors at rest, to first order and for any attitude.

An attitude error is the small rotation, about east, north and up, that takes the true attitude to the found one.
The vector that shows north, called the pointer here, is the magnetic field or the Earth's rotation.
"""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.alignment.at_rest import QUEST_FIELD_WEIGHT, measured_inclination
from ins_aided.kernels import Array
from ins_aided.settings import Settings

_UP = np.array((0.0, 0.0, 1.0))
_MODEL_INCLINATION_SIGMA_RAD = math.radians(0.2)  # as the World Magnetic Model states it

Budget = dict[str, Array]  # by cause, the sigma of the error about east, north and up


class Sensitivity(NamedTuple):
    """The attitude error per unit of each cause."""

    force: Array  # 3 × 3, by the error of the specific force in body axes
    pointer: Array  # 3 × 3, likewise
    declination: Array  # by how much more of it is assumed than there is
    inclination: Array


class ErrorSplit(NamedTuple):
    normality: Array  # how much too long each of the matrix's rows is
    orthogonality: Array  # for each axis, half the cosine between the other two rows
    alignment: Array  # the rotation


def split_error(found: Array, reference: Array) -> ErrorSplit:
    """The parts of E, where found = (I + E) reference. A rotation by θ also shows θ²/2 in the first two."""
    error = found @ reference.T - np.eye(3)
    below, above = error[(2, 0, 1), (1, 2, 0)], error[(1, 2, 0), (2, 0, 1)]
    return ErrorSplit(error.diagonal().copy(), 0.5 * (below + above), 0.5 * (below - above))


def sensitivity(enu_from_body: Array, force: Array, pointer: Array | None, field_weight: float = 0.0) -> Sensitivity:
    """Of levelling without a pointer, of SAAM and the gyrocompass with one, and of QUEST with its weight as well."""
    # Whatever level force is measured is taken for a share of gravity, and turned upright.
    by_force = np.array((enu_from_body[1], -enu_from_body[0], np.zeros(3))) / math.hypot(*force)
    if pointer is None:
        return Sensitivity(by_force, np.zeros((3, 3)), np.zeros(3), np.zeros(3))

    pointer_enu = enu_from_body @ pointer
    level = math.hypot(*pointer_enu[:2])
    along = np.array((*pointer_enu[:2], 0.0)) / level
    across = np.cross(along, _UP)
    # The heading takes up what appears across the pointer: its own error, and its upward part under a tilt.
    by_force[2] = pointer_enu[2] / level * (along @ by_force)
    by_pointer = np.outer(_UP, across @ enu_from_body) / level
    # Where the measured dip is not the model's, QUEST tilts by the field's share of the difference.
    tilt = field_weight * across
    by_force -= np.outer(tilt, across @ by_force)
    by_pointer -= np.outer(tilt, np.cross(across, pointer_enu) @ enu_from_body) / (pointer @ pointer)
    return Sensitivity(by_force, by_pointer, -_UP, -tilt)


def levelling_budget(enu_from_body: Array, force: Array, force_sigma: float, settings: Settings) -> Budget:
    """`force_sigma` is what noise and swaying leave in the mean force. The heading's entries are zero."""
    return _accelerometer_budget(sensitivity(enu_from_body, force, None), force, force_sigma, settings)


def magnetic_budget(
    enu_from_body: Array,
    force: Array,
    force_sigma: float,
    field_t: Array,
    inclination_rad: float | None,
    settings: Settings,
) -> Budget:
    """Of QUEST with the inclination that it was given, and of SAAM with None."""
    effect = sensitivity(enu_from_body, force, field_t, 0.0 if inclination_rad is None else QUEST_FIELD_WEIGHT)
    budget = _accelerometer_budget(effect, force, force_sigma, settings)
    # Iron has no favoured direction, so what turns the heading by the allowance can change the dip as well.
    iron_t = math.radians(settings.mag.heading_sigma_deg) * math.hypot(*(enu_from_body @ field_t)[:2])
    budget["iron and declination"] = _row_lengths(effect.pointer * iron_t)
    if inclination_rad is not None:
        misfit_rad = abs(measured_inclination(force, field_t) - inclination_rad)
        budget["inclination"] = np.abs(effect.inclination) * max(misfit_rad, _MODEL_INCLINATION_SIGMA_RAD)
    return budget


def gyrocompass_budget(
    enu_from_body: Array, force: Array, force_sigma: float, rate: Array, rate_sigma: float, settings: Settings
) -> Budget:
    effect = sensitivity(enu_from_body, force, rate)
    budget = _accelerometer_budget(effect, force, force_sigma, settings)
    budget["gyro bias and noise"] = _row_lengths(effect.pointer * rate_sigma)
    return budget


def total_sigmas(budget: Budget) -> Array:
    return _row_lengths(np.array(list(budget.values())).T)


def _accelerometer_budget(effect: Sensitivity, force: Array, force_sigma: float, settings: Settings) -> Budget:
    imu = settings.imu
    sigmas: dict[str, float | Array] = {
        "accelerometer bias": math.hypot(imu.accel_bias_sigma, imu.accel_bias_instability),
        "accelerometer scale": imu.accel_scale_sigma * force,
        "noise and swaying": force_sigma,
    }
    return {cause: _row_lengths(effect.force * sigma) for cause, sigma in sigmas.items()}


def _row_lengths(rows: Array) -> Array:
    return np.hypot.reduce(rows, axis=1)
