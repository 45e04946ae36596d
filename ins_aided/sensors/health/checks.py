"""All checks of the sensors' signals. Each undoes the fault that it finds, so that those after it can still judge."""

import cmath
import math

import numpy as np

from ins_aided.geometry.rotations import about_z, euler_from_matrix, matrix_from_euler, matrix_from_rotation_vector
from ins_aided.kernels import Array
from ins_aided.sensors.health import motion
from ins_aided.sensors.health.clocks import check_clocks
from ins_aided.sensors.health.motion import Motion, coarse, detrended, fit
from ins_aided.sensors.health.traces import STEP_S, Finding, Traces, Verdicts, smoothed
from ins_aided.sensors.health.units import check_field, check_force, gyro_finding, rates_too_large, upward
from ins_aided.settings import Settings

_SHORTEST_S, _BESIDE_A_STOP_S = 1.5, 2.0
_STEEPEST_RAD = math.radians(30.0)  # more than a ramp and a careless mounting together
_MOST_ASKEW_RAD = math.radians(25.0)  # three sigma of the mounting that the filter learns
_FASTEST_REVERSING_M_S = 5.0
_LONGEST_REVERSING_M = 100.0


def judge(traces: Traces, settings: Settings, widest_offset_s: float) -> Verdicts:
    verdicts = Verdicts()
    check_field(traces, settings, verdicts)
    if "gnss" in settings.aids:
        motion.check_velocity_frame(traces, verdicts)
    if len(traces.imu.seconds) * max(STEP_S, traces.sample_period_s) < _SHORTEST_S:
        return verdicts
    gnss, least_m_s = ("gnss" in settings.aids and motion.gnss_motion(traces.fixes)) or (None, 0.0)
    wheel = motion.wheel_motion(traces.wheel) if "wheel" in settings.aids else None
    factors = check_force(traces, settings, verdicts)
    signals = traces.imu.values * np.repeat(factors or (1.0, 1.0), 3)
    up = upward(signals[:, 3:]) if factors else None
    gyro_factor = 1.0
    verdicts.findings["rates"] = None
    if factors and rates_too_large(signals[:, :3], signals[:, 3:], up):
        gyro_factor = math.degrees(1.0)
        verdicts.findings["rates"] = gyro_finding(gyro_factor, "the rates are more than a vehicle can have", settings)
    elif factors:
        bias_deg_s = np.degrees(np.median(signals[:, :3], axis=0))
        verdicts.measured["gyro bias"] = "about {:.2f}, {:.2f}, {:.2f} °/s, by the median rate".format(*bias_deg_s)

    level_from_body = np.eye(3) if up is None else _levelling(up)
    seconds = traces.imu.grid()
    on_grid = traces.imu._replace(values=signals).at(seconds)
    imu = motion.imu_motion(seconds, on_grid[:, :3] @ level_from_body.T, on_grid[:, 3:] @ level_from_body.T)

    offsets_s = check_clocks(imu, gnss, wheel, widest_offset_s, settings, verdicts)
    gnss = gnss.later_by(offsets_s["gnss"]) if gnss and "gnss" in offsets_s else gnss
    wheel = wheel.later_by(offsets_s["wheel"]) if wheel and "wheel" in offsets_s else wheel
    if gnss and up is not None and "nhc" in settings.aids:
        course = gnss.at(seconds)
        if wheel:  # the fixes of a parked vehicle wander, and that is no turn
            course.turn_rate[np.abs(wheel.at(seconds).speed) < 1e-3] = np.nan
        gyro_factor = _check_gyro_scale(imu, course, settings, verdicts) or gyro_factor
    force_finding = verdicts.findings["force"]
    if force_finding and force_finding.mend == {"imu.accel_unit": "g"} and 0.08 < gyro_factor < 0.125:
        # At 10 Hz only the gyros tell increments from a force in g.
        verdicts.findings["gyro"] = None
        verdicts.findings["force"] = Finding("the samples are increments, not rates", {"imu.increments": True})
    imu = imu._replace(turn_rate=imu.turn_rate / gyro_factor)
    if wheel:
        motion.check_wheels(wheel, None if up is None else imu, (gnss, least_m_s) if gnss else None, settings, verdicts)
    if up is not None:
        sound_wheel = wheel if wheel and not verdicts.findings.get("wheel speed") else None
        yaw_rad = _yaw(imu, gnss, sound_wheel) if "nhc" in settings.aids and gyro_factor > 0.0 else None
        _check_mounting(up, level_from_body, yaw_rad, settings, verdicts)
    return verdicts


def _levelling(up: Array) -> Array:
    """A turn that brings `up` onto z: the least one, after a half turn about x if the sensor is upside down."""
    flip = np.diag((1.0, -1.0, -1.0)) if up[2] < -0.8 else np.eye(3)
    x, y, z = flip @ up
    level = math.hypot(x, y)
    return matrix_from_rotation_vector(np.array((y, -x, 0.0)) * (math.atan2(level, z) / max(level, 1e-12))) @ flip


def _check_gyro_scale(imu: Motion, gnss: Motion, settings: Settings, verdicts: Verdicts) -> float | None:
    """How many times the truth the gyros read, if the course shows it."""
    # Beside a turn on the spot, which fixes cannot show, the two are smoothed unalike.
    unknown = 0.0 * smoothed(gnss.turn_rate, _BESIDE_A_STOP_S)
    by_course, by_gyro = coarse(gnss.turn_rate + unknown), coarse(imu.turn_rate + unknown)
    found = fit(by_course, by_gyro, 0.0) if fit(by_gyro, by_course, 0.03) else None
    if found is None or found.correlation < 0.7 or found.relative_sigma > 0.1:
        return None
    factor = 1.0 / found.factor.real  # the gyro is the less noisy of the two, so the course is regressed on it
    verdicts.measured["turn rate"] = f"{factor:.1%} of that of the course of the fixes"
    verdicts.findings["rates"] = None  # this is the better evidence
    if 0.6 < factor < 1.6:
        verdicts.findings["gyro"] = None
        return 1.0
    evidence = f"the gyros show {factor:.3g} times the turns that the fixes do"
    verdicts.findings["gyro"] = gyro_finding(factor, evidence, settings)
    return factor


def _yaw(imu: Motion, gnss: Motion | None, wheel: Motion | None) -> float | None:
    """The angle from the direction of travel to the levelled x axis, by the accelerations."""
    force, fits = detrended(imu.acceleration), []
    if wheel:
        fits.append(motion.fit_to_wheels(imu, wheel))
    if gnss:
        _, speed, acceleration, _ = gnss.at(imu.seconds)
        # Fixes do not say which end leads. Only so much driving shows that it is the front.
        if (speed > _FASTEST_REVERSING_M_S).sum() * STEP_S > 5.0 or np.nansum(speed) * STEP_S > _LONGEST_REVERSING_M:
            fits.append(fit(force, detrended(acceleration), 0.2))
    good = [found for found in fits if found and found.relative_sigma < 0.12 and 0.5 < abs(found.factor) < 2.0]
    return -cmath.phase(good[0].factor) if good else None


def _check_mounting(
    up: Array, level_from_body: Array, yaw_rad: float | None, settings: Settings, verdicts: Verdicts
) -> None:
    tilted, is_along_z = up[2] < math.cos(_STEEPEST_RAD), np.abs(up).argmax() == 2
    verdicts.measured["up"], verdicts.findings["tilt"] = _from_nearest_axis(up), None
    if yaw_rad is None:
        verdicts.measured["forward"] = "too little motion to tell"
    else:
        verdicts.measured["forward"] = _from_nearest_axis((about_z(yaw_rad) @ level_from_body)[0])
        verdicts.findings["yaw"] = None
    if not tilted and (yaw_rad is None or abs(yaw_rad) < _MOST_ASKEW_RAD):
        return
    configured = matrix_from_euler(*np.radians(settings.imu.mounting_rpy_deg))
    mounting = _squared(about_z(yaw_rad or 0.0) @ level_from_body @ configured)
    if not tilted:
        cause = f"the IMU's x axis does not point forward: the vehicle drives {verdicts.measured['forward']}"
    elif is_along_z and up[2] < 0.0:
        cause = "the IMU is upside down, or its axes are NED (z down)"
    else:
        cause = f"the IMU is {'tilted' if is_along_z else 'on its side'}: up is {verdicts.measured['up']}"
    angles_deg = [180 - (180 - round(math.degrees(angle))) % 360 for angle in euler_from_matrix(mounting)]
    if yaw_rad is None:
        cause += "; which way it faces has not shown, so check the yaw"
    verdicts.findings["tilt" if tilted else "yaw"] = Finding(cause, {"imu.mounting_rpy_deg": angles_deg})


def _from_nearest_axis(direction: Array) -> str:
    axis = int(np.abs(direction).argmax())
    off_deg = math.degrees(math.acos(min(abs(direction[axis]), 1.0)))
    return f"{off_deg:.1f}° from the {'-' if direction[axis] < 0 else '+'}{'xyz'[axis]} axis"


def _squared(rotation: Array) -> Array:
    """Sensors are mounted square if they can be, and the filter learns the rest better than this check can."""
    square = np.rint(rotation)
    is_square = np.allclose(square @ square.T, np.eye(3)) and np.trace(square.T @ rotation) > 1.0 + 2.0 * math.cos(0.3)
    return square if is_square else rotation
