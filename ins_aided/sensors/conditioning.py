"""From a driver's samples to what the engine needs: SI units, body axes, finite values and increasing stamps."""

import math
from collections import Counter

import numpy as np

from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.geometry.rotations import matrix_from_euler
from ins_aided.sensors.samples import NS_PER_S, ImuSamples, MagneticField
from ins_aided.settings import Settings

TO_SI = {
    "rad/s": 1.0,
    "deg/s": math.pi / 180.0,
    "m/s^2": 1.0,
    "g": STANDARD_GRAVITY_M_S2,
    "T": 1.0,
    "uT": 1e-6,
    "gauss": 1e-4,
}
# Beyond the range of any IMU on a vehicle: 5,700 °/s and 200 g.
_LARGEST_RATE_RAD_S = 100.0
_LARGEST_FORCE_M_S2 = 2000.0
# A stamp this far from the last one is a glitch, unless those that follow it show that the clock has jumped.
_JUMP_NS = NS_PER_S
_SAMPLES_TO_CONFIRM_JUMP = 3


class Conditioner:
    def __init__(self, settings: Settings) -> None:
        self.body_from_sensor = matrix_from_euler(*np.radians(settings.imu.mounting_rpy_deg))
        self.dropped: Counter[str] = Counter()
        self.passed = 0
        self._settings = settings.imu
        self._hard_iron_t = np.array(settings.mag.hard_iron_t)
        self._soft_iron = np.reshape(settings.mag.soft_iron, (3, 3))
        self._last_ns: int | None = None
        self._jumped = 0

    def imu(self, raw: ImuSamples) -> ImuSamples:
        gyro = raw.gyro * TO_SI[self._settings.gyro_unit]
        accel = raw.accel * TO_SI[self._settings.accel_unit]
        keep = ((np.abs(gyro) < _LARGEST_RATE_RAD_S) & (np.abs(accel) < _LARGEST_FORCE_M_S2)).all(axis=1)
        if not keep.all():
            self.dropped["IMU values not finite or out of range"] += int((~keep).sum())
        keep[keep] = [self._in_order(stamp_ns) for stamp_ns in raw.stamps_ns[keep].tolist()]
        self.passed += int(keep.sum())
        turn = self.body_from_sensor.T
        return ImuSamples(raw.stamps_ns[keep], gyro[keep] @ turn, accel[keep] @ turn)

    def magnetic_field(self, raw: MagneticField) -> MagneticField | None:
        if not np.isfinite(raw.field_t).all() or not raw.field_t.any():
            self.dropped["magnetic field zero or not finite"] += 1
            return None
        field_t = self._soft_iron @ (raw.field_t * TO_SI[self._settings.mag_unit] - self._hard_iron_t)
        return MagneticField(raw.stamp_ns, self.body_from_sensor @ field_t)

    def warnings(self) -> list[str]:
        return [f"dropped {count} samples: {cause}" for cause, count in self.dropped.items()]

    def _in_order(self, stamp_ns: int) -> bool:
        step_ns = 1 if self._last_ns is None else stamp_ns - self._last_ns
        self._jumped = self._jumped + 1 if abs(step_ns) > _JUMP_NS else 0
        if 0 < step_ns <= _JUMP_NS or self._jumped >= _SAMPLES_TO_CONFIRM_JUMP:
            self._last_ns, self._jumped = stamp_ns, 0
            return True
        self.dropped["IMU stamps far from the last" if self._jumped else "IMU stamps repeated or out of order"] += 1
        return False
