"""coarse_alignment: finds the attitude from which the filter starts."""

import math
from dataclasses import replace

from nav_msgs.msg import Odometry

from ins_aided.alignment.aligner import Aligner
from ins_aided.alignment.result import Alignment
from ins_aided.nodes import messages
from ins_aided.nodes.base import LATCHED, InsNode, Report
from ins_aided.nodes.imu_stream import EpochStream
from ins_aided.nodes.readings import Readings
from ins_aided.nodes.relay import Relay
from ins_aided.sensors.epochs import Epoch


class CoarseAlignment(InsNode):
    def __init__(self, relay: Relay) -> None:
        super().__init__("coarse_alignment", relay)
        self._imu = EpochStream.join(self, self._on_epoch)
        self.reset()
        self._send_alignment = self.sender(Odometry, "ins/alignment", LATCHED)
        self._readings = Readings(self, self._imu.clock, Aligner.takes, lambda reading: self._aligner.add(reading))

    def reset(self) -> None:
        self._imu.restart()
        self._aligner = Aligner(self.settings)
        self._last: Alignment | None = None

    def report(self) -> Report:
        aligner = self._aligner
        report = Report(
            "", self._imu.warnings() + self._readings.warnings(), {**self._imu.facts(), "method": aligner.method}
        )
        if self._last is None and aligner.remark and not self._imu.awaited():  # ekf_fusion warns of the cause
            report.state = f"cannot align: {aligner.remark}"
        elif self._last is None:
            report.wait(self._imu.awaited() or "gathering the first seconds", self._imu.is_past_start)
        else:
            report.state = f"aligned by {aligner.method}" + (f": {aligner.remark}" if aligner.remark else "")
            report.facts["heading_sigma_deg"] = round(math.degrees(self._last.heading_sigma_rad), 2)
        return report

    def _on_epoch(self, epoch: Epoch) -> None:
        if alignment := self._aligner.step(epoch):
            self._last = alignment = replace(alignment, stamp_ns=self._imu.clock.stamp_of(alignment.stamp_ns))
            self._send_alignment(messages.alignment_message(alignment, self.settings.map_frame, self._imu.frame))
