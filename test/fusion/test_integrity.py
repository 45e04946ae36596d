"""A faulty sensor is named, left out and taken back, and the output never misleads for long."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from robots import during, mow, robot_settings, run_robot
from simulated import BLOCK, SET_OFF, drive, horizontal_errors, run

from ins_aided.cli.main import main
from ins_aided.evaluation.offline import navigate
from ins_aided.evaluation.report.verdict import _honesty
from ins_aided.fusion import layout
from ins_aided.fusion.aids.wheel import Wheel
from ins_aided.fusion.calibration import learnt
from ins_aided.fusion.status import fusion_warnings
from ins_aided.geometry.earth import Geodetic, TangentPlane
from ins_aided.navigator import Navigator
from ins_aided.recordings.drive_folder import read_drive, write_drive

START_S, END_S = 29.0, 39.0  # on the second lane


@pytest.fixture(scope="module")
def lawn():
    return mow()


def fixes(change):
    return lambda recording: replace(recording, fixes=during(recording.fixes, START_S, END_S, change))


def wheels(change):
    return lambda recording: replace(recording, wheel_speeds=during(recording.wheel_speeds, START_S, END_S, change))


def frozen_fixes(recording):
    place = next(fix.place for fix in recording.fixes if fix.stamp_ns > START_S * 1e9)
    return fixes(lambda fix: replace(fix, place=place))(recording)


def imu(change):
    def changed(recording):
        signals, seconds = np.hstack((recording.imu.gyro, recording.imu.accel)), recording.imu.stamps_ns / 1e9
        rows = (seconds >= START_S) & (seconds < END_S)
        signals[rows] = change(signals[rows])
        return replace(recording, imu=replace(recording.imu, gyro=signals[:, :3], accel=signals[:, 3:]))

    return changed


FAULTS = {
    "frozen fix": (frozen_fixes, "gnss"),
    "wrong RTK fix": (fixes(lambda fix: replace(fix, place=TangentPlane(fix.place).place_of(np.ones(3)))), "gnss"),
    "spinning wheels": (wheels(lambda wheel: replace(wheel, speed_m_s=1.0)), "wheel"),
    "dead encoder": (wheels(lambda wheel: replace(wheel, speed_m_s=0.0, yaw_rate_rad_s=0.0)), "wheel"),
    "frozen IMU": (imu(lambda signals: signals[0]), "imu"),
    "gyro step": (imu(lambda signals: signals + np.eye(6)[2] * 0.5), "imu"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_two_outvote_one_and_take_it_back(lawn, name):
    spoil, sensor = FAULTS[name]
    result = run_robot(spoil(lawn.recording))
    track, (fault,) = result.trajectory, result.navigator.fusion.faults
    assert (fault.sensor, fault.start_ns / 1e9) == (sensor, pytest.approx(START_S, abs=1.5))
    # Wheels prove themselves only by rolling, and the robot turns on the spot until 44 s.
    assert END_S - 1.0 < fault.end_ns / 1e9 < END_S + (7.0 if sensor == "wheel" else 5.0)
    errors_m, sigmas_m = horizontal_errors(lawn, track), np.hypot(track["sigma_e"], track["sigma_n"])
    misleads = (errors_m > np.maximum(3.0 * sigmas_m, 0.1)) & (track["trusted"] > 0)
    assert misleads.sum() < 30
    assert errors_m[track.seconds > START_S + 3.0].max() < 0.4
    assert track["trusted"][track.seconds > END_S + 10.0].all()
    assert result.navigator.fusion.estimate.left_out == set()


def test_sound_sensors_are_trusted_throughout(lawn):
    result = run_robot(lawn.recording)
    assert result.trajectory["trusted"].all()
    assert result.navigator.fusion.faults == fusion_warnings(result.navigator.fusion) == []


def test_without_a_third_sensor_trust_is_withdrawn(lawn):
    result = run_robot(replace(FAULTS["spinning wheels"][0](lawn.recording), fixes=[]))
    track, fault = result.trajectory, result.navigator.fusion.faults[0]
    assert (fault.sensor, fault.kind) == ("wheel", "disputed")
    assert not track["trusted"][(track.seconds > START_S + 1.5) & (track.seconds < END_S)].any()


def test_fixes_that_never_move_are_found_out_before_there_is_a_heading(lawn):
    stuck = [replace(fix, place=lawn.recording.fixes[0].place) for fix in lawn.recording.fixes]
    result = run_robot(replace(lawn.recording, fixes=stuck, imu=lawn.recording.imu[:1500]))
    assert [fault.sensor for fault in result.navigator.fusion.faults] == ["gnss"]


def test_outvoted_fixes_cannot_start_the_filter_again_through_the_aligner(drives):
    sound = read_drive(drives / "pathfinder_straight")
    start_s = sound.imu.stamps_ns[0] / 1e9 + 24.0
    step_m = np.array((3.5, -0.8, 0.0))
    stepped = during(
        sound.fixes, start_s, start_s + 29.0, lambda fix: replace(fix, place=TangentPlane(fix.place).place_of(step_m))
    )
    track, clean = (run_robot(each).trajectory for each in (replace(sound, fixes=stepped), sound))
    assert np.hypot(track["east"] - clean["east"], track["north"] - clean["north"]).max() < 1.5


def test_an_imu_that_is_taken_back_has_to_show_its_biases_again(lawn):
    sigmas = []

    def watch(_, estimate):
        sigmas.append(("imu" in estimate.left_out, estimate.variances(layout.GYRO_BIAS)[2] ** 0.5))

    navigate(FAULTS["frozen IMU"][0](lawn.recording), robot_settings(), on_step=watch)
    ((without, again),) = [(was[1], now[1]) for was, now in pairwise(sigmas) if was[0] and not now[0]]
    assert again > 3.0 * without


def test_readings_that_come_late_give_the_same_verdict(lawn):
    recording, navigator = frozen_fixes(lawn.recording), Navigator(robot_settings())
    waiting = recording.readings()[::-1]
    for epoch in navigator.epochs_of(recording.imu):
        while waiting and waiting[-1].stamp_ns <= epoch.end_ns - 200_000_000:
            navigator.add(waiting.pop())
        navigator.step(epoch)
    (late,), (timely,) = navigator.fusion.faults, run_robot(recording).navigator.fusion.faults
    assert (late.sensor, late.start_ns) == (timely.sensor, timely.start_ns)
    assert (late.end_ns, navigator.fusion.too_late) == (timely.end_ns, {})


def test_a_state_at_its_bound_is_a_finding_and_is_not_saved(lawn):
    fusion = run_robot(replace(lawn.recording, imu=lawn.recording.imu[:1000])).navigator.fusion
    estimate = fusion.estimate
    assert learnt(estimate)["calibration.wheel_scale"][0] == pytest.approx(0.02, abs=0.015)
    estimate.correct(np.eye(estimate.states.size)[estimate.index_of(Wheel.scale)])
    assert estimate.belief(Wheel.scale)[0][0] == 0.15
    assert learnt(estimate)["calibration.wheel_scale"] == (0.0, 0.03)
    assert fusion_warnings(fusion)[0].startswith("Wheel speed scale: has reached")


def test_a_velocity_without_a_fix_is_not_fused_and_is_no_contradiction():
    recording = drive([*SET_OFF, *BLOCK]).recording
    lost = during(recording.fixes, 25, 99, lambda fix: replace(fix, place=Geodetic(np.nan, np.nan, np.nan)))
    fusion = run(replace(recording, fixes=lost)).navigator.fusion
    assert fusion.estimate.status("gnss_velocity").last_seen_ns < 25.1e9
    assert fusion.estimate.status("gnss_position").rejected == 0
    assert all("with no fix" in warning for warning in fusion_warnings(fusion))
    assert len(fusion_warnings(fusion)) == 2


def test_a_velocity_is_weighed_by_its_stated_sigma():
    simulated = drive([*SET_OFF, *BLOCK])
    vague = [
        replace(each, velocity_enu_m_s=each.velocity_enu_m_s + 1.0, sigma_m_s=20.0)
        for each in simulated.recording.gnss_velocities
    ]
    result = run(replace(simulated.recording, gnss_velocities=vague))
    assert horizontal_errors(simulated, result.trajectory, 20).max() < 2.5
    assert result.navigator.fusion.estimate.status("gnss_velocity").rejected == 0


def test_run_check_and_the_report_say_the_same(lawn, tmp_path, capsys):
    write_drive(tmp_path / "drive", frozen_fixes(lawn.recording), lawn.reference)
    given = [str(tmp_path / "drive"), "--config", "diff_drive"]
    for command in (["run", *given, "--out", str(tmp_path / "run")], ["check", *given]):
        main(command)
        assert "the receiver repeats its last position" in capsys.readouterr().out
    (fault,) = json.loads((tmp_path / "run" / "summary.json").read_text())["faults"]
    assert list(fault) == ["sensor", "kind", "start_s", "end_s", "message"]
    pytest.importorskip("matplotlib")
    main(["evaluate", *given, "--out", str(tmp_path / "report")])
    assert 'aria-label="Faults over time"' in (tmp_path / "report" / "report.html").read_text()


def test_check_names_a_drive_that_never_gets_a_heading(lawn, tmp_path, capsys):
    write_drive(tmp_path, replace(lawn.recording, imu=lawn.recording.imu[:280]))
    main(["check", str(tmp_path), "--config", "diff_drive"])
    assert "no heading source" in capsys.readouterr().out


@pytest.mark.parametrize(("inside", "words"), [(0.73, "at times too small"), (0.99, "about the right size")])
def test_the_verdict_on_the_sigmas_follows_the_share_inside_the_ellipse(inside, words):
    assert words in _honesty({"nees_median": 1.4, "inside_99_percent_ellipse": inside}, "here", "reference")[0]
