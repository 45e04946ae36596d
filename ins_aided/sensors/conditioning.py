"""From a driver's samples to what the engine needs: SI units, body axes, finite values and increasing stamps."""

import math
from collections import Counter

import numpy as np

from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.geometry.rotations import matrix_from_euler
from ins_aided.kernels import Array
from ins_aided.sensors.samples import NO_SAMPLES, NS_PER_S, ImuSamples, MagneticField, Reading
from ins_aided.sensors.spikes import SpikeFilter
from ins_aided.sensors.stamp_repair import StampRepair, as_arrays
from ins_aided.settings import Settings

TO_SI = {
    "rad/s": 1.0,
    "deg/s": math.pi / 180.0,
    "m/s^2": 1.0,
    "g": STANDARD_GRAVITY_M_S2,
    "T": 1.0,
    "uT": 1e-6,
    "gauss": 1e-4,
    "normalised": 50e-6,
}
# Beyond the range of any IMU on a vehicle: 5,700 °/s and 200 g.
_LARGEST_RATE_RAD_S = 100.0
_LARGEST_FORCE_M_S2 = 2000.0
_BAD_VALUES = "IMU values not finite or out of range"
# 1 Hz and 2 kHz, with room for a clock's tolerance.
_SLOWEST_HZ, _FASTEST_HZ = 1.05, 2100.0


class Conditioner:
    """Its output does not depend on how the samples are batched. One with a doubtful stamp comes out a little later."""

    def __init__(self, settings: Settings) -> None:
        self.body_from_sensor = matrix_from_euler(*np.radians(settings.imu.mounting_rpy_deg))
        self.dropped: Counter[str] = Counter()
        self.retimed: Counter[str] = Counter()
        self.passed = 0
        self._gyro_scale, self._accel_scale = TO_SI[settings.imu.gyro_unit], TO_SI[settings.imu.accel_unit]
        self._largest = [_LARGEST_RATE_RAD_S / self._gyro_scale] * 3 + [_LARGEST_FORCE_M_S2 / self._accel_scale] * 3
        self._field_scale = TO_SI[settings.imu.mag_unit]
        self._hard_iron_t = np.array(settings.mag.hard_iron_t)
        self._soft_iron = np.reshape(settings.mag.soft_iron, (3, 3))
        self._absent = [slice(0, 2), slice(3, 6)]  # the x and y gyros, and the accelerometers
        self._spikes = SpikeFilter(self.dropped)
        self._stamps = StampRepair(self.dropped, self.retimed)
        self._increments = _Increments() if settings.imu.increments else None

    def imu(self, raw: ImuSamples) -> ImuSamples:
        raw = self._with_absent_as_zero(raw) if self._absent else raw
        clean = self._one(raw) if len(raw) == 1 else self._many(raw)
        if self._increments:
            clean = self._increments.as_rates(clean)
        self.passed += len(clean)
        return clean

    def reading(self, raw: Reading) -> Reading | None:
        """None for one that is dropped. Only the magnetometer shares the IMU's axes; the others pass as they are."""
        return self.magnetic_field(raw) if isinstance(raw, MagneticField) else raw

    def magnetic_field(self, raw: MagneticField) -> MagneticField | None:
        # No unit makes the Earth's field this large, and the square of a larger number may overflow.
        if not 0.0 < sum(map(abs, raw.field_t.tolist())) < 1e12:
            self.dropped["magnetic field zero or not finite"] += 1
            return None
        field_t = self._soft_iron @ (raw.field_t * self._field_scale - self._hard_iron_t)
        return MagneticField(raw.stamp_ns, self.body_from_sensor @ field_t)

    def warnings(self) -> list[str]:
        warnings = [f"dropped {count} samples: {cause}" for cause, count in sorted(self.dropped.items())]
        warnings += [f"re-timed {count} samples: {cause}" for cause, count in sorted(self.retimed.items())]
        period_ns = self._stamps.period_ns()
        if not period_ns:
            if self._stamps.held > 20 or self.dropped["IMU stamps do not advance"]:
                warnings.append("the IMU's stamps never advance: the driver or the logger must stamp each sample")
        elif (rate_hz := NS_PER_S / period_ns) < _SLOWEST_HZ:
            warnings.append(
                f"the IMU's rate is {rate_hz:.2g} Hz, too slow to navigate by: raise it to 10 Hz or more, "
                "or check the unit of its stamps (recording.time_unit)"
            )
        elif rate_hz > _FASTEST_HZ and self.passed > 1000:
            warnings.append(
                f"the IMU's rate is {rate_hz:.0f} Hz, above the 2000 Hz that the nodes are meant for: "
                "lower it in the driver, or check the unit of its stamps (recording.time_unit)"
            )
        return warnings

    def _with_absent_as_zero(self, raw: ImuSamples) -> ImuSamples:
        """An IMU may be a yaw gyro alone. What has never been a number is absent, and not a faulty sample."""
        signals = np.hstack((raw.gyro, raw.accel))
        for columns in list(self._absent):
            present = np.flatnonzero(~np.isnan(signals[:, columns]).all(axis=1))
            signals[: present[0] if len(present) else len(raw), columns] = 0.0
            if len(present):
                self._absent.remove(columns)
        return ImuSamples(raw.stamps_ns, signals[:, :3], signals[:, 3:])

    def _one(self, raw: ImuSamples) -> ImuSamples:
        """In plain numbers, which for one sample are several times faster than arrays."""
        row = raw.gyro.tolist()[0] + raw.accel.tolist()[0]
        for value, largest in zip(row, self._largest, strict=True):
            if not -largest < value < largest:
                self.dropped[_BAD_VALUES] += 1
                return NO_SAMPLES
        turn, turned = self.body_from_sensor.tolist(), []
        for (x, y, z), scale in ((row[:3], self._gyro_scale), (row[3:], self._accel_scale)):
            turned += [(a * x + b * y + c * z) * scale for a, b, c in turn]
        sample = raw.stamps_ns.item(), turned
        alone = as_arrays([sample])
        passed = self._spikes.passed(alone)
        return as_arrays(self._stamps.one(sample)) if passed is alone else self._stamps.many(passed)

    def _many(self, raw: ImuSamples) -> ImuSamples:
        gyro_fits, accel_fits = np.abs(raw.gyro) < self._largest[0], np.abs(raw.accel) < self._largest[3]
        if not (gyro_fits.all() and accel_fits.all()):
            keep = np.asarray((gyro_fits & accel_fits).all(axis=1))
            self.dropped[_BAD_VALUES] += int((~keep).sum())
            raw = raw[keep]
        gyro, accel = self._turned(raw.gyro, self._gyro_scale), self._turned(raw.accel, self._accel_scale)
        return self._stamps.many(self._spikes.passed(ImuSamples(raw.stamps_ns, gyro, accel)))

    def _turned(self, vectors: Array, scale: float) -> Array:
        """A matrix product would round differently for different numbers of rows."""
        x, y, z = vectors.T
        return np.column_stack([(a * x + b * y + c * z) * scale for a, b, c in self.body_from_sensor.tolist()])


class _Increments:
    """Divides by the sensor's mean period: the step between two stamps also holds their jitter, and any lost sample."""

    def __init__(self) -> None:
        self._last_ns: int | None = None
        self._period_ns = 0.0
        self._steps = self._misfits = 0

    def as_rates(self, samples: ImuSamples) -> ImuSamples:
        periods_ns, middles_ns = [], []
        for stamp_ns in samples.stamps_ns.tolist():
            step_ns = 0 if self._last_ns is None else stamp_ns - self._last_ns
            self._last_ns = stamp_ns
            self._learn(step_ns)
            periods_ns.append(self._period_ns)
            # The mean rate over an interval is the rate at its middle.
            middles_ns.append(stamp_ns - int(step_ns if 0 < step_ns < self._period_ns else self._period_ns) // 2)
        first = periods_ns.count(0.0)
        per_s = NS_PER_S / np.array(periods_ns[first:])[:, None]
        stamps_ns = np.array(middles_ns[first:], np.int64)
        return ImuSamples(stamps_ns, samples.gyro[first:] * per_s, samples.accel[first:] * per_s)

    def _learn(self, step_ns: int) -> None:
        if abs(step_ns - self._period_ns) < 0.75 * self._period_ns:
            self._steps, self._misfits = min(self._steps + 1, 2000), 0
            self._period_ns += (step_ns - self._period_ns) / self._steps
        elif step_ns > 0:
            self._misfits += 1
            if self._misfits > min(self._steps - 1, 10):  # the start, or another rate
                self._period_ns, self._steps, self._misfits = float(step_ns), 1, 0
