"""The faults that have been found, in words that say how to mend them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.sensors.samples import NS_PER_S

_SAME_FAULT_NS = 10 * NS_PER_S  # one that comes back within this has not been away
_MOST_KEPT = 1000
FROZEN, OUTVOTED, DISPUTED, DISTURBED = "frozen", "outvoted", "disputed", "disturbed"
IMU = "imu"

_ROLLING = "the vehicle does not roll straight along the ground, according to", "see whether it skidded or was carried"
# What is wrong and what to do, by the aid that is excluded, else by the sensor.
_WORDS = {
    "gnss": ("the fixes contradict", "check the antenna's view of the sky, the corrections and the driver"),
    "gnss_velocity": ("the GNSS velocity contradicts", "check that it is east, north and up, or leave it out"),
    "wheel": (
        "the wheels contradict",
        "if they were not slipping or off the ground, check the encoders and the twist's axes",
    ),
    "wheel_turn": (
        "the wheels' yaw rate contradicts",
        "if they were not slipping, check the encoders, and that it is in rad/s anticlockwise",
    ),
    "imu": ("the IMU contradicts", "check its driver, its cable, its units, its signs and that it is mounted rigidly"),
    "vehicle": _ROLLING,
    "nhc": _ROLLING,
    "heading": ("the heading contradicts", "check that it is calibrated, and counts anticlockwise from east"),
    "pose": ("the poses on the map contradict", "check that the localiser has not lost its place"),
    "odometry": ("the visual or lidar odometry contradicts", "check its tracking, and that it follows base_link"),
}
_WITHOUT_WITNESS = {
    ("imu", FROZEN): "the IMU repeats one sample with fresh stamps, and is excluded: check its cable and its driver",
    ("gnss", FROZEN): "the receiver repeats its last position, and is excluded: check its antenna and its driver",
    ("wheel", FROZEN): "the wheel speed keeps its last value while the IMU is at rest, and is taken as zero: "
    "have the driver report zero when no ticks come",
    ("mag", DISTURBED): "the magnetic heading is excluded: move the sensor from iron and cables, and calibrate it",
}


@dataclass(frozen=True)
class Fault:
    sensor: str
    kind: str
    start_ns: int
    end_ns: int | None  # None while it lasts
    message: str


class Finding(NamedTuple):
    """A fault that is there now."""

    sensor: str
    aid: str
    kind: str
    onset_ns: int
    advice: str = ""  # that the readings bear out, in place of the usual
    against_imu: bool = False  # the IMU is as likely at fault, and has a finding too


class FaultLog(NamedTuple):
    faults: tuple[Fault, ...] = ()
    lasting: tuple[Finding, ...] | None = ()  # None has the log brought up to date


def log_faults(estimate: Estimate, found: list[Finding]) -> None:
    """A sensor has one fault at a time, named after the first of its aids that is not merely in dispute."""
    log = estimate.recall(FaultLog)
    if tuple(found) == log.lasting:
        return
    faults, ranked = list(log.faults), sorted(found, key=lambda finding: finding.against_imu)
    by_sensor = {finding.sensor: finding for finding in reversed(ranked)}
    for row, fault in enumerate(faults):
        if fault.end_ns is None and fault.sensor not in by_sensor:
            faults[row] = replace(fault, end_ns=estimate.stamp_ns)
    for sensor, finding in sorted(by_sensor.items()):
        fault = Fault(sensor, finding.kind, finding.onset_ns, None, _message_of(finding))
        row = _last_row(faults, sensor)
        if row >= 0 and finding.onset_ns - (faults[row].end_ns or finding.onset_ns) < _SAME_FAULT_NS:
            faults[row] = replace(fault, start_ns=faults[row].start_ns)
        else:
            faults.append(fault)
    estimate.remember(FaultLog(tuple(faults[-_MOST_KEPT:]), tuple(found)))


def clear_of_dispute(estimate: Estimate, sensor: str) -> None:
    """A third sensor has taken its side, so it was never at fault. The other side stays named, and outvoted."""
    faults = estimate.recall(FaultLog).faults
    row = _last_row(faults, sensor)
    is_recent = row >= 0 and estimate.stamp_ns - (faults[row].end_ns or estimate.stamp_ns) < _SAME_FAULT_NS
    if is_recent and faults[row].kind == DISPUTED:
        estimate.remember(FaultLog((*faults[:row], *faults[row + 1 :]), None))


def _last_row(faults: Sequence[Fault], sensor: str) -> int:
    return max((row for row, other in enumerate(faults) if other.sensor == sensor), default=-1)


def _message_of(finding: Finding) -> str:
    sensor, aid, kind, _, advice, against_imu = finding
    if message := _WITHOUT_WITNESS.get((sensor, kind)):
        return message
    what, mend = _WORDS.get(aid) or _WORDS.get(sensor) or (f"{sensor} contradicts", "check it")
    if against_imu:
        return f"{what} the IMU, and no other sensor can tell which is wrong: {mend}; as for the IMU, {_WORDS[IMU][1]}"
    if kind == DISPUTED:
        return f"{what} another sensor, and no third can settle it, so the pose is not trusted: {advice or mend}"
    return f"{what} the other sensors, which go on alone: {advice or mend}"
