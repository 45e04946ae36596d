"""The faults that have been found, in words that say how to mend them."""

from dataclasses import dataclass

from ins_aided.fusion.aids.gnss_position import GnssPosition
from ins_aided.fusion.aids.gnss_velocity import GnssVelocityAid
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.supervisor.suspects import Suspect
from ins_aided.sensors.samples import NS_PER_S

_SAME_FAULT_NS = 10 * NS_PER_S  # one that comes back within this has not been away
_MOST_KEPT = 1000
_DISTRUST_S, _DISTURBED_NS = 15.0, 10 * NS_PER_S
FROZEN, OUTVOTED, DISPUTED, DISTURBED = "frozen", "outvoted", "disputed", "disturbed"

# What is wrong and what to do, by the one aid that is left out, else by the sensor.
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
_FROZEN = {
    "imu": "the IMU repeats one sample with fresh stamps, and is left out: check its cable, and restart its driver",
    "gnss": "the receiver repeats its last position, and is left out: check its antenna and its driver",
}


@dataclass
class Fault:
    sensor: str
    kind: str
    start_ns: int
    end_ns: int | None  # None while it lasts
    message: str


def message_of(suspect: Suspect, kind: str) -> str:
    if kind == FROZEN:
        return _FROZEN[suspect.sensor]
    part = min(suspect.aids) if len(suspect.aids) == 1 else ""
    what, mend = _WORDS.get(part) or _WORDS.get(suspect.sensor) or (f"{suspect.sensor} contradicts", "check it")
    if kind == DISPUTED:
        return f"{what} another sensor, and no third can settle it, so the pose is not trusted: {mend}"
    return f"{what} the other sensors, which go on alone: {mend}"


def refusals(estimate: Estimate) -> set[tuple[str, str, str]]:
    """Sensor, kind and message for what the aids refuse by themselves, with no need of a vote."""
    found, mag = set(), estimate.status("mag")
    if estimate.recall(GnssPosition.Passing).frozen:
        found.add(("gnss", FROZEN, _FROZEN["gnss"]))
    if estimate.recall(GnssVelocityAid.Memory).distrust_s > _DISTRUST_S:
        found.add(("gnss", OUTVOTED, message_of(Suspect("gnss", frozenset(("gnss_velocity",))), OUTVOTED)))
    if mag.remark and mag.last_fused_ns and mag.last_seen_ns and mag.last_seen_ns - mag.last_fused_ns > _DISTURBED_NS:
        found.add(
            (
                "mag",
                DISTURBED,
                "the magnetic heading is left out: move the sensor from iron and cables, and calibrate it",
            )
        )
    return found


class FaultLog:
    def __init__(self) -> None:
        self.faults: list[Fault] = []
        self._refused: dict[tuple[str, str, str], Fault] = {}

    def follow(self, refused: set[tuple[str, str, str]], now_ns: int) -> None:
        for key in self._refused.keys() - refused:
            self._refused.pop(key).end_ns = now_ns
        for key in sorted(refused - self._refused.keys()):
            self._refused[key] = self.open(key[0], key[1], now_ns, key[2])

    def open(self, sensor: str, kind: str, start_ns: int, message: str) -> Fault:
        last = next((fault for fault in reversed(self.faults) if fault.sensor == sensor), None)
        if (
            last
            and last.end_ns is not None
            and start_ns - last.start_ns >= 0
            and start_ns - last.end_ns < _SAME_FAULT_NS
        ):
            last.kind, last.end_ns, last.message = kind, None, message
            return last
        self.faults.append(Fault(sensor, kind, start_ns, None, message))
        del self.faults[:-_MOST_KEPT]
        return self.faults[-1]

    def withdraw(self, fault: Fault, since_ns: int) -> None:
        """Since then, another sensor has proved to be the one."""
        fault.end_ns = since_ns
        if fault.start_ns >= since_ns:
            self.faults = [other for other in self.faults if other is not fault]
