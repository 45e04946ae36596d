"""zupt_detector: says when the vehicle stands still."""

from typing import Any

from geometry_msgs.msg import TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Bool

from ins_aided.nodes import messages
from ins_aided.nodes.base import FROM_DRIVERS, RELIABLE, InsNode, Report
from ins_aided.nodes.imu_stream import ImuStream
from ins_aided.recordings.messages import wheel_speed_of
from ins_aided.sensors.epochs import EpochCutter
from ins_aided.sensors.samples import ImuSamples
from ins_aided.stationarity.detector import StopDetector


class ZuptDetector(InsNode):
    def __init__(self) -> None:
        super().__init__("zupt_detector")
        self.reset()
        self._zupt_out = self.create_publisher(TwistWithCovarianceStamped, "ins/zupt", RELIABLE)
        self._stationary_out = self.create_publisher(Bool, "ins/stationary", RELIABLE)
        self.listen(Odometry, "wheel/odometry", self._on_wheel, FROM_DRIVERS)
        self._imu = ImuStream(self, self.settings.filter.rate_hz, self._on_samples)

    def reset(self) -> None:
        self._cutter = EpochCutter(self.settings.filter.rate_hz, self.settings.imu)
        self._detector = StopDetector(self.settings)

    def report(self) -> Report:
        state = f"not still: {self._detector.reason}" if self._detector.reason else "still"
        return Report(state, self._imu.warnings(), self._imu.facts())

    def _on_wheel(self, message: Any) -> None:
        self._detector.add(messages.shifted(wheel_speed_of(message), self.settings.wheel.time_offset_s))

    def _on_samples(self, samples: ImuSamples) -> None:
        for epoch in self._cutter.cut(samples):
            if standstill := self._detector.step(epoch):
                self._zupt_out.publish(messages.standstill_message(standstill, self.settings.base_link_frame))
            self._stationary_out.publish(Bool(data=standstill is not None))
