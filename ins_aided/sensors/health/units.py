"""Checks of single sensors against what is the same everywhere on Earth: gravity and the magnetic field."""

import math

import numpy as np

from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.kernels import Array
from ins_aided.sensors.conditioning import TO_SI
from ins_aided.sensors.health.traces import STEP_S, Finding, Traces, Verdicts, smoothed
from ins_aided.settings import Settings

_SCALE_TOLERANCE = 0.12  # the filter learns an error of up to about this
_STEADY = 0.05  # gravity's share in the force is so large that a vehicle changes the strength by less
_FASTEST_TURN_RAD_S = 4.0  # held for a second
_LARGEST_TILT_RATE_RAD_S = 0.25  # three times the bias of a poor gyro
# The Earth's 22 to 67 µT, with room for hard iron.
_FIELD_RANGES = {"T": (5e-6, 2e-3), "gauss": (0.1, 5.0), "uT": (10.0, 1000.0)}


def check_force(traces: Traces, settings: Settings, verdicts: Verdicts) -> tuple[float, float] | None:
    """The factors that bring the rates and the forces to SI, or None if gravity cannot be found in them."""
    imu, period_s = settings.imu, traces.sample_period_s
    strengths = np.linalg.norm(traces.imu.values[:, 3:], axis=1)
    strength = float(np.median(strengths))
    verdicts.measured["gravity"] = f"reads {strength:.3g} m/s², {strength / STANDARD_GRAVITY_M_S2:.1%} of 1 g"
    if abs(strength / STANDARD_GRAVITY_M_S2 - 1.0) < _SCALE_TOLERANCE:
        verdicts.findings["force"] = _scale_finding(traces, strengths, settings)
        return 1.0, 1.0
    reads = f"the accelerometers read {strength:.3g} m/s², not 9.8"
    steady = np.median(np.abs(strengths - strength)) < _STEADY * strength
    # The fewest changes first: at 10 Hz, increments in m/s cannot be told from rates in g.
    for increments in (imu.increments, not imu.increments) if steady else ():
        for unit, name in (("m/s^2", "m/s²"), ("g", "g")):
            per_s = period_s ** (imu.increments - increments)
            factor = per_s * TO_SI[unit] / TO_SI[imu.accel_unit]
            if abs(strength * factor / STANDARD_GRAVITY_M_S2 - 1.0) < _SCALE_TOLERANCE:
                mend: dict[str, object] = {"imu.accel_unit": unit} if unit != imu.accel_unit else {}
                cause = f"they are in {name}"
                if increments != imu.increments:
                    mend["imu.increments"] = increments
                    cause = f"the samples are {'increments, not rates' if increments else 'rates, not increments'}"
                elif unit == "g" and not increments and abs(period_s * STANDARD_GRAVITY_M_S2 - 1.0) < 0.15:
                    cause += " (or, at this rate, increments, which need imu.increments instead)"
                verdicts.findings["force"] = Finding(f"{reads}: {cause}", mend)
                return per_s, factor
    if strength < 0.4 * STANDARD_GRAVITY_M_S2:
        cause = (
            "gravity has been removed, or there are none. Odometry and the z gyro are enough on level ground; "
            "for tilt, or without odometry, give the driver's raw acceleration"
        )
    elif steady:
        cause = "their scale is wrong, as with milli-g, raw counts or a wrong range in the driver; give m/s² or g"
    else:
        cause = "these do not look like accelerations; check the order of the columns, and imu.accel_unit"
    verdicts.findings["force"] = Finding(f"{reads}: {cause}")
    return None


def _scale_finding(traces: Traces, strengths: Array, settings: Settings) -> Finding | None:
    """A scale error that the filter can learn, but does not expect."""
    # A turn adds to the force, for as long as it lasts.
    straight = np.linalg.norm(traces.imu.values[:, :3], axis=1) < 0.15
    if straight.sum() * STEP_S < 15.0:
        return None
    error = float(np.median(strengths[straight])) / STANDARD_GRAVITY_M_S2 - 1.0
    expected = math.hypot(settings.imu.accel_scale_sigma, settings.imu.accel_bias_sigma / STANDARD_GRAVITY_M_S2)
    if abs(error) < max(2.0 * expected, 0.04) or (abs(error) < 0.1 and not settings.imu.accel_scale_sigma):
        return None
    return Finding(
        f"the accelerometers read {abs(error):.0%} {'low' if error < 0 else 'high'}, more than the filter expects",
        {"imu.accel_scale_sigma": min(round(abs(error), 2), 0.2)},
    )


def upward(force: Array) -> Array | None:
    """Where up is on the body's axes, unless the sensor tumbles."""
    typical = np.median(force, axis=0)
    strength = np.linalg.norm(typical)
    return typical / strength if strength > 0.9 * np.median(np.linalg.norm(force, axis=1)) else None


def rates_too_large(rate: Array, force: Array, up: Array | None) -> bool:
    """Whether the gyros show more than a vehicle can do, or a tumbling that gravity does not."""
    if up is not None and np.percentile(force @ up - 0.9 * np.linalg.norm(force, axis=1), 10) < 0.0:
        up = None  # often more than 25° from upright: in a hand, say
    turn = np.abs(smoothed(rate @ up if up is not None else np.linalg.norm(rate, axis=1), 1.0))
    limit_rad_s = _FASTEST_TURN_RAD_S * (1.0 if up is not None else 5.0)
    if (turn > limit_rad_s).sum() > max(1.0 / STEP_S, 0.005 * len(turn)):
        return True
    if up is None:
        return False
    tilting = np.linalg.norm([smoothed(axis, 2.0) for axis in np.cross(rate, up).T], axis=0)
    return bool((tilting > _LARGEST_TILT_RATE_RAD_S).sum() > 0.5 * np.isfinite(tilting).sum())


def gyro_finding(factor: float, evidence: str, settings: Settings) -> Finding:
    """For gyros that read `factor` times the truth."""
    in_degrees = settings.imu.gyro_unit == "deg/s"
    if 0.5 < factor / math.degrees(1.0) < 2.0 and not in_degrees:
        return Finding(f"{evidence}: the gyros are in °/s", {"imu.gyro_unit": "deg/s"})
    if 0.5 < factor * math.degrees(1.0) < 2.0 and in_degrees:
        return Finding(f"{evidence}: the gyros are in rad/s", {"imu.gyro_unit": "rad/s"})
    if factor < 0.0:
        return Finding(f"{evidence}: the axes are left-handed, or the accelerations are negated; mend it in the driver")
    return Finding(f"{evidence}: check the gyros' range and scale in the driver, and imu.gyro_unit")


def check_field(traces: Traces, settings: Settings, verdicts: Verdicts) -> None:
    if not len(traces.fields.seconds) or "mag" not in settings.aids:
        return
    strength_t = float(np.median(traces.fields.values))
    verdicts.measured["magnetic field"] = f"{strength_t * 1e6:.3g} µT"
    raw = strength_t / TO_SI[settings.imu.mag_unit]
    unit = next((unit for unit, (low, high) in _FIELD_RANGES.items() if low < raw < high), None)
    reads = f"the magnetic field reads {strength_t:.3g} T, and the Earth's is about 5e-05 T"
    if _FIELD_RANGES["T"][0] < strength_t < _FIELD_RANGES["T"][1]:
        finding = None
    elif 0.8 < raw < 1.25:
        finding = Finding(f"{reads}: it is normalised", {"imu.mag_unit": "normalised"})
    elif unit:
        finding = Finding(f"{reads}: it is in {unit.replace('uT', 'µT')}", {"imu.mag_unit": unit})
    else:
        finding = Finding(f"{reads}: its unit is none that imu.mag_unit knows", without("mag", settings))
    verdicts.findings["field"] = finding


def without(aid: str, settings: Settings) -> dict[str, object]:
    return {"aids": [other for other in settings.aids if other != aid]}
