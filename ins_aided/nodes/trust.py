"""Tells the robot whether to believe the pose, and which sensors are at fault."""

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from std_msgs.msg import Bool

from ins_aided.fusion.clock_steps import fault_by
from ins_aided.fusion.supervisor.faults import Fault
from ins_aided.nodes import messages
from ins_aided.nodes.base import LATCHED, OUTPUT, InsNode
from ins_aided.sensors.steady_clock import SteadyClock

NOT_TRUSTED = "the pose is not trusted: the sensors contradict each other, or too few are left"
_RECENT_FAULTS = 20  # only these still change


class Trust:
    def __init__(self, node: InsNode, clock: SteadyClock) -> None:
        self._clock = clock
        self._trusted_out = node.create_publisher(Bool, "ins/trusted", LATCHED)
        self._faults_out = node.create_publisher(DiagnosticArray, "ins/faults", OUTPUT)
        self.trusted = False
        self._told: list[tuple[str, int, int | None]] = []
        self._unreported: dict[str, None] = {}
        self._trusted_out.publish(Bool(data=False))

    def withdraw(self) -> None:
        """There is no pose to believe."""
        if self.trusted:
            self.trusted = False
            self._trusted_out.publish(Bool(data=False))

    def update(self, stamp_ns: int, trusted: bool, faults: list[Fault]) -> None:
        told = [(fault.kind, fault.start_ns, fault.end_ns) for fault in faults[-_RECENT_FAULTS:]]
        if (trusted, told) == (self.trusted, self._told):
            return
        if trusted != self.trusted:
            self._trusted_out.publish(Bool(data=trusted))
        self.trusted, self._told = trusted, told
        self._unreported |= dict.fromkeys(fault.message for fault in faults if fault.end_ns is None)
        pose = DiagnosticStatus(name="trusted", level=DiagnosticStatus.OK if trusted else DiagnosticStatus.ERROR)
        message = DiagnosticArray(status=[pose, *(_status_of(fault_by(self._clock, each)) for each in faults)])
        self._faults_out.publish(messages.stamped(message, self._clock.stamp_of(stamp_ns), ""))

    def warnings(self) -> list[str]:
        """The faults that have begun since the last call, even if they are over."""
        warnings, self._unreported = list(self._unreported), {}
        return warnings


def _status_of(fault: Fault) -> DiagnosticStatus:
    values = {"kind": fault.kind, "start_ns": fault.start_ns, "end_ns": "" if fault.end_ns is None else fault.end_ns}
    return DiagnosticStatus(
        name=fault.sensor,
        level=DiagnosticStatus.WARN if fault.end_ns is None else DiagnosticStatus.OK,
        message=fault.message,
        values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
    )


def verdict_of(message: DiagnosticArray) -> tuple[bool, list[Fault]]:
    """From a message on ins/faults."""
    pose, *statuses = message.status
    faults = []
    for status in statuses:
        kind, start_ns, end_ns = (entry.value for entry in status.values)
        faults.append(Fault(status.name, kind, int(start_ns), int(end_ns) if end_ns else None, status.message))
    return pose.level == DiagnosticStatus.OK, faults
