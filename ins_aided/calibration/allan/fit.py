"""Noise terms from an Allan curve: read off as by eye, and refined by weighted least squares."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from ins_aided.calibration.allan.deviation import POINTS_PER_OCTAVE, AllanCurve
from ins_aided.calibration.allan.noise_model import (
    PEAK_PER_TIME,
    PLATEAU_PER_INSTABILITY,
    SIGMA_PER_INSTABILITY,
    NoiseTerms,
    markov_allan_variance,
)
from ins_aided.kernels import Array

_LEAST_FREEDOM = 4.0  # points beyond a fifth of the recording are drawn but not fitted
_LEAST_FREEDOM_AT_PEAK = 20.0  # a plateau counts only if the curve is seen well past it
# No sensor follows the model exactly. Without this floor on the variance's relative error, the first few points,
# each of a million clusters, would outweigh all the others.
_MODEL_ERROR = 0.03
# What each parameter must gain in χ² to be kept: three sigmas.
_PRICE = 9.0
# Shallower than this, the short end of the curve is still within the sensor's own low-pass filter.
_WHITE_SLOPE = -0.4
_LONGEST_FILTER_S = 2.0
_SHORTEST_TIME_S = 1.0  # a bias that forgets faster is white noise to a navigation filter


@dataclass(frozen=True)
class NoiseFit:
    read_off: NoiseTerms
    refined: NoiseTerms  # a term that the curve does not support is zero
    walk_limit: float  # a larger K would show in the curve
    fitted: AllanCurve  # the part of the curve that was used

    def misfit(self, terms: NoiseTerms) -> float:
        """The RMS of the logarithm of model over curve: 0.05 is about 5 %."""
        return math.sqrt(np.mean(np.log(terms.deviation(self.fitted.tau_s) / self.fitted.deviation) ** 2))


def fit_noise(curve: AllanCurve) -> NoiseFit:
    """The curve must be positive, and come from at least 100 samples."""
    curve = curve[: int((curve.degrees_of_freedom >= _LEAST_FREEDOM).sum())]
    slopes = _slopes(curve)
    white = (slopes <= _WHITE_SLOPE) & (curve.tau_s <= _LONGEST_FILTER_S) & (curve.degrees_of_freedom >= 50.0)
    first = int(white.argmax())
    curve = curve[first:]
    walk_limit = float((curve.bounds(2.0)[1] * np.sqrt(3.0 / curve.tau_s)).min())
    return NoiseFit(_read_off(curve, slopes[first:]), _refined(curve, low_passed=first > 0), walk_limit, curve)


def _slopes(curve: AllanCurve) -> Array:
    """On logarithmic axes, over the octave that follows each point; the last octave shares one."""
    octaves, heights = np.log2(curve.tau_s), np.log2(curve.deviation)
    starts = np.minimum(octaves, octaves[-1] - 1.0)
    return np.asarray(np.interp(starts + 1.0, octaves, heights) - np.interp(starts, octaves, heights))


def _read_off(curve: AllanCurve, slopes: Array) -> NoiseTerms:
    """Lines of slope −1/2, 0 and +1/2, laid against the curve."""
    tau_s, deviation = curve.tau_s, curve.deviation
    falling = np.abs(slopes + 0.5) <= max(0.05, np.abs(slopes + 0.5).min())
    white = float(np.median((deviation * np.sqrt(tau_s))[falling]))
    if slopes.max() < -0.1:
        return NoiseTerms(white)
    plateau = int(deviation[curve.degrees_of_freedom >= _LEAST_FREEDOM_AT_PEAK].argmin())
    rising = slopes[-1] > 0.1
    return NoiseTerms(
        white,
        float(deviation[plateau]) / PLATEAU_PER_INSTABILITY,
        float(tau_s[plateau]) / PEAK_PER_TIME,
        float((deviation * np.sqrt(3.0 / tau_s)).min()) if rising else 0.0,
    )


def _refined(curve: AllanCurve, low_passed: bool) -> NoiseTerms:
    """The best model among those with and without each term, after every parameter has paid its price."""
    shortest_s = max(_SHORTEST_TIME_S, 10.0 * curve.tau_s[0])
    longest_s = curve.tau_s[curve.degrees_of_freedom >= _LEAST_FREEDOM_AT_PEAK].max(initial=0.0) / PEAK_PER_TIME
    candidates = [_solve(curve, False, False, None)]  # white noise alone is the one model that always has a solution
    for shaped, walks in itertools.product((True,) if low_passed else (False, True), (False, True)):
        candidates.append(_solve(curve, shaped, walks, None))
        low_s, high_s = shortest_s, longest_s
        if high_s <= low_s:
            continue
        for _ in range(3):  # the cost can have several minima over T_B, so a grid, narrowed twice
            times_s = np.geomspace(low_s, high_s, 15).tolist()
            trials = [_solve(curve, shaped, walks, time_s) for time_s in times_s]
            best = int(np.argmin([cost for cost, _ in trials]))
            low_s, high_s = times_s[max(best - 1, 0)], times_s[min(best + 1, len(times_s) - 1)]
        # At the upper end the peak has not been seen, and the flank before it is just a random walk.
        if times_s[best] < 0.99 * longest_s:
            candidates.append(trials[best])
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _solve(curve: AllanCurve, shaped: bool, walks: bool, time_s: float | None) -> tuple[float, NoiseTerms]:
    """The cost and terms of one model, which is linear in its variances."""
    tau_s, measured = curve.tau_s, curve.deviation**2
    shapes = {"white": 1.0 / tau_s}
    if walks:
        shapes["walk"] = tau_s / 3.0
    if time_s is not None:
        shapes["instability"] = SIGMA_PER_INSTABILITY**2 * markov_allan_variance(tau_s / time_s)
    # Beyond its time constant any low-pass filter takes away a term in 1/τ², and quantised increments add one.
    # Neither integrates to an error, so that term is fitted with either sign and then left out.
    design = np.column_stack([*shapes.values(), *([tau_s**-2.0] if shaped else [])])
    weights = 1.0 / (2.0 / curve.degrees_of_freedom + _MODEL_ERROR**2)
    model = measured
    for _ in range(6):  # weights from the measured curve alone would favour the points that happen to lie low
        scale = np.sqrt(weights) / model
        weighted = design * scale[:, None]
        norms = np.linalg.norm(weighted, axis=0)
        variances = np.linalg.lstsq(weighted / norms, measured * scale, rcond=None)[0] / norms
        model = np.maximum(design @ variances, 1e-3 * measured)
    if variances[: len(shapes)].min() <= 0.0:
        return math.inf, NoiseTerms(0.0)
    # The deviance of χ²-distributed variances. Points within an octave share their data, and count as one.
    ratio = measured / model
    deviance = 2.0 * weights @ (ratio - 1.0 - np.log(ratio)) / POINTS_PER_OCTAVE
    terms = NoiseTerms(**dict(zip(shapes, np.sqrt(variances[: len(shapes)]).tolist(), strict=True)))
    parameters = design.shape[1] + (time_s is not None)
    return float(deviance + _PRICE * parameters), replace(terms, time_s=time_s or math.inf)
