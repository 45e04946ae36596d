"""A small robot on a level floor, with exact truth, for the tests of the odom pose and of the nodes."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ins_aided.geometry.earth import Geodetic, TangentPlane
from ins_aided.recordings.recording import Recording
from ins_aided.sensors.samples import Fix, ImuSamples, WheelSpeed

STEP_S = 0.02
PLANE = TangentPlane(Geodetic(math.radians(48.0), math.radians(11.0), 500.0))
SIDE, CORNER = (6.0, 0.4, 0.0), (2.0, 0.0, math.pi / 4)


class Drive(NamedTuple):
    recording: Recording
    truth: np.ndarray  # at each IMU sample: x, y, yaw, speed forward and left

    def at(self, seconds):
        return self.truth[np.rint(np.asarray(seconds) / STEP_S).astype(int)]


def drive(legs, seed=0, gyro_bias=(0.0, 0.0, 0.0), gyro_scale=0.0, wheel_scale=0.0, axle_m=0.0, antenna_m=None):
    """A leg is seconds, then the axle's speed, yaw rate and perhaps side speed. The IMU is at base_link."""
    random = np.random.default_rng(seed)
    wanted = np.vstack([np.tile((*leg[1:], 0.0)[:3], (round(leg[0] / STEP_S), 1)) for leg in legs])
    ramp = np.hanning(25) / np.hanning(25).sum()
    speed, rate, side = (np.convolve(column, ramp)[: len(wanted)] for column in wanted.T)

    def integral(values):
        return STEP_S * (np.cumsum(values) - 0.5 * values)

    yaw, velocity = integral(rate), speed + 1j * (side - rate * axle_m)
    place, force = integral(velocity * np.exp(1j * yaw)), np.gradient(velocity, STEP_S) + 1j * rate * velocity
    shake = random.normal(size=(len(yaw), 6)) * (0.01 + 0.3 * np.abs(velocity) + 0.05 * np.abs(rate))[:, None]
    gyro = np.outer(rate * (1.0 + gyro_scale), (0.0, 0.0, 1.0)) + gyro_bias + 0.05 * shake[:, :3]
    accel = np.column_stack((force.real, force.imag, np.full(len(yaw), 9.807))) + shake[:, 3:]
    stamps_ns = np.arange(len(yaw)) * round(STEP_S * 1e9)
    # As encoders do, each gives the mean since the last.
    counted = np.diff([integral(each)[::2] for each in (speed, rate, side)]).T * (1.0 + wheel_scale) / (2.0 * STEP_S)
    wheels = [WheelSpeed(int(stamp_ns), *row) for stamp_ns, row in zip(stamps_ns[2::2], counted.tolist(), strict=True)]
    fixes = []
    for row in range(0, len(yaw), 10) if antenna_m else ():
        at = place[row] + complex(*antenna_m[:2]) * np.exp(1j * yaw[row])
        position_m = np.array((at.real, at.imag, antenna_m[2])) + 0.01 * random.normal(size=3)
        fixes.append(Fix(int(stamps_ns[row]), PLANE.place_of(position_m), np.full(3, 0.015)))
    recording = Recording(ImuSamples(stamps_ns, gyro, accel), fixes=fixes, wheel_speeds=wheels)
    return Drive(recording, np.column_stack((place.real, place.imag, yaw, velocity.real, velocity.imag)))


def stepped(recording, *steps):
    """Each step is when, in true seconds, and by how many the clock of all sensors is set."""

    def read_ns(true_ns):
        return true_ns + sum(round(by_s * 1e9) * (true_ns >= at_s * 1e9) for at_s, by_s in steps)

    fixes, wheels = (
        [replace(each, stamp_ns=read_ns(each.stamp_ns)) for each in readings]
        for readings in (recording.fixes, recording.wheel_speeds)
    )
    return Recording(replace(recording.imu, stamps_ns=read_ns(recording.imu.stamps_ns)), fixes, wheel_speeds=wheels)
