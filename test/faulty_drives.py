"""A short simulated drive, and the faults that sensors have."""

import math
from dataclasses import replace

import numpy as np

from ins_aided.geometry.rotations import matrix_from_euler
from ins_aided.settings import Settings
from ins_aided.settings.files import changed
from ins_aided.simulation import Gnss, Imu, Leg, Magnetometer, Scenario, Wheel

SETTINGS = changed(Settings(), {"filter.rate_hz": 5})
QUICK = ("--set", "filter.rate_hz=5")
SCENARIO = Scenario(
    legs=[Leg(4), Leg(6, 10), Leg(7, turn_deg=80), Leg(4, 5), Leg(7, 11, -60), Leg(5, 7), Leg(9, 12, 40), Leg(4, 8)],
    imu=Imu(rate_hz=50, gyro_noise_rad_s_sqrt_hz=1e-4, accel_noise_m_s2_sqrt_hz=1e-3, road_accel_m_s2=0.1),
    gnss=Gnss(rate_hz=2, noise_m=0.1, velocity_noise_m_s=0.03),
    wheel=Wheel(rate_hz=5, noise_m_s=0.02),
    magnetometer=Magnetometer(rate_hz=2, noise_t=2e-7),
)


def with_imu(drive, **parts):
    return replace(drive, imu=replace(drive.imu, **parts))


def each(drive, stream, name, change):
    return replace(drive, **{stream: [replace(r, **{name: change(getattr(r, name))}) for r in getattr(drive, stream)]})


def mounted(*rpy_deg):
    turn = matrix_from_euler(*np.radians(rpy_deg))
    return lambda d: each(
        with_imu(d, gyro=d.imu.gyro @ turn, accel=d.imu.accel @ turn), "magnetic_fields", "field_t", lambda f: f @ turn
    )


def scaled(gyro=1.0, accel=1.0):
    return lambda d: with_imu(d, gyro=d.imu.gyro * gyro, accel=d.imu.accel * accel)


def field_times(factor):
    return lambda d: each(d, "magnetic_fields", "field_t", lambda field: field * factor)


def later(seconds, *streams):
    def fault(drive):
        for stream in streams or ("fixes", "gnss_velocities"):
            drive = each(drive, stream, "stamp_ns", lambda stamp_ns: stamp_ns + round(seconds * 1e9))
        return drive

    return fault


def velocity_as(change):
    return lambda d: each(d, "gnss_velocities", "velocity_enu_m_s", change)


def wheels_times(factor):
    return lambda d: each(d, "wheel_speeds", "speed_m_s", lambda speed: speed * factor)


def clipped(drive):
    return with_imu(drive, gyro=drive.imu.gyro.clip(-0.25, 0.25))


# The fault, words that name it, and the start of the setting that mends it.
FAULTS = {
    "NED": (mounted(180, 0, 0), "upside down", "imu.mounting_rpy_deg=[180,0,0]"),
    "upside down, backward": (mounted(0, 180, 0), "upside down", "imu.mounting_rpy_deg=[180,0,180]"),
    "on its side": (mounted(90, 0, -90), "on its side", "imu.mounting_rpy_deg=[90,0,-90]"),
    "on its end": (mounted(0, -90, 0), "on its side", "imu.mounting_rpy_deg=[0,-90,0]"),
    "facing left": (mounted(0, 0, 90), "does not point forward", "imu.mounting_rpy_deg=[0,0,90]"),
    "g": (scaled(accel=1 / 9.80665), "in g", "imu.accel_unit=g"),
    "degrees": (scaled(gyro=math.degrees(1)), "°/s", "imu.gyro_unit=deg/s"),
    "degrees, IMU alone": (
        lambda d: replace(scaled(gyro=math.degrees(1))(d), fixes=[], gnss_velocities=[]),
        "°/s",
        "imu.gyro_unit=deg/s",
    ),
    "milli-g": (scaled(accel=102.0), "scale is wrong", ""),
    "left-handed": (scaled(gyro=-1.0), "left-handed", ""),
    "microtesla": (field_times(1e6), "µT", "imu.mag_unit=uT"),
    "gauss": (field_times(1e4), "gauss", "imu.mag_unit=gauss"),
    "normalised": (field_times(1 / 48e-6), "normalised", "imu.mag_unit=normalised"),
    "no gravity": (lambda d: with_imu(d, accel=d.imu.accel - (0, 0, 9.81)), "gravity has been removed", ""),
    "increments": (scaled(0.02, 0.02), "increments", "imu.increments=true"),
    "GNSS 3 s": (later(3), "3.0 s ahead", "gnss.time_offset_s=-"),
    "GNSS 18 s": (later(-18), "18.0 s behind", "gnss.time_offset_s=1"),
    "GNSS another epoch": (later(1.7e9), "1700000000.0 s ahead", "gnss.time_offset_s=-1"),
    "wheels 3 s": (later(3, "wheel_speeds"), "wheel stamps are 3.0 s ahead", "wheel.time_offset_s=-"),
    "velocity NED": (velocity_as(lambda v: v[[1, 0, 2]] * (1, 1, -1)), "north, east, down", ""),
    "velocity NWU": (velocity_as(lambda v: v[[1, 0, 2]] * (1, -1, 1)), "north, west, up", ""),
    "velocity forward": (velocity_as(lambda v: np.array((np.hypot(*v[:2]), 0, 0))), "vehicle's axes", ""),
    "velocity km/h": (velocity_as(lambda v: v * 3.6), "km/h", ""),
    "dead encoder": (wheels_times(0.0), "encoder is dead", "aids=[zvu,zaru,nhc,gnss,mag,heading,pose,odometry]"),
    "dead encoder, no GNSS": (
        lambda d: replace(wheels_times(0.0)(d), fixes=[], gnss_velocities=[]),
        "encoder is dead",
        "aids=[zvu,zaru,nhc,gnss,mag,heading,pose,odometry]",
    ),
    "wheels km/h": (wheels_times(3.6), "km/h", "aids=[zvu,zaru,nhc,gnss,mag,heading,pose,odometry]"),
    "wheels negated": (wheels_times(-1.0), "sign is wrong", "aids=[zvu,zaru,nhc,gnss,mag,heading,pose,odometry]"),
    "5 % low": (scaled(accel=0.95), "5% low", "imu.accel_scale_sigma=0.05"),
    "clipping": (clipped, "gyro is clipping at 0.25", "imu.gyro_range=0.25"),
}
