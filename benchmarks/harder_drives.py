"""Harder copies of the real drives: what the same road looks like to a worse installation."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ins_aided.geometry.earth import Geodetic, TangentPlane
from ins_aided.geometry.rotations import matrix_from_euler
from ins_aided.recordings.recording import Recording
from ins_aided.sensors.samples import Fix, GnssVelocity

WANDER_M, WANDER_TIME_S = np.array((2.0, 2.0, 4.0)), 60.0
DELAY_S, SMOOTHING_S, VELOCITY_NOISE_M_S = 0.2, 0.3, 0.1
BIAS_WALK_RAD_S, SCALE_ERROR, COUPLING_ERROR = 2e-5, 0.03, 0.008  # 20, 3 and 4 times the defaults


def turned(recording: Recording, degrees: tuple[float, float, float]) -> Recording:
    imu, turn = recording.imu, matrix_from_euler(*np.radians(degrees))
    return replace(recording, imu=replace(imu, gyro=imu.gyro @ turn, accel=imu.accel @ turn))


def weak_accelerometers(recording: Recording) -> Recording:
    return replace(recording, imu=replace(recording.imu, accel=0.95 * recording.imu.accel))


def stand_alone(recording: Recording, rate_hz: int) -> Recording:
    """Fixes with a slowly wandering error, and velocities, both late and smoothed."""
    rng, step_s = np.random.default_rng(rate_hz), 1.0 / rate_hz
    fixes, velocities = recording.fixes, recording.gnss_velocities
    stamps_ns = np.arange(fixes[0].stamp_ns + 10**9, fixes[-1].stamp_ns, 10**9 // rate_hz)

    def late(readings, values):
        known_ns = [reading.stamp_ns for reading in readings]
        return np.column_stack([np.interp(stamps_ns - DELAY_S * 1e9, known_ns, part) for part in np.transpose(values)])

    places = late(fixes, [fix.place for fix in fixes])
    true_velocities = late(velocities, [reading.velocity_enu_m_s for reading in velocities])
    kept, taken = np.exp(-step_s / WANDER_TIME_S), 1.0 - np.exp(-step_s / SMOOTHING_S)
    wander = error = rng.normal(size=3) * WANDER_M
    velocity, new_fixes, new_velocities = true_velocities[0], [], []
    for stamp_ns, place, true_velocity in zip(stamps_ns.tolist(), places, true_velocities, strict=True):
        wander = kept * wander + np.sqrt(1.0 - kept**2) * rng.normal(size=3) * WANDER_M
        error = error + taken * (wander - error)
        velocity = velocity + taken * (true_velocity + rng.normal(size=3) * VELOCITY_NOISE_M_S - velocity)
        new_fixes.append(Fix(stamp_ns, TangentPlane(Geodetic(*place)).place_of(error), WANDER_M))
        new_velocities.append(GnssVelocity(stamp_ns, velocity))
    return replace(recording, fixes=new_fixes, gnss_velocities=new_velocities)


def wandering_gyros(recording: Recording) -> Recording:
    imu, rng = recording.imu, np.random.default_rng(0)
    steps_s = np.diff(imu.stamps_ns, prepend=imu.stamps_ns[0])[:, None].clip(0) / 1e9
    bias = np.cumsum(rng.normal(size=imu.gyro.shape) * BIAS_WALK_RAD_S * np.sqrt(steps_s), axis=0)
    return replace(recording, imu=replace(imu, gyro=imu.gyro + bias))


def skewed(recording: Recording) -> Recording:
    imu, signs = recording.imu, np.random.default_rng(0).choice((-1.0, 1.0), (2, 3, 3))
    gyro_errors, accel_errors = np.eye(3) + signs * np.where(np.eye(3), SCALE_ERROR, COUPLING_ERROR)
    return replace(recording, imu=replace(imu, gyro=imu.gyro @ gyro_errors, accel=imu.accel @ accel_errors))


def begun_late(recording: Recording) -> Recording:
    """The scorer's first outage comes 90 s after the vehicle has moved 10 m. This begins 30 s before that."""
    plane = TangentPlane(recording.fixes[0].place)
    moved = next(fix for fix in recording.fixes if np.hypot(*plane.position_of(fix.place)[:2]) > 10.0)
    first_ns = moved.stamp_ns + 60 * 10**9
    fixes, velocities = (
        [each for each in part if each.stamp_ns > first_ns] for part in (recording.fixes, recording.gnss_velocities)
    )
    return Recording(recording.imu[recording.imu.stamps_ns > first_ns], fixes, velocities)


# Errors that no shaking reveals; any car's drive can be given them.
HIDDEN: dict[str, Callable[[Recording], Recording]] = {
    "gyro biases that wander": wandering_gyros,
    "scale and coupling errors": skewed,
    "an outage 30 s after the start": begun_late,
}
COPIES: dict[str, Callable[[Recording], Recording]] = {
    "IMU turned by 10°, 10°, −10°": partial(turned, degrees=(10, 10, -10)),
    "IMU turned by −10°, −10°, 10°": partial(turned, degrees=(-10, -10, 10)),
    "accelerometers 5 % low": weak_accelerometers,
    "stand-alone fixes at 1 Hz": partial(stand_alone, rate_hz=1),
    "stand-alone fixes at 10 Hz": partial(stand_alone, rate_hz=10),
}
