"""From a device's clock to the computer's, without the jitter of arrival."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise

from ins_aided.sensors.samples import NS_PER_S

_BUCKET_NS = NS_PER_S // 4
_BUCKETS = 120
_FEWEST_BUCKETS_FOR_DRIFT = 8
_LARGEST_DRIFT = 0.02  # a microcontroller's RC oscillator
_SETTLING_NS = NS_PER_S
_FASTEST_SLEW = 0.1
_RESTART_NS = NS_PER_S // 10  # a clock that goes back by more has been set or started again
_JUMP_NS = 2 * NS_PER_S


class DeviceClock:
    """A message can be late but never early, so the true offset lies along the lower edge of arrival minus device time.

    A line is laid under the last 30 s of those differences; its slope is the drift. The offset in use is slewed onto
    that line, so the stamps never step unless one of the clocks does. The least delay of the link remains in them.
    """

    def __init__(self) -> None:
        self.drift = 0.0  # the share by which the computer's clock runs faster
        self.restarts = -1
        self._least: deque[tuple[int, int]] = deque(maxlen=_BUCKETS)  # each bucket's device time and least difference
        self._on_line = 0, 0
        self._offset_ns = 0
        self._device_ns = 0
        self._arrival_ns = 0
        self._on_time_ns = 0

    def stamps_ns(self, device_ns: Sequence[int], arrival_ns: int) -> list[int]:
        """For consecutive samples that had all arrived by `arrival_ns`."""
        breaks = [place for place, pair in enumerate(pairwise(device_ns), 1) if self._is_jump(pair[1] - pair[0], 0)]
        runs = [device_ns[start:end] for start, end in pairwise((0, *breaks, len(device_ns))) if end > start]
        return [stamp_ns for run in runs for stamp_ns in self._run(run, arrival_ns)]

    def stamp_ns(self, device_ns: int) -> int | None:
        """For something else that the device timed at about the same moment; None if the clocks are not yet tied."""
        near = self._least and abs(device_ns - self._device_ns) <= _JUMP_NS
        return device_ns + self._offset_ns if near else None

    @staticmethod
    def _is_jump(step_ns: int, waited_ns: int) -> bool:
        return not -_RESTART_NS <= step_ns <= waited_ns + _JUMP_NS

    def _run(self, device_ns: Sequence[int], arrival_ns: int) -> list[int]:
        difference_ns, waited_ns = arrival_ns - device_ns[-1], arrival_ns - self._arrival_ns
        # After a stall the backlog is late too, but it is soon read; only a clock that was set stays late.
        if difference_ns - self._offset_ns < _JUMP_NS // 2 or waited_ns > _JUMP_NS:
            self._on_time_ns = arrival_ns
        stays_late = arrival_ns - self._on_time_ns > _JUMP_NS
        if not self._least or waited_ns < -_RESTART_NS:
            self._restart(device_ns[0], difference_ns, arrival_ns)
        elif stays_late or self._is_jump(device_ns[0] - self._device_ns, waited_ns):
            after_last_ns = self._device_ns + self._offset_ns + 1000 - device_ns[0]
            self._restart(device_ns[0], max(difference_ns, after_last_ns), arrival_ns)
        self._arrival_ns = arrival_ns
        self._observe(device_ns[-1], difference_ns)
        return [self._advance(each_ns, difference_ns) for each_ns in device_ns]

    def _restart(self, device_ns: int, offset_ns: int, arrival_ns: int) -> None:
        self.restarts += 1
        self.drift = 0.0
        self._least.clear()
        self._device_ns, self._offset_ns, self._on_time_ns = device_ns, offset_ns, arrival_ns

    def _observe(self, device_ns: int, difference_ns: int) -> None:
        least = self._least
        if not least or device_ns // _BUCKET_NS > least[-1][0] // _BUCKET_NS:
            if len(least) >= _FEWEST_BUCKETS_FOR_DRIFT:
                self._fit()
            least.append((device_ns, difference_ns))
        elif difference_ns < least[-1][1]:
            least[-1] = max(device_ns, least[-1][0]), difference_ns
        if len(least) <= _FEWEST_BUCKETS_FOR_DRIFT:
            self._on_line = min(least, key=lambda point: point[1])

    def _fit(self) -> None:
        """Of the lines under all points, the nearest to them is the lower hull's edge at the middle of the span."""
        hull: list[tuple[int, int]] = []
        for x, y in self._least:
            while len(hull) > 1:
                (x0, y0), (x1, y1) = hull[-2:]
                if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                    break
                hull.pop()
            hull.append((x, y))
        middle = (hull[0][0] + hull[-1][0]) // 2
        (x0, y0), (x1, y1) = next(edge for edge in pairwise(hull) if edge[1][0] >= middle)
        self.drift = min(max((y1 - y0) / (x1 - x0), -_LARGEST_DRIFT), _LARGEST_DRIFT)
        self._on_line = min(hull, key=lambda point: point[1] - y0 - self.drift * (point[0] - x0))

    def _advance(self, device_ns: int, latest_offset_ns: int) -> int:
        step_ns = device_ns - self._device_ns
        if step_ns > 0:
            offset_ns = self._offset_ns + round(self.drift * step_ns)
            error_ns = self._on_line[1] + round(self.drift * (device_ns - self._on_line[0])) - offset_ns
            # A stamp later than its arrival is certainly wrong, so that is mended as fast as the slew allows.
            wanted_ns = min(error_ns * min(step_ns / _SETTLING_NS, 1.0), latest_offset_ns - offset_ns)
            self._offset_ns = offset_ns + round(min(max(wanted_ns, -_FASTEST_SLEW * step_ns), _FASTEST_SLEW * step_ns))
            self._device_ns = device_ns
        return device_ns + self._offset_ns
