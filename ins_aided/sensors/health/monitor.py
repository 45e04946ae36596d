"""Watches the sensors as they arrive, and names what is wrong with them."""

from collections import Counter, deque
from collections.abc import Sequence

import numpy as np

from ins_aided.sensors.clipping import Clipped
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.health.checks import judge
from ins_aided.sensors.health.traces import READING_SPACING_NS, Finding, Trace, traces_of
from ins_aided.sensors.samples import NS_PER_S, Fix, GnssVelocity, MagneticField, Reading, WheelSpeed
from ins_aided.settings import Settings

_WINDOW_S = 120
_WIDEST_OFFSET_S = 30.0  # that the window can show by correlation
_JUDGE_EVERY_NS = 5 * NS_PER_S
_CLOCKS = {Fix: ("gnss", "GNSS"), GnssVelocity: ("gnss", "GNSS velocity"), WheelSpeed: ("wheel", "wheel")}
# No driver takes this long, and none stamps the future; the filter learns smaller delays.
_LATEST_S, _EARLIEST_S = 1.5, 1.0
# Stamps also run apart when messages queue up in an overloaded node, but a queue grows or shrinks.
_STEADY_SHARE = 0.2
_EPOCHS_THAT_SHOW_THE_RATE = 100
_ARRIVALS = 5  # a second or more apart


class ClippingCount:
    def __init__(self, settings: Settings) -> None:
        self._ranges = settings.imu.gyro_range, settings.imu.accel_range
        self._counts: Counter[int] = Counter()
        self._sizes: dict[int, float] = {}

    def add(self, clipped: Sequence[Clipped]) -> None:
        for _, axis, size in clipped:
            self._counts[axis] += 1
            self._sizes[axis // 3] = max(size, self._sizes.get(axis // 3, 0.0))

    def findings(self) -> dict[str, Finding]:
        findings = {}
        for sensor, size in sorted(self._sizes.items()):
            name, unit, parameter = (("gyro", "rad/s", "gyro_range"), ("accelerometer", "m/s²", "accel_range"))[sensor]
            counts = [self._counts[axis] for axis in range(3 * sensor, 3 * sensor + 3)]
            axes = ", ".join(f"{count} on {axis}" for axis, count in zip("xyz", counts, strict=True) if count)
            findings[f"{name} clipping"] = Finding(
                f"the {name} is clipping at {size:.3g} {unit} (samples: {axes}), and the uncertainty grows for it; "
                "choose a wider range in the driver, or damp the vibration",
                {} if self._ranges[sensor] else {f"imu.{parameter}": float(f"{size:.3g}")},
            )
        return findings


class HealthMonitor:
    """Keeps the last two minutes, and looks at them only when it is asked for its warnings.

    It takes what the filter takes: SI values on the body's axes, with the time offsets applied.
    """

    takes = (*_CLOCKS, MagneticField)

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # The middle of each epoch, its mean and its sample period.
        self._means: deque[tuple[int, np.ndarray, float]] = deque(maxlen=_WINDOW_S * settings.filter.rate_hz)
        self._readings: dict[type, deque[Reading]] = {
            kind: deque(maxlen=_WINDOW_S * 10 if kind in _CLOCKS else 50) for kind in self.takes
        }
        self._arrived_ns: dict[type, int] = {}  # the stamps that have come since the last epoch
        self._leads: dict[type, deque[tuple[int, float]]] = {kind: deque(maxlen=_ARRIVALS) for kind in _CLOCKS}
        self._findings: dict[str, Finding | None] = {}
        self._clipping = ClippingCount(settings)
        self._judged_ns: int | None = None

    def add(self, reading: Reading) -> None:
        kind = next((kind for kind in self.takes if isinstance(reading, kind)), None)
        if kind is None or (isinstance(reading, Fix) and not reading.usable):
            return
        kept = self._readings[kind]
        if kind in _CLOCKS:
            self._arrived_ns[kind] = reading.stamp_ns
        if not kept or abs(reading.stamp_ns - kept[-1].stamp_ns) >= READING_SPACING_NS:
            kept.append(reading)

    def step(self, epoch: Epoch) -> None:
        if epoch.begins_stream and self._means:
            self._means.clear()
            for kept in self._readings.values():
                kept.clear()
            self.forget_arrivals()
            self._judged_ns = None
        self._means.append(((epoch.start_ns + epoch.end_ns) // 2, epoch.mean, epoch.sample_period_s))
        if epoch.clipped:
            self._clipping.add(epoch.clipped)
        while self._arrived_ns:
            kind, stamp_ns = self._arrived_ns.popitem()
            leads = self._leads[kind]
            if not leads or epoch.end_ns - leads[-1][0] >= NS_PER_S * 0.9:
                leads.append((epoch.end_ns, (stamp_ns - epoch.end_ns) / NS_PER_S))

    def forget_arrivals(self) -> None:
        for leads in self._leads.values():
            leads.clear()

    def warnings(self) -> list[str]:
        """A finding stays until the data show that it is mended, so it outlasts a stop."""
        if not self._means:
            return []
        clocks = self._clocks_by_arrival()
        now_ns = self._means[-1][0]
        young = now_ns - self._means[0][0] < _JUDGE_EVERY_NS
        if self._judged_ns is None or young or now_ns - self._judged_ns >= _JUDGE_EVERY_NS:
            self._judged_ns = now_ns
            stamps_ns, means, periods_s = zip(*self._means, strict=True)
            imu = Trace(np.array(stamps_ns) / NS_PER_S, np.array(means))
            traces = traces_of(imu, float(np.median(periods_s[-_EPOCHS_THAT_SHOW_THE_RATE:])), self._readings)
            self._findings.update(judge(traces, self._settings, _WIDEST_OFFSET_S).findings)
        # Correlation is the more exact, since it leaves out how long the readings travel.
        found = {subject: finding for subject, finding in self._findings.items() if finding}
        return [str(finding) for finding in {**clocks, **found, **self._clipping.findings()}.values()]

    def _clocks_by_arrival(self) -> dict[str, Finding]:
        findings: dict[str, Finding] = {}
        for kind, (group, name) in _CLOCKS.items():
            leads_s = [lead_s for _, lead_s in self._leads[kind]]
            if len(leads_s) < _ARRIVALS or group not in self._settings.aids or f"{group} clock" in findings:
                continue
            is_steady = max(leads_s) - min(leads_s) < _STEADY_SHARE * min(map(abs, leads_s))
            if is_steady and (min(leads_s) > _EARLIEST_S or max(leads_s) < -_LATEST_S):
                lead_s = float(np.median(leads_s))
                findings[f"{group} clock"] = Finding(
                    f"{name} stamps arrive {abs(lead_s):.1f} s {'ahead of' if lead_s > 0 else 'behind'} the IMU's: "
                    "the sensors are on different clocks",
                    {f"{group}.time_offset_s": round(getattr(self._settings, group).time_offset_s - lead_s, 1)},
                )
        return findings
