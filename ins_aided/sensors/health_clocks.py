"""Finds the offset between two sensors' clocks by cross-correlation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ins_aided.kernels import Array
from ins_aided.sensors.health_traces import STEP_S

LEARNT_DELAY_S = 0.7  # the filter finds a smaller offset by itself
_LEAST_CORRELATION = 0.6
# The match must leave this much less unexplained than any other, or the motion merely repeats itself.
_CLEARLY = 0.6
_SAME_PEAK_S = 5.0


class Pair(NamedTuple):
    """The same quantity by two sensors, on their own grids, but for a factor that may be complex."""

    reference: Array
    other: Array
    least_rms: float  # of the other: below it, the signal is noise
    least_overlap_s: float = 25.0


def clock_offset(starts_apart_s: float, pairs: Sequence[Pair], widest_s: float) -> float | None:
    """What to add to the other sensor's stamps, whose grid starts that much after the reference's. None if unclear."""
    offsets_s = np.arange(1 - len(pairs[0].other), len(pairs[0].reference)) * STEP_S - starts_apart_s
    matches = [_correlation(pair) * (np.abs(offsets_s) <= widest_s) for pair in pairs]
    matches = [match for match in matches if match.max() > _LEAST_CORRELATION]
    if not matches:
        return None
    # Each signal is separate evidence, so what they leave unexplained multiplies. The floor is the models' own error.
    unexplained = np.prod([1.01 - match**2 for match in matches], axis=0)
    best = int(unexplained.argmin())
    if not 0 < best < len(unexplained) - 1:
        return None
    before, at, after = unexplained[best - 1 : best + 2]
    offset_s = float(offsets_s[best] + STEP_S * 0.5 * (before - after) / max(before - 2.0 * at + after, 1e-12))
    if abs(offset_s) <= LEARNT_DELAY_S:
        return offset_s
    rivals = (np.abs(offsets_s - offset_s) > _SAME_PEAK_S) | (np.abs(offsets_s) < LEARNT_DELAY_S)
    return offset_s if at < _CLEARLY * unexplained[rivals].min(initial=1.0) else None


def _correlation(pair: Pair) -> Array:
    """Its size for each shift, over the values that both have; 0 where those are too few or too dull."""
    length = len(pair.reference) + len(pair.other) - 1
    size = 1 << length.bit_length()
    spectra, counts = [], []
    for signal in (pair.reference, pair.other[::-1].conj()):
        known = np.isfinite(signal)
        if known.sum() * STEP_S < pair.least_overlap_s:
            return np.zeros(length)
        values = np.where(known, signal - signal[known].mean(), 0.0)
        spectra.append([np.fft.fft(part, size) for part in (known, values, np.abs(values) ** 2)])
        counts.append(known.sum())

    def summed(of_reference: int, of_other: int) -> Array:
        return np.fft.ifft(spectra[0][of_reference] * spectra[1][of_other])[:length]

    count = np.maximum(summed(0, 0).real, 1.0)
    reference_sum, other_sum = summed(1, 0), summed(0, 1)
    reference_power = summed(2, 0).real - np.abs(reference_sum) ** 2 / count
    other_power = summed(0, 2).real - np.abs(other_sum) ** 2 / count
    telling = count > max(pair.least_overlap_s / STEP_S, 0.5 * min(counts))
    telling &= (other_power > count * pair.least_rms**2) & (reference_power > 1e-9 * reference_power.max() + 1e-12)
    covariance = np.abs(summed(1, 1) - reference_sum * other_sum / count)
    return np.where(telling, covariance / np.sqrt(np.where(telling, reference_power * other_power, 1.0)), 0.0)
