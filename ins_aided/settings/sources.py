"""The parameters that say where data come from."""

from dataclasses import dataclass

from ins_aided.settings.description import setting


@dataclass(frozen=True)
class RecordingSettings:
    imu_topic: str = setting("", "The IMU's topic in a bag that has several.")


@dataclass(frozen=True)
class DeviceSettings:
    port: str = setting("", "A serial device for imu_bridge to read. Empty: it listens to imu/data_raw.")
