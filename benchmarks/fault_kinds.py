"""One random fault in one random sensor of a recording."""

from dataclasses import dataclass, replace

import numpy as np

from ins_aided.geometry.earth import Geodetic, TangentPlane
from ins_aided.recordings.recording import Recording
from ins_aided.sensors.samples import ImuSamples

KINDS = ("freeze", "zero", "step", "ramp", "scale", "sign", "delay", "dropout")
BLAMED_AS = {"gyro": "imu", "accelerometer": "imu", "fixes": "gnss", "GNSS velocity": "gnss", "wheels": "wheel"}


@dataclass(frozen=True)
class Injection:
    sensor: str
    kind: str
    start_s: float
    end_s: float
    size: float  # from 0 to 1 within the kind's range
    direction: float  # an angle, which also picks the axis and the sign

    def between(self, least: float, most: float) -> float:
        return least * (most / least) ** self.size


def draw(rng: np.random.Generator, recording: Recording) -> Injection:
    others = {"fixes": recording.fixes, "GNSS velocity": recording.gnss_velocities, "wheels": recording.wheel_speeds}
    sensors = ["gyro", "accelerometer", *(name for name, readings in others.items() if len(readings))]
    first_s, last_s = recording.imu.stamps_ns[[0, -1]] / 1e9
    start_s = first_s + rng.uniform(0.3, 0.6) * (last_s - first_s)
    sensor, kind = str(rng.choice(sensors)), str(rng.choice(KINDS))
    return Injection(sensor, kind, start_s, start_s + rng.uniform(5, 30), rng.uniform(), rng.uniform(0, 2 * np.pi))


def injected(recording: Recording, fault: Injection) -> Recording:
    if fault.sensor in ("gyro", "accelerometer"):
        return replace(recording, imu=_faulty_imu(recording.imu, fault))
    field = {"fixes": "fixes", "GNSS velocity": "gnss_velocities", "wheels": "wheel_speeds"}[fault.sensor]
    readings = list(getattr(recording, field))
    seconds = np.array([reading.stamp_ns for reading in readings]) / 1e9
    during = (seconds >= fault.start_s) & (seconds < fault.end_s)
    if fault.kind == "dropout" or not during.any():
        return replace(recording, **{field: [each for each, gone in zip(readings, during, strict=True) if not gone]})
    level = np.array((np.cos(fault.direction), np.sin(fault.direction), 0.0))
    if fault.sensor == "fixes":  # from where the fault begins, so that a scale or a sign is one of the motion
        plane = TangentPlane(readings[during.argmax()].place)
        values = np.array([plane.position_of(fix.place) for fix in readings])
        offset = level * max(readings[during.argmax()].sigma_tuple_or(0.2)[0], 0.03) * fault.between(10, 100)
    elif fault.sensor == "wheels":
        values = np.array([(each.speed_m_s, each.yaw_rate_rad_s) for each in readings])
        offset = np.array((np.sign(level[0]) * np.abs(values[:, 0]).max() * fault.between(0.1, 1.0), 0.0))
    else:
        values, offset = np.array([each.velocity_enu_m_s for each in readings]), level * fault.between(0.2, 5.0)
    values = _faulty(seconds, values, fault, offset)
    for row in np.flatnonzero(during):
        if fault.sensor == "fixes":
            change = {"place": Geodetic(0.0, 0.0, 0.0) if fault.kind == "zero" else plane.place_of(values[row])}
        elif fault.sensor == "wheels":
            change = {"speed_m_s": values[row, 0], "yaw_rate_rad_s": values[row, 1]}
        else:
            change = {"velocity_enu_m_s": values[row]}
        readings[row] = replace(readings[row], **change)
    return replace(recording, **{field: readings})


def _faulty_imu(imu: ImuSamples, fault: Injection) -> ImuSamples:
    seconds = imu.stamps_ns / 1e9
    if fault.kind == "dropout":  # a longer one starts the navigation over, by design
        return imu[(seconds < fault.start_s) | (seconds > fault.start_s + fault.between(0.3, 5.0))]
    offset = np.sign(np.sin(fault.direction)) * np.eye(3)[int(fault.direction * 100) % 3]
    if fault.sensor == "gyro":
        return replace(imu, gyro=_faulty(seconds, imu.gyro, fault, offset * fault.between(0.01, 0.2)))
    return replace(imu, accel=_faulty(seconds, imu.accel, fault, offset * fault.between(0.2, 2.0)))


def _faulty(seconds: np.ndarray, values: np.ndarray, fault: Injection, offset: np.ndarray) -> np.ndarray:
    during = (seconds >= fault.start_s) & (seconds < fault.end_s)
    late_rows = np.searchsorted(seconds, seconds - fault.between(0.2, 2.0))
    wrong = {
        "freeze": values[during.argmax()],
        "zero": 0.0 * values,
        "step": values + offset,
        "ramp": values + np.outer((seconds - fault.start_s) / (fault.end_s - fault.start_s), offset),
        "scale": values * fault.between(1.2, 2.0) ** np.sign(np.sin(fault.direction)),
        "sign": -values,
        "delay": values[late_rows],
    }[fault.kind]
    return np.where(during[:, None], wrong, values)
