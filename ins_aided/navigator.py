"""The stages wired together in one process, as the nodes are over topics."""

from collections.abc import Sequence
from typing import Any

from ins_aided.alignment.aligner import Aligner
from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.timeline import Fusion
from ins_aided.sensors.conditioning import Conditioner
from ins_aided.sensors.epochs import Epoch, EpochCutter
from ins_aided.sensors.health.monitor import HealthMonitor
from ins_aided.sensors.samples import ImuSamples, Reading
from ins_aided.settings import Settings
from ins_aided.stationarity.detector import StopDetector


class Navigator:
    def __init__(self, settings: Settings, more_aids: Sequence[type[Aid[Any]]] = ()) -> None:
        self.conditioner = Conditioner(settings)
        self.health = HealthMonitor(settings)
        self.detector = StopDetector(settings)
        self.aligner = Aligner(settings)
        self.fusion = Fusion(settings, more_aids)
        self._cutter = EpochCutter(settings.filter.rate_hz, settings.imu)
        self._stages: tuple[Any, ...] = self.health, self.detector, self.aligner, self.fusion

    def add(self, reading: Reading) -> None:
        """Takes any reading but the IMU's, early or up to `filter.history_s` late."""
        self._hand_on(self.conditioner.reading(reading))

    def epochs_of(self, raw: ImuSamples) -> list[Epoch]:
        """Takes the next IMU samples. Each epoch that they complete must then go to `step`."""
        return self._cutter.cut(self.conditioner.imu(raw))

    def step(self, epoch: Epoch) -> Estimate | None:
        """The estimate at the epoch's end, once there is one."""
        self.health.step(epoch)
        estimate = self.fusion.step(epoch)
        if standstill := self.detector.step(epoch):
            self._hand_on(standstill)
        if alignment := self.aligner.step(epoch):
            self._hand_on(alignment)
        return estimate

    def _hand_on(self, given: object) -> None:
        for stage in self._stages:
            if isinstance(given, stage.takes):
                stage.add(given)
