"""Every method of alignment at rest, tried on the same stop of a recording."""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.alignment import at_rest
from ins_aided.alignment.error_analysis import Budget, gyrocompass_budget, levelling_budget, magnetic_budget
from ins_aided.geometry.magnetic_model import EarthField
from ins_aided.kernels import Array
from ins_aided.sensors.samples import ImuSamples
from ins_aided.settings import Settings

_PARTS = 20


class Outcome(NamedTuple):
    """An attitude with its budget, or the reason for having none."""

    enu_from_body: Array | None
    budget: Budget
    objection: str = ""


def compare_methods(
    imu: ImuSamples, fields_t: Array, expected: EarthField, latitude_rad: float | None, settings: Settings
) -> dict[str, Outcome]:
    """Takes the samples and fields of one stop, in body axes."""
    (force, force_sigma), (rate, rate_sigma) = _mean_and_sigma(imu.accel), _mean_and_sigma(imu.gyro)
    levelled = at_rest.level(force)
    outcomes = {"levelling": Outcome(levelled, levelling_budget(levelled, force, force_sigma, settings))}

    field_t = steady_field(fields_t)[0] if len(fields_t) else None
    objection = "no magnetometer readings" if field_t is None else at_rest.magnetic_objection(force, field_t, expected)
    if field_t is None or objection:
        outcomes["quest"] = outcomes["saam"] = Outcome(None, {}, objection)
    else:
        for name, found, dip_rad in (
            ("quest", at_rest.quest(force, field_t, *expected[:2]), expected.inclination_rad),
            ("saam", at_rest.saam(force, field_t, expected.declination_rad), None),
        ):
            outcomes[name] = Outcome(found, magnetic_budget(found, force, force_sigma, field_t, dip_rad, settings))

    error_rad_s = at_rest.gyro_error(force, rate, rate_sigma, latitude_rad)
    if objection := at_rest.gyrocompass_objection(force, rate, error_rad_s):
        outcomes["gyrocompass"] = Outcome(None, {}, objection)
    else:
        found = at_rest.gyrocompass(force, rate)
        budget = gyrocompass_budget(found, force, force_sigma, rate, error_rad_s, settings)
        outcomes["gyrocompass"] = Outcome(found, budget)
    return outcomes


def steady_field(fields_t: Array) -> tuple[Array, float]:
    """The field that holds for most of a stop, whatever passes by, and the largest departure from it."""
    parts = _means_of_parts(fields_t)
    field_t = np.median(parts, axis=0)
    return field_t, float(np.linalg.norm(parts - field_t, axis=1).max())


def _means_of_parts(signal: Array) -> Array:
    return np.array([part.mean(axis=0) for part in np.array_split(signal, min(len(signal), _PARTS))])


def _mean_and_sigma(signal: Array) -> tuple[Array, float]:
    """The mean's error comes from the scatter of its parts, which unlike single samples are nearly independent."""
    parts = _means_of_parts(signal)
    return signal.mean(axis=0), float(parts.std(axis=0, ddof=1).max()) / math.sqrt(len(parts))
