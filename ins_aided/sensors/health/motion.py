"""Checks of one sensor against another, by the motion that both have seen.

Horizontal vectors are complex numbers: east or forward, plus i times north or left.
"""

import math
from typing import NamedTuple

import numpy as np

from ins_aided.sensors.health.traces import STEP_S, Finding, Signal, Trace, Traces, Verdicts, slope, smoothed
from ins_aided.sensors.health.units import without
from ins_aided.settings import Settings

_SPAN_S = 2.0  # over which fixes give a velocity, and velocities an acceleration
_TREND_S = 20.0  # slower than this, a force is a slope or a bias
_SLOWEST_M_S = 0.5
_MOST_JERK_M_S3 = 1.5
_COARSE_S = 5.0
_SPEED_UNITS = {"km/h": 3.6, "knots": 1.944, "mph": 2.237, "cm/s": 100.0, "mm/s": 1000.0}


class Motion(NamedTuple):
    """What one sensor has seen, on the grid, equally smoothed. NaN where it cannot tell."""

    seconds: Signal
    speed: Signal
    acceleration: Signal  # along and across the track
    turn_rate: Signal

    def at(self, seconds: Signal) -> "Motion":
        rows = np.rint((seconds - self.seconds[0]) / STEP_S).astype(np.int64)
        inside, rows = (rows >= 0) & (rows < len(self.seconds)), rows.clip(0, len(self.seconds) - 1)
        return Motion(seconds, *(np.where(inside, signal[rows], np.nan) for signal in self[1:]))

    def later_by(self, offset_s: float) -> "Motion":
        return self._replace(seconds=self.seconds + offset_s)


def _complex(pairs: Signal) -> Signal:
    return pairs[:, 0] + 1j * pairs[:, 1]


def _twice_smoothed(signal: Signal) -> Signal:
    return smoothed(smoothed(signal, _SPAN_S), _SPAN_S)


def imu_motion(seconds: Signal, rate: Signal, force: Signal) -> Motion:
    """From signals on axes whose z is up."""
    return Motion(seconds, np.full(len(seconds), np.nan), _twice_smoothed(_complex(force)), _twice_smoothed(rate[:, 2]))


def _ground_velocity(fixes: Trace, seconds: Signal) -> tuple[Signal, float]:
    """By the fixes alone, and the speed above which it is surely not their noise."""
    position = _complex(fixes.at(seconds))
    # Second differences over the span show the noise; the median leaves the manoeuvres out.
    bends = np.abs(slope(slope(position, _SPAN_S), _SPAN_S))
    noise_m_s = float(np.median(bends[np.isfinite(bends)])) * _SPAN_S / 2.0 if np.isfinite(bends).any() else 0.0
    return slope(position, _SPAN_S), max(_SLOWEST_M_S, 3.0 * noise_m_s)


def gnss_motion(fixes: Trace) -> tuple[Motion, float] | None:
    """With the speed above which the vehicle surely moves."""
    if len(fixes.seconds) < 5 or len(seconds := fixes.grid()) < 30:
        return None
    velocity, least_m_s = _ground_velocity(fixes, seconds)
    speed, half = np.abs(velocity), round(_SPAN_S / STEP_S / 2)
    turned = np.angle(np.roll(velocity, -half) * np.roll(velocity, half).conj())
    slowest = np.minimum(np.roll(speed, -half), np.roll(speed, half))
    # Near a stop the course is noise, and it flips where the vehicle reverses.
    turn_rate = np.where((slowest > least_m_s) & (np.abs(turned) < 2.0), turned / _SPAN_S, np.nan)
    acceleration = slope(speed, _SPAN_S) + 1j * speed * np.nan_to_num(turn_rate)
    # Fixes that jump show more jerk than any driver gives.
    jumps = _mean_of_known((np.abs(slope(slope(velocity, _SPAN_S), _SPAN_S)) > _MOST_JERK_M_S3) * 1.0, 2 * _SPAN_S) > 0
    acceleration[jumps] = turn_rate[jumps] = np.nan
    return Motion(seconds, speed, acceleration, turn_rate), least_m_s


def wheel_motion(wheel: Trace) -> Motion | None:
    if len(wheel.seconds) < 5 or len(seconds := wheel.grid()) < 30:
        return None
    speed = smoothed(wheel.at(seconds)[:, 0], _SPAN_S)
    return Motion(seconds, speed, slope(speed, _SPAN_S) + 0j, np.full(len(seconds), np.nan))


def _mean_of_known(signal: Signal, length_s: float) -> Signal:
    known = np.isfinite(signal)
    margin = round(length_s / STEP_S)
    sums, counts = (
        smoothed(np.pad(part, margin), length_s)[margin:-margin] for part in (np.where(known, signal, 0.0), known * 1.0)
    )
    return sums / np.maximum(counts, 1e-9)


def detrended(signal: Signal) -> Signal:
    return signal - _mean_of_known(signal, _TREND_S)


def coarse(signal: Signal) -> Signal:
    """For slow vehicles, whose fixes show a turn only over many seconds."""
    return np.where(np.isfinite(signal), _mean_of_known(_mean_of_known(signal, _COARSE_S), _COARSE_S), np.nan)


class Fit(NamedTuple):
    factor: complex
    correlation: float
    relative_sigma: float  # of the factor; also of its angle, in radians


def fit(first: Signal, second: Signal, least: float) -> Fit | None:
    """The factor from the second signal to the first, if the second varies by more than `least` for a while."""
    known = np.isfinite(first) & np.isfinite(second)
    if known.sum() * STEP_S < 15.0:
        return None
    first, second = first[known] - first[known].mean(), second[known] - second[known].mean()
    power, other_power = np.vdot(second, second).real, np.vdot(first, first).real
    if (np.abs(second) > least).sum() * STEP_S < 5.0 or not other_power:
        return None
    product = complex(np.vdot(second, first))
    correlation = min(max(abs(product) / math.sqrt(power * other_power), 1e-9), 1.0)
    independent = len(first) * STEP_S / (1.5 * _SPAN_S)
    return Fit(product / power, correlation, math.sqrt((1.0 - correlation**2) / (2.0 * independent)) / correlation)


def fit_to_wheels(imu: Motion, wheel: Motion) -> Fit | None:
    _, speed, along, _ = wheel.at(imu.seconds)
    return fit(detrended(imu.acceleration), detrended(along + 1j * speed * imu.turn_rate), 0.1)


def check_velocity_frame(traces: Traces, verdicts: Verdicts) -> None:
    if len(traces.fixes.seconds) < 5 or len(traces.velocities.seconds) < 5:
        return
    seconds = traces.fixes.grid()
    true, least_m_s = _ground_velocity(traces.fixes, seconds)
    given = smoothed(_complex(traces.velocities.at(seconds)), _SPAN_S)
    moving = (np.abs(true) > 1.5 * least_m_s) & np.isfinite(given)
    if moving.sum() * STEP_S < 4.0:
        return
    true, given = true[moving], given[moving]

    def misfit(velocity: Signal) -> float:
        return float(np.percentile(np.abs(velocity - true) / np.abs(true), 60))

    verdicts.measured["GNSS velocity"] = f"within {misfit(given):.0%} of the motion of the fixes"
    verdicts.findings["velocity frame"] = None
    if misfit(given) < 0.35:
        return
    readings = {
        "it is north, east, down": 1j * given.conj(),
        "it is north, west, up": 1j * given,
        "it is negated": -given,
        "its north is negated": given.conj(),
        "its east is negated": -given.conj(),
        "it is on the vehicle's axes": given * true / np.abs(true),
        **{f"it is in {unit}": given / factor for unit, factor in _SPEED_UNITS.items()},
    }
    best = min(readings, key=lambda name: misfit(readings[name]))
    cause = best if misfit(readings[best]) < 0.5 * min(misfit(given), 0.6) else "it is in another frame, or late"
    if not given.any():
        cause = "it is always zero"
    verdicts.findings["velocity frame"] = Finding(
        f"GNSS velocity disagrees with the fixes: {cause}; it must be in the east, north, up frame, in m/s. "
        "Convert it or leave it out (gps/vel; a table's vel_ columns; recording.velocity_topic=none for a bag)"
    )


def check_wheels(
    wheel: Motion, imu: Motion | None, gnss: tuple[Motion, float] | None, settings: Settings, verdicts: Verdicts
) -> None:
    """Against the speed of the fixes; without them, against the speed that the force in a turn shows."""
    speed = np.full(len(wheel.seconds), np.nan)
    moving = np.zeros(len(speed), bool)
    if gnss:
        speed = gnss[0].at(wheel.seconds).speed
        moving = speed > 1.5 * gnss[1]
    turning = np.zeros(len(speed), bool)
    if imu:
        _, _, force, turn_rate = imu.at(wheel.seconds)
        turning = np.isnan(speed) & (np.abs(turn_rate) > 0.12) & (np.abs(force.imag) > np.abs(turn_rate) * 3.0 + 0.3)
    zero = np.abs(wheel.speed) < 1e-3
    # Among buildings the fixes of a parked vehicle wander, but neither for so long nor so fast.
    signs = ((moving, 8.0), (moving & (speed > 5.0), 3.0), (turning, 3.0))
    if any((smoothed((sign & zero) * 1.0, length_s) > 0.99).any() for sign, length_s in signs):
        verdicts.findings["wheel speed"] = Finding(
            "wheel speed stays at zero while the vehicle moves: the encoder is dead; mend it, or do without",
            without("wheel", settings),
        )
        return
    if not (known := moving & np.isfinite(wheel.speed)).any():
        return
    # Chosen by the wheels: the moments at which noisy fixes are fastest would make any wheels seem slow.
    rolling = np.isfinite(speed) & (np.abs(wheel.speed) > 0.7 * np.median(np.abs(wheel.speed[known])))
    if (rolling & moving).sum() < max(8.0 / STEP_S, 0.7 * rolling.sum()):
        return
    low, ratio, high = np.percentile(np.abs(wheel.speed[rolling]) / (speed[rolling] + 1e-9), (25, 50, 75)).tolist()
    verdicts.measured["wheel speed"] = f"{ratio:.1%} of the speed of the fixes"
    cause = ""
    if (high < 0.8 or low > 1.25) and high - low < 0.4 * ratio:  # a wrong radius or unit is one steady factor
        unit = next((unit for unit, factor in _SPEED_UNITS.items() if abs(ratio / factor - 1.0) < 0.06), "")
        guess = f"it is in {unit}" if unit else "the wheel radius or the unit is wrong"
        cause = f"wheel speed is {ratio:.2f} times that of the fixes: {guess}; give m/s"
    elif _mostly_backward(wheel):
        cause = "wheel speed is negative most of the time: its sign is wrong; give forward as positive"
    verdicts.findings["wheel speed"] = Finding(f"{cause}, or do without", without("wheel", settings)) if cause else None


def _mostly_backward(wheel: Motion) -> bool:
    """For further than any vehicle is backed."""
    backward_m, forward_m = (np.nansum(np.maximum(sign * wheel.speed, 0.0)) * STEP_S for sign in (-1.0, 1.0))
    return bool(backward_m > 100.0 + 4.0 * forward_m)
