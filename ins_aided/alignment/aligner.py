"""Offers an alignment every second, by the best method that the data allow.

It never stops, so a filter that starts late, restarts or has gone wrong can always take one up.
"""

import math
import statistics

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
from ins_aided.alignment.in_motion import align_in_motion, carried_attitudes
from ins_aided.alignment.path_fit import Vehicle
from ins_aided.alignment.result import UNKNOWN_HEADING_SIGMA_RAD, Alignment
from ins_aided.alignment.window import FURTHEST_AHEAD_NS, LATENCY_NS, RecentInputs, Window
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2, Geodetic
from ins_aided.geometry.magnetic_model import expected_field
from ins_aided.kernels import Array
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S, Fix, MagneticField, Standstill
from ins_aided.settings import Settings

_FIRST_AFTER_S = 1.5
_WINDOWS_S = (4.0, 8.0, 14.0, 20.0)
_LEAST_FIXES = 3
LONGEST_WINDOW_S = 33.0  # for fixes so rare that the others hold too few
_FIELD_LASTS_NS = NS_PER_S + LATENCY_NS
_SAME_STOP_S = 1.5  # verdicts no further apart belong together
_GYROCOMPASS_AFTER_S = 20
_MOVING_TILT_SIGMA_RAD = 0.1
_UNKNOWN_SPEED_SIGMA_M_S = 10.0
# Once this many headings have come from motion, later ones only cross-check the filter and can be rarer.
_SETTLED_AFTER = 20
SETTLED_PERIOD_S = 10
_NO_SIGNALS = np.zeros(6)


class _Rest:
    """Mean signals over one unbroken stop, gathered by the second."""

    def __init__(self) -> None:
        self.seconds = 0
        self._sum = self._squares = _NO_SIGNALS

    def add(self, mean: Array) -> None:
        self.seconds += 1
        self._sum, self._squares = self._sum + mean, self._squares + mean**2

    @property
    def mean(self) -> Array:
        return self._sum / self.seconds

    @property
    def rate_sigma(self) -> float:
        return math.sqrt(max((self._squares / self.seconds - self.mean**2)[:3].max(), 0.0) / self.seconds)


class Aligner:
    takes = Fix, MagneticField, Standstill

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._vehicle = Vehicle(
            wheeled="nhc" in settings.aids and not settings.vehicle.sideways,
            mounting_sigma_rad=math.radians(max(settings.vehicle.mounting_sigma_deg, 1.0)),
            axle_sigma_m=settings.vehicle.axle_sigma_m + abs(settings.vehicle.axle_m[0] - settings.imu.position_m[0]),
            delay_sigma_s=settings.gnss.delay_sigma_s,
            slip_sigma_m_s=5.0 * settings.vehicle.constraint_sigma,  # at an instant, where the setting is of a mean
        )
        self._inputs = RecentInputs(settings.gnss.sigma_m)
        self._fields: list[MagneticField] = []
        self._start_over()

    def _start_over(self) -> None:
        self.method = ""
        self.remark = ""
        self._rest = _Rest()
        self._biases = np.zeros(6)  # of the gyros alone
        self._headings_from_motion = 0
        self._place: Geodetic | None = None

    def add(self, reading: Fix | MagneticField | Standstill) -> None:
        if isinstance(reading, Standstill):
            self._inputs.add_standstill(reading.stamp_ns)
        elif isinstance(reading, Fix) and reading.usable and "gnss" in self._settings.aids:
            self._inputs.add_fix(reading)
        elif isinstance(reading, MagneticField) and "mag" in self._settings.aids:
            self._fields.append(reading)
            del self._fields[:-4000]

    def step(self, epoch: Epoch) -> Alignment | None:
        if epoch.begins_stream:
            self._start_over()
        inputs, now_ns = self._inputs, epoch.end_ns
        inputs.add_epoch(epoch)
        second = now_ns // NS_PER_S
        if second == epoch.start_ns // NS_PER_S or now_ns - inputs.start_ns < _FIRST_AFTER_S * NS_PER_S:
            return None
        settled = self._headings_from_motion >= _SETTLED_AFTER and second % SETTLED_PERIOD_S
        if settled and not inputs.was_still_after(now_ns - NS_PER_S):
            self._rest = _Rest()
            return None
        inputs.keep_last(LONGEST_WINDOW_S)
        self._fields = [
            each for each in self._fields if -_FIELD_LASTS_NS <= each.stamp_ns - now_ns <= FURTHEST_AHEAD_NS
        ]
        # The place outlasts its fix, since the Earth's field and rotation are much the same after any outage.
        self._place = inputs.last_place() or self._place
        recent = self._window(2.0)
        forces = np.sqrt(np.square(recent.means[:, 3:]).sum(axis=1))
        if not 0.5 < forces.sum() / len(forces) / STANDARD_GRAVITY_M_S2 < 1.5:
            self.remark = "the accelerometers do not read 1 g: check imu.accel_unit, and that gravity is not removed"
            return None
        if self._rests(recent):
            return self._at_rest(recent)
        self._rest = _Rest()
        return None if settled else self._in_motion() or self._roughly(recent)

    def _window(self, length_s: float) -> Window:
        return self._inputs.window(length_s, self._biases)

    def _rests(self, recent: Window) -> bool:
        judged = recent.edges_s[1:].searchsorted(-LATENCY_NS * 1e-9, "right")
        return bool(judged and recent.still[judged - 1]) and not _fixes_show_motion(recent, 1.0)

    def _at_rest(self, recent: Window) -> Alignment:
        # The detector's window makes the second before its last verdict still too.
        middles_s = 0.5 * (recent.edges_s[1:] + recent.edges_s[:-1]) + LATENCY_NS * 1e-9
        judged = (middles_s > -1.0) & (middles_s < 0.0)
        means = recent.means[judged] if judged.any() else recent.means
        mean = means.sum(axis=0) / len(means)
        self._rest.add(mean + self._biases)
        self._biases[:3] = self._rest.mean[:3]
        # Over one second the force is as uncertain as the detector lets the vehicle sway.
        force_sigma = math.hypot(self._settings.imu.accel_noise, self._settings.zupt.accel_threshold)
        enu_from_body, budget = self._by_gyrocompass(force_sigma) or self._by_magnetometer(
            recent.end_ns, mean[3:], force_sigma
        )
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

    def _by_magnetometer(self, now_ns: int, force: Array, force_sigma: float) -> tuple[Array, Budget]:
        """Merely levels where there is no usable field."""
        settings = self._settings
        fields = [field.field_t for field in self._fields if field.stamp_ns <= now_ns - LATENCY_NS]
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
        for length_s in _WINDOWS_S if self._inputs.fixes else ():
            window = self._window(length_s)
            if length_s == _WINDOWS_S[-1] and len(window.fix_times_s) < _LEAST_FIXES:
                window = self._window(LONGEST_WINDOW_S)
            fresh = len(window.fix_times_s) >= _LEAST_FIXES and window.fix_times_s[-1] > -2.5
            if fresh and _fixes_show_motion(window, 3.0) and (alignment := self._align(window)):
                self.method, self.remark = "motion", ""
                self._headings_from_motion += 1
                return alignment
        return None

    def _align(self, window: Window) -> Alignment | None:
        """A slow, smooth ride looks still to the detector, so a stop during which the fixes moved on is dropped."""
        rows = window.still.nonzero()[0]
        if not len(rows):
            return align_in_motion(window, self._vehicle)
        still, ends_s = window.still.copy(), window.edges_s[1:]
        for stop in np.split(rows, np.flatnonzero(np.diff(ends_s[rows]) > _SAME_STOP_S) + 1):
            during = (window.fix_times_s >= ends_s[stop[0]]) & (window.fix_times_s <= ends_s[stop[-1]])
            if _fixes_show_motion(window, 2.0, during):
                still[stop] = False
        return align_in_motion(window._replace(still=still), self._vehicle)

    def _roughly(self, recent: Window) -> Alignment:
        """Takes the mean specific force for gravity, and leaves the speed open."""
        force = np.diff(recent.edges_s) @ carried_attitudes(recent.edges_s, recent.means)[1]
        force /= -recent.edges_s[0]
        enu_from_body, budget = self._by_magnetometer(
            recent.end_ns, force, _MOVING_TILT_SIGMA_RAD * STANDARD_GRAVITY_M_S2
        )
        sigma_rad = self._heading_sigma(budget)
        return Alignment(
            recent.end_ns, enu_from_body, _MOVING_TILT_SIGMA_RAD, sigma_rad, np.zeros(3), _UNKNOWN_SPEED_SIGMA_M_S
        )


def _fixes_show_motion(window: Window, sigmas: float, chosen: NDArray[np.bool_] | slice = slice(None)) -> bool:
    positions_m = window.fix_positions_m[chosen].tolist()
    if len(positions_m) < 2:
        return False
    travelled_m = max(math.dist(position_m, positions_m[-1]) for position_m in positions_m)
    return travelled_m > 0.3 + sigmas * statistics.median(window.fix_sigmas_m[chosen].tolist())
