"""Mends the samples that a driver delivers twice because it polls a little faster than the sensor measures.

Vibration integrates to nothing only while each of its samples counts once. So a repeat stands for its instant with
the slow motion alone, which the samples before it show.
"""

import numpy as np

from ins_aided.sensors.samples import NO_SAMPLES, NS_PER_S, ImuSamples

_WEIGHTS = np.hanning(11)[1:-1] / np.hanning(11).sum()
# Over a longer span that mean would lag the vehicle's own motion.
_LONGEST_SPAN_NS = NS_PER_S // 5
# A sensor that is polled far too often repeats every sample alike, which does no harm.
_LEAST_SPACING = 4


class RepeatMender:
    def __init__(self) -> None:
        self._tail = NO_SAMPLES

    def mend(self, samples: ImuSamples) -> ImuSamples:
        known, joined = len(self._tail), self._tail + samples
        self._tail = joined[-len(_WEIGHTS) :]
        if not (joined.gyro[1:, 0] == joined.gyro[:-1, 0]).any():  # the usual case, found cheaply
            return samples
        signals = np.concatenate((joined.gyro, joined.accel), axis=1)
        repeats = np.flatnonzero((signals[1:] == signals[:-1]).all(axis=1)) + 1
        mended = signals.copy()
        for row in repeats[np.diff(repeats, prepend=-_LEAST_SPACING) >= _LEAST_SPACING].tolist():
            first = row - len(_WEIGHTS)
            if row >= known and first >= 0 and 0 < joined.stamps_ns[row] - joined.stamps_ns[first] <= _LONGEST_SPAN_NS:
                mended[row] = (_WEIGHTS[:, None] * signals[first:row]).sum(axis=0)
        return ImuSamples(samples.stamps_ns, mended[known:, :3].copy(), mended[known:, 3:].copy())
