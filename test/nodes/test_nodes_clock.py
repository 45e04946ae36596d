"""The nodes on simulated time, fed as `ros2 bag play --clock` feeds them: by the wall clock, asking nothing back."""

import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from rig import FILTERED, LOCAL, ZERO_NS, Rig, driver_messages, seconds_of, track
from rosgraph_msgs.msg import Clock
from short_drives import GNSS, IMU, START

from ins_aided.evaluation.offline import navigate
from ins_aided.simulation import Leg, Scenario, simulate

DURATION_S = 11.0


def assert_no_news_in_a_pause(rig):
    rig.wait(lambda: rig.latest_s(FILTERED) == rig.now_s, FILTERED)
    counts = {name: len(reports) for name, reports in rig.reports.items()}
    rig.wait(lambda: all(len(rig.reports[name]) > count + 3 for name, count in counts.items()), "diagnostics")
    said = " ".join(report.message for name, count in counts.items() for report in rig.reports[name][count:])
    assert "waiting for" not in said
    assert "not trusted" not in said
    assert rig.last_facts("ekf_fusion")["trusted"] == "true"


def play(rig, messages, speed, pause_at_s=None):
    """Returns what the two odometries gave."""
    rig.load(messages)
    first = {topic: len(rig.heard[topic]) for topic in (FILTERED, LOCAL)}

    def answered(lag_s):
        ours = rig.heard[FILTERED][first[FILTERED] :]
        return not ours or seconds_of(ours[-1]) >= rig.now_s - lag_s

    for tick in range(round(DURATION_S * 40) + 1):
        due_s = time.monotonic() + 0.025 / speed
        clock = Clock()
        clock.clock.sec, clock.clock.nanosec = divmod(ZERO_NS + tick * 25_000_000, 10**9)
        rig.publishers["clock"].publish(clock)
        rig.send(tick / 40)
        if tick / 40 == pause_at_s:
            assert_no_news_in_a_pause(rig)
        rig.wait(lambda: False, "", due_s - time.monotonic())
        rig.wait(lambda: answered(0.5), FILTERED)  # only a machine too busy for this speed is held back
    rig.wait(lambda: rig.latest_s(FILTERED) == rig.latest_s(LOCAL) == DURATION_S, "the last output")
    return [track(rig.heard[topic][index:]) for topic, index in first.items()]


def test_any_speed_a_pause_and_a_loop_give_the_offline_result(ros):
    legs = [Leg(4.0), Leg(4.0, 10.0), Leg(DURATION_S - 8.0, turn_deg=30.0)]
    recording = simulate(Scenario(legs, START, imu=IMU, gnss=GNSS)).recording
    messages = driver_messages(recording)
    with Rig({}, messages) as rig:
        offline = navigate(recording, rig.settings).trajectory
        offline_m = np.column_stack([offline[axis] for axis in ("east", "north", "up")])
        rig.publisher(Clock, "clock")
        rig.listen(DiagnosticArray, "/diagnostics")
        rig.start(extra=("-p", "use_sim_time:=true"))
        rig.ready()  # so they report while the clock has not yet begun
        for speed, pause_at_s in ((1.0, None), (4.0, None), (4.0, 9.0)):
            (seconds, positions_m, _), (_, local_m, _) = play(rig, messages, speed, pause_at_s)
            rows = np.searchsorted(offline.seconds, seconds - 1e-6)
            errors_m = np.linalg.norm(positions_m - offline_m[rows], axis=1)
            assert len(seconds) >= len(offline) - 20
            assert np.median(errors_m) < 0.01
            assert errors_m[-1] < 0.05
            assert np.linalg.norm(local_m[0]) < 0.1 < 40.0 < np.linalg.norm(local_m[-1])
        rig.ready()
        assert "too late" not in rig.reports["ekf_fusion"][-1].message
        # Another worker's `replay` may have drawn this domain.
        ours = [each for each in rig.heard["/diagnostics"] if f"/{each.status[0].name}".startswith(rig.namespace)]
        assert seconds_of(ours[-1]) == pytest.approx(DURATION_S)
        clock = Clock()
        clock.clock.sec = ZERO_NS // 10**9 + 20  # the simulation goes on without its sensors
        rig.publishers["clock"].publish(clock)
        assert "contradict" not in rig.warned("ekf_fusion", f"waiting for {rig.namespace}/ins/imu")
