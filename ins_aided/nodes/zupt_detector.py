"""zupt_detector: says when the vehicle stands still."""

from dataclasses import replace

from geometry_msgs.msg import TwistWithCovarianceStamped
from std_msgs.msg import Bool

from ins_aided.nodes import messages
from ins_aided.nodes.base import RELIABLE, InsNode, Report
from ins_aided.nodes.imu_stream import EpochStream
from ins_aided.nodes.readings import Readings
from ins_aided.nodes.relay import Relay
from ins_aided.sensors.epochs import Epoch
from ins_aided.stationarity.detector import StopDetector


class ZuptDetector(InsNode):
    def __init__(self, relay: Relay) -> None:
        super().__init__("zupt_detector", relay)
        self._imu = EpochStream.join(self, self._on_epoch)
        self.reset()
        self._send_zupt = self.sender(TwistWithCovarianceStamped, "ins/zupt", RELIABLE)
        self._send_stationary = self.sender(Bool, "ins/stationary", RELIABLE)
        self._readings = Readings(self, self._imu.clock, StopDetector.takes, lambda each: self._detector.add(each))

    def reset(self) -> None:
        self._imu.restart()
        self._detector = StopDetector(self.settings)

    def report(self) -> Report:
        state = f"not still: {self._detector.reason}" if self._detector.reason else "still"
        return Report(self._imu.awaited() or state, self._imu.warnings() + self._readings.warnings(), self._imu.facts())

    def _on_epoch(self, epoch: Epoch) -> None:
        if standstill := self._detector.step(epoch):
            standstill = replace(standstill, stamp_ns=self._imu.clock.stamp_of(standstill.stamp_ns))
            self._send_zupt(messages.standstill_message(standstill, self.settings.base_link_frame))
        self._send_stationary(Bool(data=standstill is not None))
