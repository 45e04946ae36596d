"""Joins accelerometers that come on a topic of their own to the gyros' samples."""

from collections import deque

import numpy as np

from ins_aided.kernels import Array
from ins_aided.sensors.samples import NO_SAMPLES, NS_PER_S, ImuSamples

_LONGEST_BRIDGE_NS = NS_PER_S // 4
_MOST_WAITING = 2000


class AccelJoin:
    """Each gyro sample waits for the next force, which is interpolated to its stamp. Across a gap that is NaN."""

    def __init__(self) -> None:
        self._gyros: deque[tuple[int, Array]] = deque(maxlen=_MOST_WAITING)
        self._forces: deque[tuple[int, Array]] = deque(maxlen=_MOST_WAITING)

    def add_gyros(self, samples: ImuSamples) -> ImuSamples:
        return self._add(self._gyros, samples, samples.gyro)

    def add_forces(self, samples: ImuSamples) -> ImuSamples:
        return self._add(self._forces, samples, samples.accel)

    def _add(self, queue: deque[tuple[int, Array]], samples: ImuSamples, values: Array) -> ImuSamples:
        for stamp_ns, row in zip(samples.stamps_ns.tolist(), values, strict=True):
            if np.isnan(row).all():  # the other sensor's message, where both share a topic
                continue
            if queue and stamp_ns < queue[-1][0]:  # a bag has looped, or one of the two stamps is wrong
                queue.clear()
            queue.append((stamp_ns, row))
        gyros, forces, rows = self._gyros, self._forces, []
        while gyros and forces and gyros[0][0] <= forces[-1][0]:
            stamp_ns, rate = gyros.popleft()
            while len(forces) > 1 and forces[1][0] <= stamp_ns:
                forces.popleft()
            (before_ns, before), (after_ns, after) = forces[0], forces[min(1, len(forces) - 1)]
            if before_ns <= stamp_ns:
                bridged = after_ns - before_ns <= _LONGEST_BRIDGE_NS or stamp_ns == before_ns
                share = (stamp_ns - before_ns) / max(after_ns - before_ns, 1) if bridged else np.nan
                rows.append((stamp_ns, rate, before + share * (after - before)))
        return ImuSamples(*map(np.array, zip(*rows, strict=True))) if rows else NO_SAMPLES
