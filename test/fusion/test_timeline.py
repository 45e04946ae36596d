"""Readings in any order, the horizon behind the present, and settings that change on the way."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from robots import during, mow, robot_settings

from ins_aided.fusion.filter import Filter
from ins_aided.fusion.solution import solution_of
from ins_aided.navigator import Navigator
from ins_aided.sensors.samples import Fix, WheelSpeed


@pytest.fixture(scope="module")
def lawn():
    return mow(2).recording


def play(recording, late_s, settings=None, each_step=lambda navigator, epoch: None):
    """The navigator, and the position at each epoch. `late_s` gives each reading's lateness."""
    navigator, positions_m = Navigator(settings or robot_settings()), {}
    due = sorted(((each.stamp_ns + late_s(each) * 1e9, each) for each in recording.readings()), key=lambda row: -row[0])
    for epoch in navigator.epochs_of(recording.imu):
        while due and due[-1][0] <= epoch.end_ns:
            navigator.add(due.pop()[1])
        each_step(navigator, epoch)
        if estimate := navigator.step(epoch):
            assert estimate.stamp_ns == epoch.end_ns
            positions_m[epoch.end_ns] = solution_of(estimate, np.zeros(3)).position_m
    return navigator, positions_m


@pytest.mark.parametrize("with_wheels", [True, False])
def test_readings_that_are_always_late_cost_no_steps_and_the_output_is_of_the_present(lawn, monkeypatch, with_wheels):
    recording = replace(lawn, wheel_speeds=lawn.wheel_speeds if with_wheels else [])
    timely, steps, step = play(recording, lambda _: 0.0)[1], [], Filter.step
    monkeypatch.setattr(Filter, "step", lambda *given: steps.append(1) or step(*given))
    late = play(recording, lambda reading: 0.3 if isinstance(reading, Fix) else 0.04)[1]
    assert len(steps) < 1.1 * len(timely) + 40
    # The robot covers 12 cm in that time.
    assert max(np.linalg.norm((late[at] - timely[at])[:2]) for at in late if at > 15e9) < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_no_order_of_arrival_changes_a_decision(lawn, seed):
    spinning = during(lawn.wheel_speeds, 29.0, 33.0, lambda wheel: replace(wheel, speed_m_s=1.0))
    recording, random = replace(lawn, wheel_speeds=spinning), np.random.default_rng(seed)
    timely, late = (
        play(recording, lambda each, most=most: random.uniform(0.0, most) * (each.stamp_ns < 39e9))[0].fusion
        for most in (0.0, 1.2)
    )
    assert [fault.sensor for fault in timely.faults] == ["wheel"]
    assert [(each.sensor, each.kind) for each in late.faults] == [(each.sensor, each.kind) for each in timely.faults]
    assert late.faults[0].start_ns == timely.faults[0].start_ns
    assert late.estimate.left_out == timely.estimate.left_out == set()
    ends_m = [solution_of(each.estimate, np.zeros(3)).position_m for each in (late, timely)]
    assert ends_m[0] == pytest.approx(ends_m[1], abs=0.005)


def test_new_settings_reach_the_estimate(lawn):
    moved = robot_settings(gnss__antenna_m=[0.01, 0.0, 0.0])

    def reconfigure(navigator, epoch):
        if epoch.start_ns < 5e9 <= epoch.end_ns:
            navigator.fusion.reconfigure(moved)

    navigator = play(replace(lawn, imu=lawn.imu[:400]), lambda _: 0.0, each_step=reconfigure)[0]
    assert navigator.fusion.estimate.states.settings is moved


def test_a_subclass_of_a_reading_counts_as_that_reading(lawn):
    @dataclass(frozen=True)
    class Tagged(WheelSpeed):
        tag: str = "front"

    tagged = [Tagged(each.stamp_ns, each.speed_m_s, each.yaw_rate_rad_s) for each in lawn.wheel_speeds]
    short = replace(lawn, imu=lawn.imu[:600], fixes=[], gnss_velocities=[])
    plain, theirs = (play(each, lambda _: 0.0)[1] for each in (short, replace(short, wheel_speeds=tagged)))
    assert plain[max(plain)][0] > 1.5
    assert theirs[max(theirs)] == pytest.approx(plain[max(plain)], abs=1e-3)
