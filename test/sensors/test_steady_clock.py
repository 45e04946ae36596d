"""Steps of the clock, told from gaps and from a recording that starts again."""

import io
from dataclasses import replace

import numpy as np
import pytest
from robots import robot_settings
from small_robot import CORNER, SIDE, drive, stepped

from ins_aided.evaluation.odom_recorder import OdomRecorder
from ins_aided.evaluation.offline import navigate
from ins_aided.evaluation.summary import summary_of_run
from ins_aided.fusion.solution import solution_of
from ins_aided.navigator import Navigator
from ins_aided.recordings.recording import Recording
from ins_aided.sensors.samples import Fix, WheelSpeed
from ins_aided.sensors.steady_clock import SteadyClock

SETTINGS = robot_settings()
YEARS_S = 1e8
STEPS_S = [-YEARS_S, -3600.0, -2.0, -1.0, -0.5, -0.15, 0.15, 0.5, 1.0, 5.0, 30.0, 3600.0, YEARS_S]
IN_A_TURN_S = 18.01
START_NS, PERIOD_NS = 1_700_000_000 * 10**9, 20_000_000


@pytest.fixture(scope="module")
def square():
    return drive([(3.0, 0.0, 0.0), *[SIDE, CORNER] * 4], antenna_m=(0.0, 0.0, 0.0))


def with_odom(recording):
    odom = OdomRecorder(recording, SETTINGS)
    run = navigate(recording, SETTINGS, on_step=odom.watch)
    return run, np.genfromtxt(io.StringIO(odom.rows.as_csv()), delimiter=",", names=True)


def place_of(track):
    return track["east"] + 1j * track["north"]


def without(recording, start_s, end_s, *fields):
    def kept(stamp_ns):
        return (stamp_ns < start_s * 1e9) | (stamp_ns >= end_s * 1e9)

    readings = {field: [each for each in getattr(recording, field) if kept(each.stamp_ns)] for field in fields}
    return replace(recording, imu=recording.imu[kept(recording.imu.stamps_ns)], **readings)


@pytest.fixture(scope="module")
def sound(square):
    return with_odom(square.recording)


@pytest.mark.parametrize("by_s", STEPS_S)
def test_a_run_goes_on_through_a_step_in_a_turn_and_names_it(square, sound, by_s):
    recording = stepped(square.recording, (IN_A_TURN_S, by_s))
    (run, odom), (sound_run, sound_odom) = with_odom(recording), sound
    assert np.abs(np.diff(odom["x"] + 1j * odom["y"])).max() < 0.02
    assert np.abs(np.diff(np.unwrap(odom["yaw"], period=360.0))).max() < 2.0
    assert (odom["x"][-1], odom["y"][-1]) == pytest.approx((sound_odom["x"][-1], sound_odom["y"][-1]), abs=0.03)
    assert odom["t"][-1] == pytest.approx(sound_odom["t"][-1] + by_s, abs=0.06)

    track, true_s = run.trajectory, run.trajectory.seconds.copy()
    true_s[np.abs(np.diff(true_s) - 0.05).argmax() + 1 :] -= by_s
    truth, late = square.at(true_s), true_s > IN_A_TURN_S - 1.0
    assert np.abs(place_of(track) - truth[:, 0] - 1j * truth[:, 1])[late].max() < 0.07
    assert track["trusted"][late].all()
    summary = summary_of_run(run, SETTINGS, recording)
    assert summary["duration_s"] == pytest.approx(np.ptp(sound_run.trajectory.seconds), abs=0.1)
    assert not summary["faults"]
    assert [text.partition(";")[0] for text in summary["warnings"]] == [f"the clock stepped by {by_s:+.1f} s"]


@pytest.mark.parametrize("late_s", [-3.0, -0.08, 0.0, 0.15])
@pytest.mark.parametrize("by_s", [-3600.0, -2.0, -0.3, 0.3, 5.0, 3600.0])
def test_readings_keep_their_place_whether_they_come_before_or_after_the_imu(square, sound, by_s, late_s):
    true, recording = square.recording, stepped(square.recording, (IN_A_TURN_S, by_s))
    came = [(stamp_ns, recording.imu[row : row + 1]) for row, stamp_ns in enumerate(true.imu.stamps_ns)]
    for field in ("fixes", "wheel_speeds"):
        pairs = zip(getattr(true, field), getattr(recording, field), strict=True)
        came += [(then.stamp_ns + late_s * 1e9, reading) for then, reading in pairs]
    navigator = Navigator(SETTINGS)
    for _, given in sorted(came, key=lambda entry: entry[0]):
        if hasattr(given, "stamp_ns"):
            navigator.add(given)
            continue
        for epoch in navigator.epochs_of(given):
            estimate = navigator.step(epoch)
    assert [step.by_s for step in navigator.clock.steps] == [by_s]
    assert navigator.clock.stamp_of(estimate.stamp_ns) == pytest.approx(recording.imu.stamps_ns[-1], abs=6e7)
    assert complex(*solution_of(estimate, np.zeros(3)).position_m[:2]) == pytest.approx(
        place_of(sound[0].trajectory)[-1], abs=0.02
    )
    fixes, sound_fixes = (each.status("gnss_position") for each in (estimate, sound[0].navigator.fusion.estimate))
    assert (fixes.rejected, navigator.fusion.too_late) == (0, {})
    assert fixes.fused >= sound_fixes.fused - 2


@pytest.mark.parametrize("also_lost", [(), ("wheel_speeds",), ("fixes",)])
def test_a_hole_that_any_sensor_covers_is_a_gap(square, also_lost):
    recording = without(square.recording, 20.0, 23.0, *also_lost)
    run = navigate(recording, SETTINGS)
    assert not run.clock.steps
    assert "gaps in the IMU's samples: 1" in summary_of_run(run, SETTINGS, recording)["warnings"][0]


@pytest.mark.parametrize("with_fixes", [False, True])
@pytest.mark.parametrize(("start_s", "end_s"), [(20.0, 24.0), (17.6, 18.8)])
def test_a_dropout_of_all_sensors_passes_for_a_step_but_the_sigmas_cover_it(square, start_s, end_s, with_fixes):
    recording = without(square.recording, start_s, end_s, "wheel_speeds", "fixes")
    run = navigate(recording if with_fixes else replace(recording, fixes=[]), SETTINGS)
    track, truth = run.trajectory, square.at(run.trajectory.seconds)
    errors_m, after = np.abs(place_of(track) - truth[:, 0] - 1j * truth[:, 1]), track.seconds > end_s
    yaw_errors_deg = np.abs((track["yaw"] - np.degrees(truth[:, 2]) + 180.0) % 360.0 - 180.0)
    assert len(run.clock.steps) == 1
    assert (errors_m < np.maximum(3.0 * np.hypot(track["sigma_e"], track["sigma_n"]), 0.1))[after].mean() > 0.97
    assert (yaw_errors_deg < np.maximum(4.0 * track["sigma_yaw"], 3.0))[after].mean() > 0.97
    assert errors_m[-1] < 0.05 if with_fixes else errors_m[-1] > 1.0


def test_a_looped_recording_starts_over_also_with_a_step_in_it(square):
    once = stepped(square.recording, (IN_A_TURN_S, -2.0))
    run, odom = with_odom(Recording(once.imu + once.imu, once.fixes * 2, wheel_speeds=once.wheel_speeds * 2))
    again = np.diff(odom["t"]).argmin() + 1
    assert [step.by_s for step in run.clock.steps] == [-2.0, -2.0]
    assert np.hypot(odom["x"], odom["y"])[again] < 0.01
    assert (odom["x"][-1], odom["y"][-1]) == pytest.approx((odom["x"][again - 1], odom["y"][again - 1]), abs=0.02)


def passed(clock, rows, start_ns=START_NS):
    """Rows of one endless noisy recording, in steady time."""
    samples = ((start_ns + row * PERIOD_NS, [np.sin(row)] * 6) for row in rows)
    return np.array([stamp_ns for sample in samples for stamp_ns, _ in clock.one(sample)])


def test_a_loop_that_was_joined_midway_starts_over_where_the_samples_repeat_and_then_at_its_start():
    stamps_ns = passed(SteadyClock(), [*range(300, 1000), *range(1000), *range(1000)])
    assert (np.flatnonzero(np.diff(stamps_ns) < 0) + 1).tolist() == [700 + 300, 1700]
    stamps_ns = passed(SteadyClock(is_simulated=True), [*range(300, 1000), *range(1000)])
    assert (np.flatnonzero(np.diff(stamps_ns) < 0) + 1).tolist() == [700]


def test_a_simulation_that_is_reset_to_zero_starts_over():
    clock = SteadyClock()
    assert passed(clock, [*range(5000, 5100), *range(1, 100)], 0)[-1] == 99 * PERIOD_NS
    assert not clock.steps


@pytest.mark.parametrize(("took_s", "unseen_s"), [(None, [2.0]), (0.05, [0.0]), (2.0, [])])
def test_the_true_time_that_a_hole_took_settles_it(took_s, unseen_s):
    clock = SteadyClock()
    wheels = clock.source(WheelSpeed)
    for row in [*range(100), *range(200, 210)]:
        wheels.take(START_NS + row * PERIOD_NS, lambda _: None)
        clock.one((START_NS + row * PERIOD_NS, [0.0] * 6), took_s and round(took_s * 1e9))
    assert [step.unseen_s for step in clock.steps] == unseen_s


def test_fixes_on_gps_time_do_not_hide_a_step_that_took_no_time():
    clock = SteadyClock()
    wheels, fixes = clock.source(WheelSpeed), clock.source(Fix)
    for true_row, row in enumerate([*range(200), *range(300, 310)], 100):
        fixes.take(START_NS + true_row * PERIOD_NS, lambda _: None)
        wheels.take(START_NS + row * PERIOD_NS, lambda _: None)
        clock.one((START_NS + row * PERIOD_NS, [0.0] * 6), PERIOD_NS)
    assert [step.by_s for step in clock.steps] == [2.0]


@pytest.mark.parametrize("wild_ns", [0, 2 * START_NS])
def test_wild_stamps_hold_a_stream_up_only_for_a_moment(wild_ns):
    clock, delays = SteadyClock(), []
    wheels = clock.source(WheelSpeed)
    for row in range(200):
        clock.one((stamp_ns := START_NS + row * PERIOD_NS, [0.0] * 6))
        wheels.take(wild_ns if 50 <= row < 53 else stamp_ns, lambda _, ns=stamp_ns: delays.append(clock.now_ns - ns))
    assert (len(delays), max(delays[70:])) == (200, 0)
    assert max(delays) < 2e8


@pytest.mark.parametrize("first_s", [12.0, 15.3, 17.5])
def test_the_gaps_that_an_overloaded_node_leaves_get_no_sensor_blamed(square, first_s):
    recording = square.recording
    for start_s in first_s + 3.8 * np.arange(4):
        recording = without(recording, start_s, start_s + 3.5)
    run = navigate(recording, SETTINGS)
    assert not run.navigator.fusion.faults
    assert place_of(run.trajectory)[-1] == pytest.approx(complex(*square.truth[-1, :2]), abs=0.05)


def test_odom_takes_a_turn_that_falls_in_a_gap_from_the_wheels(square):
    odom = with_odom(without(square.recording, 16.8, 19.7))[1]
    assert (odom["x"][-1], odom["y"][-1]) == pytest.approx(square.truth[-1, :2], abs=0.2)
