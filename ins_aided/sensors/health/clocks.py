"""Finds the offset between two sensors' clocks by cross-correlation."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ins_aided.sensors.health.motion import Motion, coarse, detrended, fit_to_wheels
from ins_aided.sensors.health.traces import STEP_S, Finding, Signal, Verdicts
from ins_aided.settings import Settings

LEARNT_DELAY_S = 0.7  # the filter finds a smaller offset by itself
_LEAST_OVERLAP_S = 25.0
# By how much a match must beat any other, or the motion merely repeats itself.
_CLEARLY = 18.0
# An offset is advised only if the signals then look alike, and leave less than this share of their present misfit.
_LEAST_CORRELATION, _SURE_CORRELATION, _BETTER = 0.6, 0.9, 0.75
_SAME_PEAK_S = 5.0
# A window may hold only one start from rest, and wheels that read zero at a crawl then seem a second late.
_LEAST_IN_A_WINDOW_S = 1.5
_UNIX_S = 3e8  # a smaller stamp counts from power-on


class Pair(NamedTuple):
    """One quantity by two sensors, on their own grids, but for a factor: any if the other is complex, else positive."""

    reference: Signal
    other: Signal
    least_rms: float  # of the other: below it, the signal is noise
    memory_s: float = 3.0  # for how long its errors stay alike


def check_clocks(
    imu: Motion, gnss: Motion | None, wheel: Motion | None, widest_s: float, settings: Settings, verdicts: Verdicts
) -> dict[str, float]:
    """What to add to each sensor's stamps to bring them onto the IMU's clock, where that is known."""
    if not len(imu.seconds):
        return {}
    offsets_s = _clock_offsets(imu, gnss, wheel, widest_s)
    for group, name, other in (("gnss", "GNSS", gnss), ("wheel", "wheel", wheel)):
        if other is None:
            continue
        offset_s, evidence = offsets_s.get(group), "by the motion that both show"
        if offset_s is not None:
            verdicts.measured[f"{name} clock"] = f"{-offset_s:+.2f} s from the IMU's"
        elif widest_s == math.inf and (other.seconds[0] > imu.seconds[-1] or other.seconds[-1] < imu.seconds[0]):
            offset_s, evidence = imu.seconds[0] - other.seconds[0], "roughly, taking both to have started together"
        else:
            verdicts.measured[f"{name} clock"] = "the motion shows no clear offset from the IMU's"
            continue
        verdicts.findings[f"{group} clock"] = None
        if abs(offset_s) > (LEARNT_DELAY_S if widest_s == math.inf else _LEAST_IN_A_WINDOW_S):
            # A Unix time is worth keeping, so a lone IMU that counts from power-on moves instead.
            moves_imu = not (gnss and wheel) and imu.seconds[0] < _UNIX_S < other.seconds[0]
            mended, change_s = ("imu", -offset_s) if moves_imu else (group, offset_s)
            verdicts.findings[f"{group} clock"] = Finding(
                f"{name} stamps are {abs(offset_s):.1f} s {'behind' if offset_s > 0 else 'ahead of'} the IMU's, "
                f"{evidence}: the sensors are on different clocks",
                {f"{mended}.time_offset_s": round(float(getattr(settings, mended).time_offset_s + change_s), 2)},
            )
    return offsets_s


def _clock_offsets(imu: Motion, gnss: Motion | None, wheel: Motion | None, widest_s: float) -> dict[str, float]:
    def offset(reference: Motion, other: Motion, *pairs: Pair) -> float | None:
        starts_s, ends_s = other.seconds[[0, -1]] - reference.seconds[[0, -1]]
        # Sensors that begin and end together are on one clock, unless they were cut by their stamps, as a window is.
        together = widest_s < math.inf or max(abs(starts_s), abs(ends_s)) < _LEAST_IN_A_WINDOW_S
        least = _SURE_CORRELATION if together else _LEAST_CORRELATION
        return _offset(starts_s, pairs, widest_s, least)

    force = detrended(imu.acceleration)
    gnss_s = wheel_s = between_s = None
    if gnss:
        forces = Pair(force, detrended(gnss.acceleration), 0.15)
        gnss_s = offset(imu, gnss, forces, Pair(imu.turn_rate, gnss.turn_rate, 0.02))
    if wheel:
        along = detrended(wheel.acceleration)
        wheel_s = offset(imu, wheel, Pair(force.real, along, 0.05), Pair(force.imag, along, 0.05))
    if gnss and wheel:
        speed = np.where(np.isfinite(gnss.acceleration), gnss.speed, np.nan)
        between_s = offset(gnss, wheel, Pair(speed, np.abs(wheel.speed), 0.1))
    if between_s is not None and wheel_s is not None:
        gnss_s = _chained(wheel_s, -between_s) if gnss_s is None else gnss_s
    elif between_s is not None and gnss_s is not None:
        wheel_s = _chained(gnss_s, between_s)
    elif wheel and between_s is not None and abs(between_s) > LEARNT_DELAY_S:
        # The IMU shares the clock of one of the two, and even a poor match tells which.
        unmoved, moved = (fit_to_wheels(imu, wheel.later_by(shift_s)) for shift_s in (0.0, between_s))
        if unmoved and moved:
            gnss_s, wheel_s = (-between_s, None) if unmoved.correlation > moved.correlation else (None, between_s)
    if gnss and gnss_s is None and between_s is None:
        gnss_s = offset(imu, gnss, Pair(coarse(imu.turn_rate), coarse(gnss.turn_rate), 0.02, 6.0))
    return {group: value for group, value in (("gnss", gnss_s), ("wheel", wheel_s)) if value is not None}


def _chained(first_s: float, second_s: float) -> float | None:
    """Two offsets that are each too small to be sure of do not add up to a fault."""
    return None if max(abs(first_s), abs(second_s)) <= LEARNT_DELAY_S < abs(first_s + second_s) else first_s + second_s


def _offset(starts_apart_s: float, pairs: Sequence[Pair], widest_s: float, least_correlation: float) -> float | None:
    """What to add to the other sensor's stamps, whose grid starts that much after the reference's. None if unclear."""
    offsets_s = np.arange(1 - len(pairs[0].other), len(pairs[0].reference)) * STEP_S - starts_apart_s
    # Twice the log-likelihood of a match against none. The floor is the error of the models themselves.
    evidence, closest = np.zeros(len(offsets_s)), np.zeros(len(offsets_s))
    for pair in pairs:
        known_s = min(np.isfinite(pair.reference).sum(), np.isfinite(pair.other).sum()) * STEP_S
        correlation = _correlation(pair)
        evidence -= known_s / pair.memory_s * np.log(1.0 - 0.99 * correlation**2)
        closest = np.maximum(closest, correlation)
    evidence[np.abs(offsets_s) > widest_s] = 0.0
    best = int(evidence.argmax())
    if not 0 < best < len(evidence) - 1 or evidence[best] < _CLEARLY:
        return None
    before, at, after = evidence[best - 1 : best + 2]
    offset_s = float(offsets_s[best] + STEP_S * 0.5 * (after - before) / max(2.0 * at - before - after, 1e-12))
    if abs(offset_s) <= LEARNT_DELAY_S:
        return offset_s
    rivals = (np.abs(offsets_s - offset_s) > _SAME_PEAK_S) | (np.abs(offsets_s) < LEARNT_DELAY_S)
    rival = evidence[rivals].max(initial=0.0)
    if at - rival <= max(_CLEARLY, 0.1 * at) or closest[best] < least_correlation:
        return None
    unmoved = int(np.abs(offsets_s).argmin())
    telling = [pair for pair in pairs if _misfit(pair, best) < math.inf]
    return offset_s if any(_misfit(pair, best) < _BETTER * _misfit(pair, unmoved) for pair in telling) else None


def _misfit(pair: Pair, shift: int) -> float:
    """The variance of the other that the reference leaves unexplained, at an index of `_correlation`.

    Unlike a correlation, it is small where both sensors agree that nothing happens.
    """
    rows = np.arange(len(pair.other)) + shift + 1 - len(pair.other)
    inside = (rows >= 0) & (rows < len(pair.reference))
    reference, other = pair.reference[rows[inside]], pair.other[inside]
    known = np.isfinite(reference) & np.isfinite(other)
    if known.sum() * STEP_S < _LEAST_OVERLAP_S:
        return math.inf
    reference, other = reference[known] - reference[known].mean(), other[known] - other[known].mean()
    explained = abs(np.vdot(reference, other)) ** 2 / (np.vdot(reference, reference).real + 1e-30)
    return float((np.vdot(other, other).real - explained) / len(other))


def _correlation(pair: Pair) -> Signal:
    """Its size for each shift, over the values that both have; 0 where those are too few or too dull."""
    length = len(pair.reference) + len(pair.other) - 1
    size = min(factor << (length // factor).bit_length() for factor in (1, 3, 5, 9))  # sizes that transform quickly
    terms, counts = [], []
    for signal in (pair.reference, pair.other[::-1].conj()):
        known = np.isfinite(signal)
        if known.sum() * STEP_S < _LEAST_OVERLAP_S:
            return np.zeros(length)
        values = np.where(known, signal - signal[known].mean(), 0.0)
        terms.append((known, values, np.abs(values) ** 2))
        counts.append(known.sum())

    def summed(of_reference: int, of_other: int) -> Signal:
        """The spectra are made anew each time: kept, those of a long recording would be a run's largest arrays."""
        first, second = terms[0][of_reference], terms[1][of_other]
        is_complex = np.iscomplexobj(first) or np.iscomplexobj(second)
        transform, inverse = (np.fft.fft, np.fft.ifft) if is_complex else (np.fft.rfft, np.fft.irfft)
        return inverse(transform(first, size) * transform(second, size), size)[:length]

    count = np.maximum(summed(0, 0), 1.0)
    reference_sum, other_sum = summed(1, 0), summed(0, 1)
    reference_power = summed(2, 0) - np.abs(reference_sum) ** 2 / count
    other_power = summed(0, 2) - np.abs(other_sum) ** 2 / count
    telling = count > max(_LEAST_OVERLAP_S / STEP_S, 0.5 * min(counts))
    telling &= (other_power > count * pair.least_rms**2) & (reference_power > 1e-9 * reference_power.max() + 1e-12)
    covariance = summed(1, 1) - reference_sum * other_sum / count
    covariance = np.abs(covariance) if np.iscomplexobj(pair.other) else np.maximum(covariance.real, 0.0)
    return np.minimum(telling * covariance / np.sqrt(np.where(telling, reference_power * other_power, 1.0)), 1.0)
