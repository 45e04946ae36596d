"""coarse_alignment: finds the attitude from which the filter starts."""

import math
from typing import Any

from geometry_msgs.msg import TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import MagneticField, NavSatFix

from ins_aided.alignment.aligner import Aligner
from ins_aided.alignment.result import Alignment
from ins_aided.nodes import messages
from ins_aided.nodes.base import FROM_DRIVERS, LATCHED, RELIABLE, InsNode, Report
from ins_aided.nodes.imu_stream import ImuStream
from ins_aided.recordings.messages import fix_of, magnetic_field_of
from ins_aided.sensors.epochs import EpochCutter
from ins_aided.sensors.samples import ImuSamples


class CoarseAlignment(InsNode):
    def __init__(self) -> None:
        super().__init__("coarse_alignment")
        self.reset()
        self._alignment_out = self.create_publisher(Odometry, "ins/alignment", LATCHED)
        self.listen(
            TwistWithCovarianceStamped, "ins/zupt", lambda m: self._aligner.add(messages.standstill_of(m)), RELIABLE
        )
        self.listen(MagneticField, "ins/mag", lambda m: self._aligner.add(magnetic_field_of(m)), RELIABLE)
        self.listen(NavSatFix, "gps/fix", self._on_fix, FROM_DRIVERS)
        self._imu = ImuStream(self, self.settings.filter.rate_hz, self._on_samples)

    def reset(self) -> None:
        self._cutter = EpochCutter(self.settings.filter.rate_hz, self.settings.imu)
        self._aligner = Aligner(self.settings)
        self._last: Alignment | None = None

    def report(self) -> Report:
        aligner = self._aligner
        report = Report("", self._imu.warnings(), {**self._imu.facts(), "method": aligner.method})
        if self._last is None:
            report.warnings = report.warnings or [aligner.remark or "gathering the first two seconds"]
        else:
            report.state = f"aligned by {aligner.method}" + (f": {aligner.remark}" if aligner.remark else "")
            report.facts["heading_sigma_deg"] = round(math.degrees(self._last.heading_sigma_rad), 2)
        return report

    def _on_fix(self, message: Any) -> None:
        self._aligner.add(messages.shifted(fix_of(message), self.settings.gnss.time_offset_s))

    def _on_samples(self, samples: ImuSamples) -> None:
        for epoch in self._cutter.cut(samples):
            if alignment := self._aligner.step(epoch):
                self._last = alignment
                self._alignment_out.publish(
                    messages.alignment_message(alignment, self.settings.map_frame, self._imu.frame)
                )
