"""What imperfect sensors report of a trajectory."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ins_aided.calibration.allan.noise_model import fading_sum, gauss_markov
from ins_aided.geometry.earth import Geodetic
from ins_aided.geometry.rotations import matrix_from_euler
from ins_aided.kernels import Array
from ins_aided.recordings.recording import Recording, Reference
from ins_aided.sensors.samples import NS_PER_S, Fix, GnssVelocity, ImuSamples, MagneticField, Stamps, WheelSpeed
from ins_aided.simulation.inertial import sense
from ins_aided.simulation.scenario import Gnss, Scenario
from ins_aided.simulation.trajectory import Motion, Trajectory, displace

_GNSS_ERROR_ENU = np.array((1.0, 1.0, 2.0))  # all satellites are above, so height is the weakest axis


@dataclass(frozen=True)
class Simulated:
    """A drive and its truth.

    In the IMU's axes, a reading is (1 + scale error) × true value + coupling @ true value + bias + noise, and a gyro's
    also has g-sensitivity @ specific force.
    """

    recording: Recording
    reference: Reference  # at the IMU's stamps: the IMU's position and velocity, and the vehicle's attitude
    gyro_bias_rad_s: Array  # a row for each IMU sample
    accel_bias_m_s2: Array
    gyro_scale_error: Array  # one for each axis
    accel_scale_error: Array
    gyro_coupling: Array  # 3 × 3, with a zero diagonal
    accel_coupling: Array
    gyro_g_sensitivity_rad_s_g: Array  # 3 × 3


def simulate(scenario: Scenario, seed: int = 0) -> Simulated:
    """The same scenario and seed give the same drive. Time starts at zero."""
    # A stream for each sensor, so that changing one sensor leaves the others' errors as they were.
    clock_rng, gyro_rng, accel_rng, gnss_rng, wheel_rng, mag_rng = map(
        np.random.default_rng, np.random.SeedSequence(seed).spawn(6)
    )
    imu = scenario.imu
    trajectory = Trajectory(scenario.start, scenario.legs, scenario.ground)
    stamps_ns = _ticks(imu.rate_hz, scenario.duration_s)
    limit_s = 0.4 / imu.rate_hz  # keeps the samples in order
    jitter_s = np.clip(clock_rng.normal(0.0, imu.jitter_s, len(stamps_ns[1:-1])), -limit_s, limit_s)
    stamps_ns[1:-1] += np.rint(jitter_s * NS_PER_S).astype(np.int64)
    times_s = stamps_ns / NS_PER_S
    motion = trajectory.motion_at(times_s, imu.position_m)
    vehicle_from_imu = matrix_from_euler(*np.radians(imu.mounting_rpy_deg))
    forward_m_s, side_m_s, _ = trajectory.axle_velocity_at(times_s).T
    speed_m_s = np.copysign(np.hypot(forward_m_s, side_m_s), forward_m_s)

    true_force = motion.specific_force_vehicle_m_s2 @ vehicle_from_imu
    true_rate = motion.rate_vehicle_rad_s @ vehicle_from_imu
    gyro = sense(gyro_rng, "gyro", imu, times_s, true_rate, true_force, speed_m_s)
    accel = sense(accel_rng, "accel", imu, times_s, true_force, true_force, speed_m_s)
    recording = Recording(
        ImuSamples(stamps_ns, gyro.readings, accel.readings),
        *_gnss(gnss_rng, scenario, trajectory),
        _wheel_speeds(wheel_rng, scenario, trajectory),
        _magnetic_fields(mag_rng, scenario, stamps_ns, motion.enu_from_vehicle @ vehicle_from_imu),
    )
    return Simulated(
        recording,
        _reference(stamps_ns, motion),
        gyro_bias_rad_s=gyro.bias,
        accel_bias_m_s2=accel.bias,
        gyro_scale_error=gyro.scale_error,
        accel_scale_error=accel.scale_error,
        gyro_coupling=gyro.coupling,
        accel_coupling=accel.coupling,
        gyro_g_sensitivity_rad_s_g=gyro.g_sensitivity,
    )


def _ticks(rate_hz: float, duration_s: float) -> Stamps:
    count = math.floor(duration_s * rate_hz + 1e-6) + 1
    return np.asarray(np.rint(np.arange(count) * (NS_PER_S / rate_hz)), np.int64)


def _reference(stamps_ns: Stamps, motion: Motion) -> Reference:
    forward_enu, up_vehicle = motion.enu_from_vehicle[:, :, 0], motion.enu_from_vehicle[:, 2]
    roll = np.arctan2(up_vehicle[:, 1], up_vehicle[:, 2])
    pitch = -np.arcsin(forward_enu[:, 2])
    yaw = np.arctan2(forward_enu[:, 1], forward_enu[:, 0])
    return Reference(stamps_ns.copy(), motion.geodetic, motion.velocity_enu_m_s, np.column_stack((roll, pitch, yaw)))


def _gnss(rng: Generator, scenario: Scenario, trajectory: Trajectory) -> tuple[list[Fix], list[GnssVelocity]]:
    gnss = scenario.gnss
    if gnss is None:
        return [], []
    stamps_ns = _ticks(gnss.rate_hz, scenario.duration_s)
    times_s = stamps_ns / NS_PER_S
    wander, white, velocity_noise = rng.standard_normal((3, len(times_s), 3)) * _GNSS_ERROR_ENU
    wander = gauss_markov(wander, 1.0 / (gnss.rate_hz * gnss.wander_time_s))
    antenna = trajectory.motion_at(times_s - gnss.position_delay_s, gnss.antenna_m)
    places = displace(antenna.geodetic, _smoothed(gnss, gnss.wander_m * wander + gnss.noise_m * white))
    stated_m = math.hypot(gnss.noise_m, gnss.wander_m) if gnss.stated_sigma_m is None else gnss.stated_sigma_m

    received = np.ones(len(times_s), bool)
    for outage in scenario.outages:
        begin_ns, end_ns = round(outage.start_s * NS_PER_S), round((outage.start_s + outage.duration_s) * NS_PER_S)
        received &= (stamps_ns < begin_ns) | (stamps_ns >= end_ns)
    stamps = stamps_ns[received].tolist()
    fixes = [
        Fix(stamp, Geodetic(*place), (stated_m or math.nan) * _GNSS_ERROR_ENU)
        for stamp, place in zip(stamps, places[received].tolist(), strict=True)
    ]
    if not gnss.velocity:
        return fixes, []
    velocities = trajectory.motion_at(times_s - gnss.velocity_delay_s, gnss.antenna_m).velocity_enu_m_s
    velocities = _smoothed(gnss, velocities + gnss.velocity_noise_m_s * velocity_noise)
    return fixes, list(map(GnssVelocity, stamps, velocities[received]))


def _smoothed(gnss: Gnss, values: Array) -> Array:
    """A first-order low-pass that starts at the first value, and lags a steady change by exactly its time."""
    memory = gnss.smoothing_time_s / (gnss.smoothing_time_s + 1.0 / gnss.rate_hz)
    return fading_sum(np.vstack((values[:1], (1.0 - memory) * values[1:])), memory)


def _wheel_speeds(rng: Generator, scenario: Scenario, trajectory: Trajectory) -> list[WheelSpeed]:
    wheel = scenario.wheel
    if wheel is None:
        return []
    stamps_ns = _ticks(wheel.rate_hz, scenario.duration_s)
    times_s = stamps_ns / NS_PER_S
    forward_m_s, side_m_s, _ = trajectory.axle_velocity_at(times_s).T
    truth = np.column_stack((forward_m_s, trajectory.turn_rate_at(times_s), side_m_s))
    truth[:, [False, not wheel.yaw_rate, not wheel.side_speed]] = np.nan
    noise = rng.standard_normal((3, len(times_s))).T * (wheel.noise_m_s, wheel.yaw_rate_noise_rad_s, wheel.noise_m_s)
    # Encoders that do not turn count nothing.
    turning = (np.abs(truth) > 1e-9).any(axis=1, keepdims=True)
    readings = turning * (truth * (wheel.scale, wheel.yaw_rate_scale, wheel.scale) + noise) + 0.0  # nor minus zero
    return list(map(WheelSpeed, stamps_ns.tolist(), *readings.T.tolist()))


def _magnetic_fields(rng: Generator, scenario: Scenario, stamps_ns: Stamps, enu_from_imu: Array) -> list[MagneticField]:
    sensor = scenario.magnetometer
    if sensor is None:
        return []
    dip, declination = math.radians(sensor.inclination_deg), math.radians(sensor.declination_deg)
    direction_enu = np.array(
        (math.cos(dip) * math.sin(declination), math.cos(dip) * math.cos(declination), -math.sin(dip))
    )
    rows = slice(None, None, max(1, round(scenario.imu.rate_hz / sensor.rate_hz)))
    fields_t = sensor.field_t * direction_enu @ enu_from_imu[rows]
    fields_t += rng.normal(0.0, sensor.noise_t, fields_t.shape)
    return list(map(MagneticField, stamps_ns[rows].tolist(), fields_t))
