"""The fixes that a filter believed and should not have, which only what came later can tell.

After an outage the gate is wide, and a receiver's first fixes are its worst. The filter takes them, rejects the good
ones that follow, and then gives way. That costs it seconds, but a smoother would bend the whole outage toward them.
"""

from dataclasses import replace

from ins_aided.fusion.ekf.estimate import AidStatus, Estimate
from ins_aided.recordings.recording import Recording
from ins_aided.sensors.samples import NS_PER_S

_BRIEF_NS = 10 * NS_PER_S  # fixes that agreed for longer were no passing reflection
_LONGEST_EPOCH_NS = NS_PER_S // 2  # a fix is fused at the end of its epoch


class Hindsight:
    def __init__(self) -> None:
        self._before = AidStatus()
        self._doubted_ns: list[tuple[int, int]] = []

    def watch(self, estimate: Estimate) -> None:
        before, self._before = self._before, estimate.status("gnss_position")
        first_ns, last_ns = before.trusted_since_ns, before.last_fused_ns
        gave_way = self._before.resets > before.resets
        if gave_way and first_ns is not None and last_ns is not None and last_ns - first_ns <= _BRIEF_NS:
            self._doubted_ns.append((first_ns - _LONGEST_EPOCH_NS, last_ns))

    def without_doubted(self, recording: Recording) -> Recording:
        spans = self._doubted_ns
        fixes = [fix for fix in recording.fixes if not any(first < fix.stamp_ns <= last for first, last in spans)]
        return replace(recording, fixes=fixes)
