"""What the arrival of IMU messages says: how long one has waited in its queue, and how long a hole really lasted."""

from collections import deque
from collections.abc import Mapping
from typing import Any

from ins_aided.sensors.clock_spans import LEAST_STEP_NS

_REAL_TIME_FROM = 100  # samples
_JITTER_NS = 2 * LEAST_STEP_NS


def waited_ns(info: Mapping[str, Any], asked_ns: int) -> int:
    """Of a message that DDS was asked for at `asked_ns` on the system's clock.

    Cyclone DDS does not record arrivals: it gives 0 on Humble, and from Jazzy on the time of the take. The sender's
    stamp then stands in, though on another computer it is on another clock.
    """
    received_ns = info.get("received_timestamp") or asked_ns
    came_ns = received_ns if received_ns < asked_ns else info.get("source_timestamp") or asked_ns
    return int(asked_ns - came_ns)


class Pace:
    """While samples come in real time, the computer's steady clock tells a step, which takes no time, from a gap."""

    def __init__(self) -> None:
        self._lags_ns: deque[int] = deque(maxlen=_REAL_TIME_FROM)  # arrival less stamp
        self._last_ns = 0

    def took_ns(self, stamp_ns: int, came_ns: int) -> int | None:
        """The true time since the last sample, after a hole in samples that came in real time."""
        lags_ns, lag_ns, step_ns = self._lags_ns, came_ns - stamp_ns, stamp_ns - self._last_ns
        took_ns, self._last_ns = None, stamp_ns
        if step_ns > LEAST_STEP_NS and len(lags_ns) == _REAL_TIME_FROM and max(lags_ns) - min(lags_ns) < _JITTER_NS:
            took_ns = step_ns + lag_ns - lags_ns[-1]
        lags_ns.append(lag_ns)
        # Far longer than the hole, it was a pause of the sender's, which says nothing.
        return None if took_ns is None or took_ns > 1.25 * step_ns else took_ns
