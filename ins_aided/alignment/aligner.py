"""Offers an alignment every second, by the best method that the data allow.

It never stops, so a filter that starts late, restarts or has gone wrong can always take one up.
"""

import math
from bisect import insort
from collections import deque
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ins_aided.alignment import at_rest
from ins_aided.alignment.error_analysis import (
    Budget,
    gyrocompass_budget,
    levelling_budget,
    magnetic_budget,
    total_sigmas,
)
from ins_aided.alignment.in_motion import Vehicle, Window, align_in_motion, carried_attitudes
from ins_aided.alignment.result import UNKNOWN_HEADING_SIGMA_RAD, Alignment
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2, Geodetic, TangentPlane
from ins_aided.geometry.magnetic_model import expected_field
from ins_aided.kernels import Array
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, Fix, MagneticField, Standstill
from ins_aided.settings import Settings

_FIRST_AFTER_S = 1.5
_WINDOWS_S = (4.0, 8.0, 14.0, 20.0)
_LEAST_FIXES = 3
_SPARSE_WINDOW_S = 33.0  # for fixes so rare that the others hold too few
# Other inputs count only once they are this old, by when they have arrived: the result then depends on stamps alone.
_LATENCY_NS = 3 * NS_PER_S // 10
_FIX_SPACING_NS = 45 * NS_PER_S // 100
_SAME_STOP_S = 1.5  # verdicts no further apart belong together
_GYROCOMPASS_AFTER_S = 20
_MOVING_TILT_SIGMA_RAD = 0.1
_UNKNOWN_SPEED_SIGMA_M_S = 10.0
# Once this many headings have come from motion, later ones only cross-check the filter and can be rarer.
_SETTLED_AFTER = 20
_SETTLED_PERIOD_S = 4


class _Rest:
    """Mean signals over one unbroken stop, gathered by the second."""

    def __init__(self) -> None:
        self.seconds = 0
        self._sum, self._squares = np.zeros(6), np.zeros(6)

    def add(self, mean: Array) -> None:
        self.seconds += 1
        self._sum += mean
        self._squares += mean**2

    @property
    def mean(self) -> Array:
        return self._sum / self.seconds

    @property
    def rate_sigma(self) -> float:
        return math.sqrt(max((self._squares / self.seconds - self.mean**2)[:3].max(), 0.0) / self.seconds)


class Aligner:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._vehicle = Vehicle(
            wheeled="nhc" in settings.aids,
            mounting_sigma_rad=math.radians(max(settings.vehicle.mounting_sigma_deg, 1.0)),
            axle_sigma_m=settings.vehicle.axle_sigma_m + abs(settings.vehicle.axle_m[0] - settings.imu.position_m[0]),
            delay_sigma_s=settings.gnss.delay_sigma_s,
        )
        self._fixes: list[Fix] = []
        self._fields: list[MagneticField] = []
        self._still_ns: set[int] = set()
        self._start_over()

    def _start_over(self) -> None:
        self.method = ""
        self.remark = ""
        self._epochs: deque[Epoch] = deque()
        self._rest = _Rest()
        self._gyro_bias = np.zeros(3)
        self._headings_from_motion = 0
        self._place: Geodetic | None = None

    def add(self, reading: Fix | MagneticField | Standstill) -> None:
        if isinstance(reading, Standstill):
            self._still_ns.add(reading.stamp_ns)
        elif isinstance(reading, Fix) and reading.usable and "gnss" in self._settings.aids:
            insort(self._fixes, reading, key=lambda fix: fix.stamp_ns)
            del self._fixes[:-2000]
        elif isinstance(reading, MagneticField) and "mag" in self._settings.aids:
            self._fields.append(reading)
            del self._fields[:-4000]

    def step(self, epoch: Epoch) -> Alignment | None:
        if epoch.begins_stream:
            self._start_over()
        self._epochs.append(epoch)
        second = epoch.end_ns // NS_PER_S
        if second == epoch.start_ns // NS_PER_S or epoch.end_ns - self._epochs[0].start_ns < _FIRST_AFTER_S * NS_PER_S:
            return None
        self._forget_all_but(epoch.end_ns - round(_SPARSE_WINDOW_S * NS_PER_S), epoch.end_ns + 60 * NS_PER_S)
        self._note_place(epoch.end_ns - _LATENCY_NS)
        settled = self._headings_from_motion >= _SETTLED_AFTER and second % _SETTLED_PERIOD_S
        if settled and not any(stamp_ns > epoch.end_ns - NS_PER_S for stamp_ns in self._still_ns):
            self._rest = _Rest()
            return None
        recent = self._window(2.0)
        if not 0.5 < np.linalg.norm(recent.means[:, 3:], axis=1).mean() / STANDARD_GRAVITY_M_S2 < 1.5:
            self.remark = "the accelerometers do not read 1 g: check imu.accel_unit, and that gravity is not removed"
            return None
        if self._rests(recent):
            return self._at_rest(recent)
        self._rest = _Rest()
        return None if settled else self._in_motion() or self._roughly(recent)

    def _forget_all_but(self, first_ns: int, last_ns: int) -> None:
        while self._epochs[0].end_ns < first_ns:
            self._epochs.popleft()
        self._fixes = [fix for fix in self._fixes if first_ns <= fix.stamp_ns <= last_ns]
        self._still_ns = {stamp_ns for stamp_ns in self._still_ns if first_ns <= stamp_ns <= last_ns}
        fresh_ns = self._epochs[-1].end_ns - NS_PER_S - _LATENCY_NS
        self._fields = [field for field in self._fields if fresh_ns <= field.stamp_ns <= last_ns]

    def _note_place(self, due_ns: int) -> None:
        """The place outlasts its fix, since the Earth's field and rotation are much the same after any outage."""
        self._place = next((fix.place for fix in reversed(self._fixes) if fix.stamp_ns <= due_ns), self._place)

    def _window(self, length_s: float) -> Window:
        end_ns = self._epochs[-1].end_ns
        first_ns = end_ns - round(length_s * NS_PER_S)
        epochs = [epoch for epoch in self._epochs if epoch.end_ns > first_ns]
        fixes: list[Fix] = []
        for fix in reversed(self._fixes):
            latest_ns = fixes[0].stamp_ns - _FIX_SPACING_NS if fixes else end_ns - _LATENCY_NS
            if epochs[0].start_ns <= fix.stamp_ns <= latest_ns:
                fixes.insert(0, fix)
        places = [fix.place._replace(height_m=0.0) for fix in fixes]
        plane = TangentPlane(places[-1]) if places else None
        return Window(
            end_ns=end_ns,
            edges_s=np.array([epochs[0].start_ns - end_ns] + [epoch.end_ns - end_ns for epoch in epochs]) * 1e-9,
            means=np.array([epoch.mean for epoch in epochs]) - np.r_[self._gyro_bias, np.zeros(3)],
            still=np.array([e.end_ns in self._still_ns and e.end_ns <= end_ns - _LATENCY_NS for e in epochs]),
            fix_times_s=np.array([fix.stamp_ns - end_ns for fix in fixes]) * 1e-9,
            fix_positions_m=np.array([plane.position_of(place)[:2] for place in places] if plane else []),
            fix_sigmas_m=np.array([fix.sigma_or(self._settings.gnss.sigma_m)[:2].max() for fix in fixes]),
        )

    def _rests(self, recent: Window) -> bool:
        judged = recent.edges_s[1:] <= -_LATENCY_NS * 1e-9
        return bool(judged.any() and recent.still[judged][-1]) and not _fixes_show_motion(recent, 1.0)

    def _at_rest(self, recent: Window) -> Alignment:
        # The detector's window makes the second before its last verdict still too.
        middles_s = 0.5 * (recent.edges_s[1:] + recent.edges_s[:-1]) + _LATENCY_NS * 1e-9
        judged = (middles_s > -1.0) & (middles_s < 0.0)
        mean = recent.means[judged if judged.any() else slice(None)].mean(axis=0)
        self._rest.add(mean + np.r_[self._gyro_bias, np.zeros(3)])
        self._gyro_bias = self._rest.mean[:3]
        # Over one second the force is as uncertain as the detector lets the vehicle sway.
        force_sigma = math.hypot(self._settings.imu.accel_noise, self._settings.zupt.accel_threshold)
        enu_from_body, budget = self._by_gyrocompass(force_sigma) or self._by_magnetometer(mean[3:], force_sigma)
        tilt_sigma_rad = float(total_sigmas(budget)[:2].max())
        return Alignment(recent.end_ns, enu_from_body, tilt_sigma_rad, self._heading_sigma(budget), np.zeros(3), 0.0)

    def _by_gyrocompass(self, force_sigma: float) -> tuple[Array, Budget] | None:
        settings, rest = self._settings, self._rest
        if not settings.alignment.gyrocompass or rest.seconds < _GYROCOMPASS_AFTER_S:
            return None
        rate, force = rest.mean[:3], rest.mean[3:]
        datum_rad = math.radians(settings.datum[0]) if settings.datum else None
        error = at_rest.gyro_error(force, rate, rest.rate_sigma, self._place.latitude_rad if self._place else datum_rad)
        if at_rest.gyrocompass_objection(force, rate, error):
            return None
        self.method, self.remark = "gyrocompass", ""
        enu_from_body = at_rest.gyrocompass(force, rate)
        return enu_from_body, gyrocompass_budget(enu_from_body, force, force_sigma, rate, error, settings)

    def _by_magnetometer(self, force: Array, force_sigma: float) -> tuple[Array, Budget]:
        """Merely levels where there is no usable field."""
        settings, now_ns = self._settings, self._epochs[-1].end_ns
        fields = [field.field_t for field in self._fields if field.stamp_ns <= now_ns - _LATENCY_NS]
        self.method, self.remark = "levelling", "no heading until fixes show motion"
        if fields and settings.alignment.method != "levelling":
            field_t, expected = np.mean(fields, axis=0), expected_field(settings, self._place, now_ns)
            if objection := at_rest.magnetic_objection(force, field_t, expected):
                self.remark += f"; {objection}"
            else:
                self.method, self.remark = settings.alignment.method, expected.remark
                if self.method == "quest":
                    dip_rad = expected.inclination_rad
                    enu_from_body = at_rest.quest(force, field_t, expected.declination_rad, dip_rad)
                else:
                    enu_from_body, dip_rad = at_rest.saam(force, field_t, expected.declination_rad), None
                return enu_from_body, magnetic_budget(enu_from_body, force, force_sigma, field_t, dip_rad, settings)
        enu_from_body = at_rest.level(force)
        return enu_from_body, levelling_budget(enu_from_body, force, force_sigma, settings)

    def _heading_sigma(self, budget: Budget) -> float:
        return UNKNOWN_HEADING_SIGMA_RAD if self.method == "levelling" else float(total_sigmas(budget)[2])

    def _in_motion(self) -> Alignment | None:
        """From the shortest window that settles it, since gyro errors grow with length."""
        for length_s in _WINDOWS_S if self._fixes else ():
            window = self._window(length_s)
            if length_s == _WINDOWS_S[-1] and len(window.fix_times_s) < _LEAST_FIXES:
                window = self._window(_SPARSE_WINDOW_S)
            fresh = len(window.fix_times_s) >= _LEAST_FIXES and window.fix_times_s[-1] > -2.5
            if fresh and _fixes_show_motion(window, 3.0) and (alignment := self._align(window)):
                self.method, self.remark = "motion", ""
                self._headings_from_motion += 1
                return alignment
        return None

    def _align(self, window: Window) -> Alignment | None:
        """A slow, smooth ride looks still to the detector, so a stop during which the fixes moved on is dropped."""
        still, ends_s = window.still.copy(), window.edges_s[1:]
        rows = np.flatnonzero(still)
        for stop in np.split(rows, np.flatnonzero(np.diff(ends_s[rows]) > _SAME_STOP_S) + 1) if len(rows) else ():
            during = (window.fix_times_s >= ends_s[stop[0]]) & (window.fix_times_s <= ends_s[stop[-1]])
            if _fixes_show_motion(window, 2.0, during):
                still[stop] = False
        return align_in_motion(replace(window, still=still), self._vehicle)

    def _roughly(self, recent: Window) -> Alignment:
        """Takes the mean specific force for gravity, and leaves the speed open."""
        force = np.diff(recent.edges_s) @ carried_attitudes(recent.edges_s, recent.means)[1]
        force /= -recent.edges_s[0]
        enu_from_body, budget = self._by_magnetometer(force, _MOVING_TILT_SIGMA_RAD * STANDARD_GRAVITY_M_S2)
        sigma_rad = self._heading_sigma(budget)
        return Alignment(
            recent.end_ns, enu_from_body, _MOVING_TILT_SIGMA_RAD, sigma_rad, np.zeros(3), _UNKNOWN_SPEED_SIGMA_M_S
        )


def _fixes_show_motion(window: Window, sigmas: float, chosen: NDArray[np.bool_] | slice = slice(None)) -> bool:
    positions_m = window.fix_positions_m[chosen]
    if len(positions_m) < 2:
        return False
    travelled_m = np.linalg.norm(positions_m - positions_m[-1], axis=1).max()
    return bool(travelled_m > 0.3 + sigmas * np.median(window.fix_sigmas_m[chosen]))
