"""The stages wired together in one process, as the nodes are over topics."""

from ins_aided.alignment.aligner import Aligner
from ins_aided.fusion.estimate import Estimate
from ins_aided.fusion.history import Fusion
from ins_aided.sensors.conditioning import Conditioner
from ins_aided.sensors.epochs import Epoch, EpochCutter
from ins_aided.sensors.health.monitor import HealthMonitor
from ins_aided.sensors.samples import Fix, ImuSamples, MagneticField, Reading, WheelSpeed
from ins_aided.settings import Settings
from ins_aided.stationarity.detector import StopDetector


class Navigator:
    def __init__(self, settings: Settings) -> None:
        self.conditioner = Conditioner(settings)
        self.health = HealthMonitor(settings)
        self.detector = StopDetector(settings)
        self.aligner = Aligner(settings)
        self.fusion = Fusion(settings)
        self._cutter = EpochCutter(settings.filter.rate_hz, settings.imu)

    def add(self, reading: Reading) -> None:
        """Takes any reading but the IMU's, early or up to `filter.history_s` late."""
        if isinstance(reading, MagneticField):
            field = self.conditioner.magnetic_field(reading)
            if field is None:
                return
            reading = field
        self.health.add(reading)
        if isinstance(reading, WheelSpeed):
            self.detector.add(reading)
        if isinstance(reading, (Fix, MagneticField)):
            self.aligner.add(reading)
        self.fusion.add(reading)

    def epochs_of(self, raw: ImuSamples) -> list[Epoch]:
        """Takes the next IMU samples. Each epoch that they complete must then go to `step`."""
        return self._cutter.cut(self.conditioner.imu(raw))

    def step(self, epoch: Epoch) -> Estimate | None:
        """The estimate at the epoch's end, once there is one."""
        self.health.step(epoch)
        estimate = self.fusion.step(epoch)
        if standstill := self.detector.step(epoch):
            self.aligner.add(standstill)
            self.fusion.add(standstill)
        if alignment := self.aligner.step(epoch):
            self.fusion.add(alignment)
        return estimate
