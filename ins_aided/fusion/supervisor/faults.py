"""The faults that have been found, in words that say how to mend them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.sensors.samples import NS_PER_S

_SAME_FAULT_NS = 10 * NS_PER_S  # one that comes back within this has not been away
_MOST_KEPT = 1000
FROZEN, OUTVOTED, DISPUTED, DISTURBED = "frozen", "outvoted", "disputed", "disturbed"

# What is wrong and what to do, by the aid that is excluded, else by the sensor.
_WORDS = {
    "gnss": ("the fixes contradict", "check the antenna's view of the sky, the corrections and the driver"),
    "gnss_velocity": ("the GNSS velocity contradicts", "check that it is east, north and up, or leave it out"),
    "wheel": (
        "the wheels contradict",
        "if they were not slipping or off the ground, check the encoders, the wheel radius and the twist's axes",
    ),
    "wheel_turn": ("the wheels' yaw rate contradicts", "check its sign and the wheel separation"),
    "imu": ("the IMU contradicts", "check its driver, its cable, its units and that it is mounted rigidly"),
    "vehicle": (
        "the vehicle does not roll straight along the ground, according to",
        "if it was not carried or towed, use the preset diff_drive if it skids, omni if it drives sideways, or free",
    ),
    "heading": ("the heading contradicts", "check heading.offset_deg, and that it counts anticlockwise from east"),
    "pose": ("the poses on the map contradict", "check that the localiser has not lost its place"),
    "odometry": ("the visual or lidar odometry contradicts", "check its tracking, and that it follows base_link"),
}
_WITHOUT_WITNESS = {
    ("imu", FROZEN): "the IMU repeats one sample with fresh stamps, and is excluded: check its cable and its driver",
    ("gnss", FROZEN): "the receiver repeats its last position, and is excluded: check its antenna and its driver",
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


class FaultLog(NamedTuple):
    faults: tuple[Fault, ...] = ()
    lasting: tuple[Finding, ...] = ()


def log_faults(estimate: Estimate, found: list[Finding]) -> None:
    """A sensor has one fault at a time, named after the first of its aids."""
    log = estimate.recall(FaultLog)
    if tuple(found) == log.lasting:
        return
    faults, by_sensor = list(log.faults), {finding.sensor: finding for finding in reversed(found)}
    for row, fault in enumerate(faults):
        if fault.end_ns is None and fault.sensor not in by_sensor:
            faults[row] = replace(fault, end_ns=estimate.stamp_ns)
    for sensor, finding in sorted(by_sensor.items()):
        fault = Fault(sensor, finding.kind, finding.onset_ns, None, _message_of(finding))
        row = max((row for row, other in enumerate(faults) if other.sensor == sensor), default=-1)
        if row >= 0 and finding.onset_ns - (faults[row].end_ns or finding.onset_ns) < _SAME_FAULT_NS:
            faults[row] = replace(fault, start_ns=faults[row].start_ns)
        else:
            faults.append(fault)
    estimate.remember(FaultLog(tuple(faults[-_MOST_KEPT:]), tuple(found)))


def _message_of(finding: Finding) -> str:
    sensor, aid, kind, _ = finding
    if message := _WITHOUT_WITNESS.get((sensor, kind)):
        return message
    what, mend = _WORDS.get(aid) or _WORDS.get(sensor) or (f"{sensor} contradicts", "check it")
    if kind == DISPUTED:
        return f"{what} another sensor, and no third can settle it, so the pose is not trusted: {mend}"
    return f"{what} the other sensors, which go on alone: {mend}"
