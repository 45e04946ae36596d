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
from ins_aided.sensors.steady_clock import Source, SteadyClock
from ins_aided.settings import Settings
from ins_aided.stationarity.detector import StopDetector


class Navigator:
    """Epochs and estimates are in steady time. Once the clock has stepped, `clock.stamp_of` gives its reading."""

    def __init__(self, settings: Settings, more_aids: Sequence[type[Aid[Any]]] = ()) -> None:
        self.conditioner = Conditioner(settings)
        self.clock = SteadyClock()
        self.clock.on_step.append(self._hand_on)
        self.health = HealthMonitor(settings)
        self.detector = StopDetector(settings)
        self.aligner = Aligner(settings)
        self.fusion = Fusion(settings, more_aids)
        self._cutter = EpochCutter(settings.filter.rate_hz, settings.imu)
        self._sources: dict[type, Source] = {}
        self._stages: tuple[Any, ...] = self.health, self.detector, self.aligner, self.fusion

    def add(self, reading: Reading) -> None:
        """Takes any reading but the IMU's, early or up to `filter.history_s` late."""
        if (kind := type(reading)) not in self._sources:
            self._sources[kind] = self.clock.source(kind)
        self._sources[kind].take_reading(reading, self.add_steady)

    def add_steady(self, reading: Reading) -> None:
        """The same for one that is in steady time already."""
        self._hand_on(self.conditioner.reading(reading))

    def epochs_of(self, raw: ImuSamples) -> list[Epoch]:
        """Takes the next IMU samples. Each epoch that they complete must then go to `step`."""
        parts = self.clock.many(self.conditioner.imu(raw))
        return [epoch for samples in parts for epoch in self._cutter.cut(samples, self.clock.offset_ns)]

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
