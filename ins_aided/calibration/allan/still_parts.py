"""The parts of a recording in which the IMU lay still."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ins_aided.errors import InputError
from ins_aided.kernels import Array
from ins_aided.sensors.samples import NS_PER_S, ImuSamples

_LEAST_SAMPLES = 100
_SAMPLES_TO_JUDGE = 25  # a block is a second long, or this many samples
_GAP_S = 0.25
_LONGEST_BRIDGE_S = 60.0  # over a longer break the biases wander enough to show as a step
_SHAKEN = 4.0  # times the spread in a quiet block
_STEP_SIGMAS = 7.0
_SETTLING_BLOCKS = 2
_LEVEL_BLOCKS = 10
# A quarter and a half of all normal numbers lie within this many sigmas.
_QUARTILE_SIGMAS, _MEDIAN_SIGMAS = 0.3186, 0.6745


@dataclass(frozen=True)
class StillLog:
    """Which samples to use. Between two stretches the sensor was moved, or unseen for long."""

    kept: NDArray[np.bool_]
    stretches: list[slice]  # of the kept samples
    period_s: float
    notes: list[str]

    @property
    def duration_s(self) -> float:
        return self.stretches[-1].stop * self.period_s

    @property
    def longest_s(self) -> float:
        return max(stretch.stop - stretch.start for stretch in self.stretches) * self.period_s


def find_still(imu: ImuSamples, trim: bool = True) -> StillLog:
    """Leaves out handling and bumps, and closes up over them and over gaps where the level has not changed."""
    if len(imu) < _LEAST_SAMPLES:
        raise InputError(f"has {len(imu)} usable IMU samples, and even white noise needs {_LEAST_SAMPLES}; record more")
    steps_s = np.diff(imu.stamps_ns) / NS_PER_S
    gaps = (steps_s > max(_GAP_S, 5.0 * float(np.median(steps_s)))) | (steps_s < 0.0)
    # The mean, since drivers stamp in bursts and round their stamps.
    period_s = float(steps_s[~gaps].mean())
    block = max(_SAMPLES_TO_JUDGE, round(1.0 / period_s))
    axes = [*imu.gyro.T, *imu.accel.T]
    kept = _undisturbed(axes, block) if trim else np.ones(len(imu), bool)
    rows = np.flatnonzero(kept)
    if len(rows) < _LEAST_SAMPLES:
        raise InputError("the IMU is never at rest for long; record it lying still, or give --keep-all")

    notes = []
    if gaps.any():
        notes.append(f"gaps in the stamps: {gaps.sum()}, {np.maximum(steps_s[gaps], 0.0).sum():.1f} s in all")
    if rows[0] or rows[-1] < len(imu) - 1:
        start_s, end_s = rows[0] * period_s, (len(imu) - 1 - rows[-1]) * period_s
        notes.append(f"left out handling: {start_s:.0f} s at the start and {end_s:.0f} s at the end")
    skips = np.diff(rows) > 1
    if skips.any():
        first_s = (imu.stamps_ns[rows[skips.argmax()]] - imu.stamps_ns[0]) / NS_PER_S
        lost_s = (rows[-1] + 1 - rows[0] - len(rows)) * period_s
        notes.append(f"left out bumps: {skips.sum()}, {lost_s:.0f} s in all, the first {first_s:.0f} s into the log")

    seams = np.flatnonzero(skips | gaps[rows[:-1]]) + 1
    breaks = np.abs(imu.stamps_ns[rows[seams]] - imu.stamps_ns[rows[seams - 1]]) > _LONGEST_BRIDGE_S * NS_PER_S
    for axis in axes if len(seams) else ():
        breaks |= _level_changes(axis[kept], seams, min(_LEVEL_BLOCKS * block, len(rows) // 8))
    edges = [0, *seams[breaks].tolist(), len(rows)]
    log = StillLog(kept, [slice(*ends) for ends in pairwise(edges)], period_s, notes)
    if log.longest_s < (_LEAST_SAMPLES - 0.5) * period_s:
        raise InputError(f"no unbroken stretch at rest has {_LEAST_SAMPLES} samples; record the IMU lying still")
    if breaks.any():
        notes.append(
            f"moves or long breaks cut the log into {len(log.stretches)} stretches; "
            f"the longest, {log.longest_s:.0f} s, limits the curve"
        )
    return log


def _undisturbed(axes: list[Array], block: int) -> NDArray[np.bool_]:
    count = len(axes[0])
    starts = np.arange(max(count // block, 1)) * block
    lengths = np.diff(starts, append=count)
    disturbed = np.zeros(len(starts), bool)
    for axis in axes if len(starts) > 2 else ():
        (means, spreads), resolution = _by_block(axis, starts, lengths), _resolution(axis)
        # Low quantiles, so that the measure of quiet holds in a log that is mostly motion.
        disturbed |= spreads > max(_SHAKEN * float(np.quantile(spreads, 0.1)), resolution)
        jumps = np.abs(np.diff(means))
        disturbed[1:] |= jumps > max(_step_limit(jumps), resolution)
    near = np.convolve(disturbed, np.ones(2 * _SETTLING_BLOCKS + 1))[_SETTLING_BLOCKS:-_SETTLING_BLOCKS]
    return np.repeat(near == 0.0, lengths)


def _by_block(axis: Array, starts: NDArray[np.intp], lengths: NDArray[np.intp]) -> tuple[Array, Array]:
    """The means and the spreads. It works in place, since hours of samples leave room for few copies."""
    centred = axis - axis[0]
    means = np.add.reduceat(centred, starts) / lengths
    mean_squares = np.add.reduceat(np.square(centred, out=centred), starts) / lengths
    return means, np.sqrt(np.maximum(mean_squares - means**2, 0.0))


def _resolution(axis: Array) -> float:
    """A coarse sensor can show one value for seconds, and its next count is no bump."""
    changes = np.diff(axis)
    return float(np.abs(changes, out=changes).min(where=changes != 0.0, initial=math.inf))


def _step_limit(jumps: Array) -> float:
    """From the median, unless motion has spoilt it; the lower quartile alone is too uncertain in a short log."""
    quartile, median = np.quantile(jumps, (0.25, 0.5)).tolist()
    spoilt = len(jumps) >= 60 and median > 4.0 * quartile
    sigma = quartile / _QUARTILE_SIGMAS if spoilt else median / _MEDIAN_SIGMAS
    return float(_STEP_SIGMAS * sigma * (1.0 + 10.0 / len(jumps)))  # widened for the sigma's own uncertainty


def _level_changes(values: Array, seams: NDArray[np.intp], width: int) -> NDArray[np.bool_]:
    """Whether the mean changes across each seam by more than it does elsewhere in the log."""
    sums = np.concatenate(((0.0,), np.cumsum(values - values[0])))
    usual = np.abs(np.diff(sums[::width], 2)) / width
    before, after = np.maximum(seams - width, 0), np.minimum(seams + width, len(values))
    change = (sums[after] - sums[seams]) / (after - seams) - (sums[seams] - sums[before]) / (seams - before)
    return np.asarray(np.abs(change) > 4.0 * np.median(usual) / _MEDIAN_SIGMAS)
