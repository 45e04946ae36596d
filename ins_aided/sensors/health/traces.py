"""What the sensor checks look at, slow signals of each sensor, and what they give: findings."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ins_aided.geometry.earth import SEMI_MAJOR_AXIS_M
from ins_aided.kernels import Array
from ins_aided.sensors.samples import NS_PER_S, Fix, GnssVelocity, MagneticField, WheelSpeed

Signal = NDArray[Any]  # real or complex, on the grid
STEP_S = 0.2  # of the grid on which sensors are compared
READING_SPACING_NS = 90_000_000  # readings closer than this tell the checks nothing more
_LONGEST_BRIDGED_S = 2.5
_LONGEST_SILENCE_S = 3600.0
_POOREST_FIX_M = 8.0  # one that admits to more wanders as fast as a robot drives


@dataclass(frozen=True)
class Finding:
    cause: str
    mend: Mapping[str, Any] = field(default_factory=dict)  # parameters by name; empty where none would mend it

    def __str__(self) -> str:
        settings = " and ".join(f"{name} to {as_text(value)}" for name, value in self.mend.items())
        return f"{self.cause}; set {settings}" if settings else self.cause


def as_text(value: Any) -> str:
    """A parameter's value as YAML, without spaces."""
    if isinstance(value, tuple | list):
        return f"[{','.join(map(as_text, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


@dataclass
class Verdicts:
    """By subject. None says that all is well; a subject that the data cannot judge is absent."""

    findings: dict[str, Finding | None] = field(default_factory=dict)
    measured: dict[str, str] = field(default_factory=dict)  # in words, whether good or bad


class Trace(NamedTuple):
    seconds: Array  # increasing
    values: Array  # a row for each

    def binned(self) -> "Trace":
        """The mean over each step of the grid."""
        starts = np.flatnonzero(np.diff(self.seconds // STEP_S, prepend=-np.inf))
        counts = np.diff(starts, append=len(self.seconds))
        seconds = np.add.reduceat(self.seconds, starts) / counts
        return Trace(seconds, np.add.reduceat(self.values, starts) / counts[:, None])

    def grid(self) -> Array:
        return np.arange(np.ceil(self.seconds[0] / STEP_S), np.floor(self.seconds[-1] / STEP_S) + 1) * STEP_S

    def at(self, seconds: Array) -> Array:
        """Interpolated, and NaN in the gaps and beyond the ends."""
        if len(self.seconds) < 2:
            return np.full((len(seconds), self.values.shape[1]), np.nan)
        values = np.column_stack([np.interp(seconds, self.seconds, part, np.nan, np.nan) for part in self.values.T])
        after = np.clip(np.searchsorted(self.seconds, seconds), 1, len(self.seconds) - 1)
        values[self.seconds[after] - self.seconds[after - 1] > _LONGEST_BRIDGED_S] = np.nan
        return values


@dataclass(frozen=True)
class Traces:
    imu: Trace  # mean rate and specific force over each step, on the body's axes
    sample_period_s: float
    fixes: Trace  # east and north of the first, in metres
    velocities: Trace  # east and north
    wheel: Trace
    fields: Trace  # the field's strength


def traces_of(imu: Trace, sample_period_s: float, readings: Mapping[type, Iterable[Any]]) -> Traces:
    """`imu` holds means over any short intervals."""
    fixes = _trace(((fix.stamp_ns, *fix.place[:2]) for fix in readings[Fix] if _shows_motion(fix)), 2)
    velocities = _trace(((each.stamp_ns, *each.velocity_enu_m_s.tolist()[:2]) for each in readings[GnssVelocity]), 2)
    wheel = _trace(((each.stamp_ns, each.speed_m_s) for each in readings[WheelSpeed]), 1)
    fields = _trace(((each.stamp_ns, math.hypot(*each.field_t.tolist())) for each in readings[MagneticField]), 1)
    if len(fixes.seconds):
        latitude, longitude = fixes.values.T
        east = np.cumsum(np.diff(np.unwrap(longitude), prepend=longitude[0]) * np.cos(latitude))
        metres = np.c_[east, latitude - latitude[0]] * SEMI_MAJOR_AXIS_M
        fixes = Trace(fixes.seconds, metres)
    return Traces(imu.binned() if len(imu.seconds) else imu, sample_period_s, fixes, velocities, wheel, fields)


def _shows_motion(fix: Fix) -> bool:
    return fix.usable and not fix.sigma_enu_m.item(0) > _POOREST_FIX_M


def _trace(stamped: Iterable[tuple[float, ...]], width: int) -> Trace:
    """From a stamp in nanoseconds and `width` numbers for each reading."""
    rows = np.fromiter(chain.from_iterable(stamped), float).reshape(-1, width + 1)
    rows[:, 0] /= NS_PER_S
    rows = rows[(np.abs(rows) < 1e12).all(axis=1)]
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    # A wild stamp must not stretch the grid.
    rows = max(np.split(rows, np.flatnonzero(np.diff(rows[:, 0]) > _LONGEST_SILENCE_S) + 1), key=len)
    return Trace(rows[:, 0], rows[:, 1:])


def smoothed(values: Signal, length_s: float) -> Signal:
    """The centred mean over that long, of values on the grid; NaN where one of them is, and at the ends."""
    half = round(length_s / STEP_S / 2)
    padded = np.concatenate((np.full(half, np.nan), values, np.full(half, np.nan)))
    return np.convolve(padded, np.ones(2 * half + 1) / (2 * half + 1), "valid") if len(values) else values


def slope(values: Signal, length_s: float) -> Signal:
    """The centred change per second over that long, of values on the grid."""
    half = round(length_s / STEP_S / 2)
    change = np.full_like(values, np.nan)
    change[half:-half] = (values[2 * half :] - values[: -2 * half]) / (2 * half * STEP_S)
    return change
