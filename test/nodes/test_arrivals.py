"""What the nodes read from the arrival of messages."""

import pytest

from ins_aided.nodes.arrivals import Pace, waited_ns

S, NOW_NS = 10**9, 1_700_000_000 * 10**9


@pytest.mark.parametrize(
    ("source_ns", "received_ns"),
    [(NOW_NS - 60 * S, NOW_NS - 4 * S), (NOW_NS - 4 * S, 0), (NOW_NS - 4 * S, NOW_NS + 20_000)],
    ids=["Fast DDS, from a computer whose clock is behind", "Cyclone on Humble", "Cyclone on Jazzy"],
)
def test_the_wait_of_a_message_is_found_whatever_dds_gives_as_its_arrival(source_ns, received_ns):
    assert waited_ns({"source_timestamp": source_ns, "received_timestamp": received_ns}, NOW_NS) == 4 * S


@pytest.mark.parametrize(("speed", "took_s", "known"), [(1, 0.02, True), (1, 5, True), (1, 9, False), (4, 0.02, False)])
def test_the_length_of_a_hole_is_known_only_in_real_time(speed, took_s, known):
    pace = Pace()
    assert not any(pace.took_ns(NOW_NS + row * S // 50, row * S // 50 // speed) for row in range(201))
    assert pace.took_ns(NOW_NS + 9 * S, 4 * S // speed + round(took_s * S)) == (took_s * S if known else None)
