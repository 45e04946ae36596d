"""Times the silence of a node's topics: by /clock while a simulator or a player gives it, else by the computer."""

import time
from typing import Any

SILENCE_S = 2.0
# What has never come may still be starting. A node of ours that is there names the cause itself, and gets longer.
_START_S, _OUR_START_S = 10.0, 30.0
UNPUBLISHED = ", which nobody publishes"


class Silence:
    """A simulator's /clock may come at 1 kHz. So it is set aside and read once a second, and messages are counted."""

    def __init__(self, node: Any, sets_clock_aside: bool) -> None:
        self._node, self._started_s = node, time.monotonic()
        clocks = (each for each in node.subscriptions if each.msg_type.__name__ == "Clock")
        self._clock_in = next(clocks, None) if sets_clock_aside else None
        if self._clock_in:
            node._subscriptions.remove(self._clock_in)
        self._read_s = self._started_s, 0.0  # the two clocks, at the last tick
        self._passed_s = 0.0
        self._heard: dict[str, tuple[int, float]] = {}  # each topic's count, and when it was first seen to be that

    def give_clock_back(self) -> None:
        if self._clock_in:
            self._node._subscriptions.append(self._clock_in)

    def tick(self) -> None:
        node, clock_in, simulated_s = self._node, self._clock_in, 0.0
        if clock_in:
            with clock_in.handle:
                while taken := clock_in.handle.take_message(clock_in.msg_type, False):
                    clock_in.callback(taken[0])
            # A simulator that has ended is no pause.
            simulated_s = node.get_clock().now().nanoseconds * 1e-9 * bool(node.count_publishers(clock_in.topic_name))
        before_s, self._read_s = self._read_s, (time.monotonic(), simulated_s)
        which = 1 if simulated_s and before_s[1] else 0
        self._passed_s += max(self._read_s[which] - before_s[which], 0.0)

    def on(self, topic: str, needed: bool, patience_s: float) -> list[str]:
        node = self._node
        name = node.resolve_topic_name(topic)
        published, count = node.count_publishers(name), node.relay.heard[name]
        if count:
            if count != self._heard.get(name, (0,))[0]:
                self._heard[name] = count, self._passed_s
            silent = self._passed_s - self._heard[name][1] > patience_s
        else:
            patience_s = _OUR_START_S if published and topic.startswith("ins/") else _START_S
            silent = needed and time.monotonic() - self._started_s > patience_s
        return [f"waiting for {name}" + ("" if published else UNPUBLISHED)] if silent else []
