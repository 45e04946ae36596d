"""What users' robots really send: each kind of input gives a bounded error, an honest sigma and the right words."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from robots import during, robot_settings
from small_robot import CORNER, PLANE, SIDE, STEP_S, drive

from ins_aided.evaluation.offline import navigate
from ins_aided.evaluation.summary import summary_of_run
from ins_aided.geometry.earth import Geodetic
from ins_aided.sensors.samples import Heading, MagneticField

START, STOP, BACK = (4.0, 0.0, 0.0), (3.0, 0.0, 0.0), (2.0, 0.0, -math.pi / 4)
ROOM = [START, SIDE, CORNER, SIDE, CORNER, SIDE, BACK, SIDE, STOP]  # 37 s and 9.6 m
ON_THE_AXLE, TRACK_M = (0.0, 0.0, 0.0), 0.4


class Outcome(NamedTuple):
    seconds: np.ndarray
    metres: np.ndarray
    degrees: np.ndarray
    sigma_m: np.ndarray
    trusted: np.ndarray
    misleading_s: float
    named: set
    said: str

    def worst(self, since_s=1.0):
        late = self.seconds >= since_s
        return self.metres[late].max(), self.degrees[late].max()

    def holds(self, metres, degrees, since_s=1.0):
        assert self.worst(since_s)[0] < metres
        assert self.worst(since_s)[1] < degrees
        assert self.trusted[self.seconds >= since_s].mean() > 0.9


def outcome(robot, values=(), **parts):
    """With some parts of its recording replaced. Without fixes, the track is laid on the truth at its first row."""
    recording, settings = replace(robot.recording, **parts), robot_settings(**dict(values))
    run = navigate(recording, settings)
    track, summary = run.trajectory, summary_of_run(run, settings, recording)
    x, y, yaw, *_ = robot.at(track.seconds).T
    ours, turn_deg = (track["east"] + 1j * track["north"]), 0.0 if recording.fixes else track["yaw"][0]
    if recording.fixes:
        places = zip(np.radians(track["lat"]), np.radians(track["lon"]), strict=True)
        ours = np.array([complex(*PLANE.position_of(Geodetic(*place, 500.0))[:2]) for place in places])
    metres = np.abs(ours * np.exp(-1j * np.radians(turn_deg)) - (x + 1j * y))
    degrees = np.abs((track["yaw"] - turn_deg - np.degrees(yaw) + 180.0) % 360.0 - 180.0)
    sigma_m, trusted = np.hypot(track["sigma_e"], track["sigma_n"]), track["trusted"] > 0
    wrong = (metres > np.maximum(3.0 * sigma_m, 0.1)) | (degrees > np.maximum(4.0 * track["sigma_yaw"], 3.0))
    faults = summary["faults"]
    said = " ".join((*summary["warnings"], *(fault["message"] for fault in faults)))
    named = {fault["sensor"] for fault in faults}
    return Outcome(track.seconds, metres, degrees, sigma_m, trusted, 0.05 * (wrong & trusted).sum(), named, said)


@pytest.fixture(scope="module")
def indoors():
    return drive(ROOM)


@pytest.fixture(scope="module")
def outdoors():
    return drive(ROOM, antenna_m=ON_THE_AXLE)


def wheels(robot, change, start_s=0.0, end_s=math.inf):
    return during(robot.recording.wheel_speeds, start_s, end_s, change)


def z_gyro(robot, change):
    gyro = robot.recording.imu.gyro.copy()
    gyro[:, 2] = change(gyro[:, 2])
    return replace(robot.recording.imu, gyro=gyro)


def moved(fix, by_m, **changes):
    return replace(fix, place=PLANE.place_of(PLANE.position_of(fix.place) + by_m), **changes)


def jittering(wheel_speeds):
    random = np.random.default_rng(0)
    return [replace(each, speed_m_s=each.speed_m_s * (1.0 + 0.02 * random.normal())) for each in wheel_speeds]


# Wheels.


@pytest.mark.parametrize(("factor", "start_s"), [(0.0, 14.0), (-1.0, 0.0)], ids=["dies", "reversed"])
def test_with_one_faulty_encoder_the_fixes_carry_on(factor, start_s):
    def left_times_factor(wheel):
        half_m_s = 0.5 * TRACK_M * wheel.yaw_rate_rad_s
        left_m_s, right_m_s = factor * (wheel.speed_m_s - half_m_s), wheel.speed_m_s + half_m_s
        return replace(wheel, speed_m_s=0.5 * (left_m_s + right_m_s), yaw_rate_rad_s=(right_m_s - left_m_s) / TRACK_M)

    robot = drive([START, SIDE, SIDE, SIDE, *ROOM[2:]], antenna_m=ON_THE_AXLE)
    result = outcome(robot, wheel_speeds=wheels(robot, left_times_factor, start_s))
    result.holds(0.15, 5.0, since_s=26.0)
    assert result.worst()[0] < 0.3
    assert result.named == {"wheel"}


def test_a_yaw_rate_in_degrees_is_the_wheels_fault_alone(indoors):
    in_degrees = wheels(indoors, lambda wheel: replace(wheel, yaw_rate_rad_s=math.degrees(wheel.yaw_rate_rad_s)))
    result = outcome(indoors, wheel_speeds=in_degrees)
    result.holds(0.1, 2.0)
    assert result.named <= {"wheel"}


def test_a_counter_that_wraps_costs_nothing(indoors):
    speeds = list(indoors.recording.wheel_speeds)
    for row in range(130, len(speeds) - 100, 170):
        speeds[row] = replace(speeds[row], speed_m_s=-33.0, yaw_rate_rad_s=165.0)
    outcome(indoors, wheel_speeds=speeds).holds(0.1, 2.0)


@pytest.mark.parametrize(("averaged", "every"), [(25, 2), (7, 7)], ids=["over a second", "at 3.6 Hz"])
def test_slow_and_smoothed_wheels_keep_the_distance(indoors, averaged, every):
    speeds = indoors.recording.wheel_speeds
    columns = ([each.speed_m_s for each in speeds], [each.yaw_rate_rad_s for each in speeds])
    means = np.column_stack([np.convolve(column, np.ones(averaged) / averaged)[: len(speeds)] for column in columns])
    slow = [replace(each, speed_m_s=v, yaw_rate_rad_s=w) for each, (v, w) in zip(speeds, means.tolist(), strict=True)]
    result = outcome(indoors, wheel_speeds=slow[::every])
    assert result.worst()[0] < 0.3
    assert result.metres[-1] < 0.15
    assert "imu" not in result.named


def test_a_speed_that_sticks_at_a_stop_is_taken_as_zero():
    robot = drive([START, SIDE, SIDE, (40.0, 0.0, 0.0), SIDE, STOP])
    stuck = during(jittering(robot.recording.wheel_speeds), 16.4, 56.0, lambda wheel: replace(wheel, speed_m_s=0.04))
    result = outcome(robot, wheel_speeds=stuck)
    result.holds(0.2, 2.0)  # believed, it would add 1.6 m
    assert result.named == {"wheel"}
    assert "keeps its last value" in result.said


def test_a_steady_crawl_that_shakes_the_imu_is_not_stuck():
    robot = drive([START, SIDE, SIDE, (20.0, 0.1, 0.0), STOP])
    speeds = robot.recording.wheel_speeds
    result = outcome(robot, wheel_speeds=[*jittering(speeds[:400]), *speeds[400:]])
    result.holds(0.1, 2.0)
    assert not result.named


def test_encoders_that_dither_under_a_shaking_lidar_leave_the_robot_standing():
    robot = drive([(15.0, 0.0, 0.0), SIDE, CORNER, (15.0, 0.0, 0.0)])
    imu, speeds = robot.recording.imu, robot.recording.wheel_speeds
    lidar = np.sin(2.0 * math.pi * 9.7e-9 * imu.stamps_ns)[:, None]
    shaken = replace(imu, gyro=imu.gyro + lidar * (0.025, 0.008, 0.002), accel=imu.accel + lidar * (0.15, 0.35, 0.06))
    dithering = [replace(each, speed_m_s=each.speed_m_s + 5e-4 * (-1) ** row) for row, each in enumerate(speeds)]
    result = outcome(robot, imu=shaken, wheel_speeds=dithering)
    result.holds(0.05, 2.0)
    assert result.metres[result.seconds < 15.0].max() < 0.005


def test_once_fixes_have_settled_a_dispute_the_pose_is_trusted_again(outdoors):
    fixes = [fix for fix in outdoors.recording.fixes if not 12e9 < fix.stamp_ns < 20e9]
    spinning = wheels(outdoors, lambda wheel: replace(wheel, speed_m_s=wheel.speed_m_s + 0.8), 14.0, 18.0)
    result = outcome(outdoors, fixes=fixes, wheel_speeds=spinning)
    assert not result.trusted[(result.seconds > 15.5) & (result.seconds < 18.0)].any()
    result.holds(0.1, 3.0, since_s=30.0)
    assert result.named == {"wheel"}


# The IMU.


@pytest.mark.parametrize("factor", [-1.0, 0.0, 0.5, 2.0])
def test_wheels_and_fixes_outvote_a_z_gyro_of_the_wrong_sign_or_scale(outdoors, factor):
    result = outcome(outdoors, imu=z_gyro(outdoors, lambda rate: factor * rate))
    assert result.named == {"imu"}
    assert result.misleading_s < 2.0
    assert result.worst()[0] < 0.4
    assert result.worst(since_s=17.0)[1] < 10.0


def test_wheels_that_skid_in_every_turn_do_not_outvote_the_gyro(outdoors):
    skidding = wheels(outdoors, lambda wheel: replace(wheel, yaw_rate_rad_s=1.8 * wheel.yaw_rate_rad_s))
    result = outcome(outdoors, wheel_speeds=skidding)
    result.holds(0.06, 3.0, since_s=8.0)
    assert not result.named


def test_with_no_third_sensor_a_mirrored_gyro_and_the_wheels_are_both_named(indoors):
    result = outcome(indoors, imu=z_gyro(indoors, np.negative))
    assert result.named == {"imu", "wheel"}
    assert "no other sensor can tell which" in result.said
    assert result.worst()[1] > 170.0
    assert result.misleading_s < 1.5


def test_a_turn_that_the_firmware_zeroes_is_in_the_sigma():
    robot = drive([START, SIDE, CORNER, (50.0, 0.4, 0.007), STOP])
    quiet = np.convolve(robot.recording.imu.gyro[:, 2], np.ones(50) / 50, "same")
    result = outcome(robot, imu=z_gyro(robot, lambda rate: rate * (np.abs(quiet) > 0.02)))
    assert result.worst()[1] == pytest.approx(20.0, abs=3.0)
    assert result.misleading_s == 0.0
    assert "zeroes small rates" in result.said


def test_lone_corrupt_samples_cost_nothing(indoors):
    signals = np.hstack((indoors.recording.imu.gyro, indoors.recording.imu.accel))
    rows = np.arange(240, len(signals), 100)
    signals[rows, np.arange(len(rows)) % 6] += np.repeat((2.2, 19.6), 3)[np.arange(len(rows)) % 6]
    result = outcome(indoors, imu=replace(indoors.recording.imu, gyro=signals[:, :3], accel=signals[:, 3:]))
    result.holds(0.1, 2.0)  # each in the z gyro would turn it by 2.5°
    assert f"dropped {len(rows)} samples: lone" in result.said


def test_an_imu_at_10_hz_is_enough(outdoors):
    imu = outdoors.recording.imu[: len(outdoors.recording.imu) // 5 * 5]
    gyro, accel = (signals.reshape(-1, 5, 3).mean(axis=1) for signals in (imu.gyro, imu.accel))
    outcome(outdoors, imu=replace(imu[4::5], gyro=gyro, accel=accel)).holds(0.08, 4.0, since_s=9.0)


def test_a_compass_that_feels_the_motors_does_no_harm(indoors):
    _, _, yaw, speed, _ = indoors.truth.T
    level_t = 22e-6j * np.exp(-1j * yaw) + 7e-6 + 9e-6 * np.minimum(speed / 0.3, 1.0)
    fields = [
        MagneticField(int(stamp_ns), np.array((level.real, level.imag, -42e-6)))
        for stamp_ns, level in zip(indoors.recording.imu.stamps_ns, level_t, strict=True)
    ]
    with_it, without = outcome(indoors, magnetic_fields=fields), outcome(indoors)
    with_it.holds(without.worst()[0] + 0.06, without.worst()[1] + 0.5)


# Headings.


def headings(robot, read, sigma_rad=0.01):
    rows = range(0, len(robot.truth), 10)
    return [Heading(round(row * STEP_S * 1e9), read(robot.truth[row, 2]), sigma_rad) for row in rows]


@pytest.mark.parametrize(
    ("read", "advice", "values"),
    [
        (lambda yaw: yaw + math.pi / 2, "set heading.offset_deg to -90", {"heading.offset_deg": -90.0}),
        (lambda yaw: yaw + math.pi, "set heading.offset_deg to 180", {"heading.offset_deg": 180.0}),
        (
            lambda yaw: math.pi / 2 - yaw,
            "set heading.clockwise to true and heading.offset_deg to 90",
            {"heading.offset_deg": 90.0, "heading.clockwise": True},
        ),
    ],
    ids=["a quarter turn", "half a turn", "a bearing"],
)
def test_a_wrong_heading_never_outweighs_the_fixes_and_its_advice_mends_it(outdoors, read, advice, values):
    wrong, mended = (outcome(outdoors, each, headings=headings(outdoors, read)) for each in ({}, values))
    wrong.holds(0.06, 3.0, since_s=15.0)
    assert wrong.named == {"heading"}
    assert advice in wrong.said
    mended.holds(0.06, 2.0)
    assert not mended.named


def test_a_heading_with_a_huge_variance_is_no_heading(outdoors):
    result = outcome(outdoors, headings=headings(outdoors, lambda _: 2.0, sigma_rad=1e3))
    result.holds(0.06, 3.0, since_s=9.0)
    assert (result.named, result.misleading_s) == (set(), 0.0)


# Fixes.


def test_with_a_datum_no_place_is_claimed_before_the_first_fix(outdoors):
    late = [fix for fix in outdoors.recording.fixes if fix.stamp_ns > 12e9]
    result = outcome(outdoors, {"datum": (48.0005, 11.0, 0.0)}, fixes=late)
    before = result.seconds < 12.0
    assert not result.trusted[before].any()
    assert result.sigma_m[before].min() > 500.0
    result.holds(0.06, 3.0, since_s=18.0)


@pytest.mark.parametrize("legs", [ROOM, [START, CORNER, CORNER, *ROOM[1:]]], ids=["drives first", "turns first"])
def test_an_antenna_whose_place_is_not_given_is_found(legs):
    result = outcome(drive(legs, antenna_m=(0.4, 0.15, 0.0)))
    forward_m, left_m = map(float, result.said.split("gnss.antenna_m to about ")[1].split()[0].split(","))
    assert (forward_m, left_m) == pytest.approx((0.4, 0.15), abs=0.06)
    assert result.worst()[0] < 0.55
    assert result.worst(since_s=16.0)[1] < 4.0
    assert result.misleading_s < (7.0 if legs is ROOM else 0.5)  # no straight path can show it


def test_a_fall_from_fixed_to_float_and_back_is_followed(outdoors):
    def floating(fix):
        return moved(fix, (0.4, 0.0, 0.4), sigma_enu_m=np.full(3, 0.25))

    result = outcome(outdoors, fixes=during(outdoors.recording.fixes, 14.0, 26.0, floating))
    result.holds(0.2, 3.0, since_s=9.0)
    assert result.worst(since_s=28.0)[0] < 0.05


def wandering(robot, white_m, wander_m, stated_m, every=1):
    random, error_m, fixes = np.random.default_rng(1), np.zeros(3), []
    for row, fix in enumerate(robot.recording.fixes[::every]):
        kept = math.exp(-0.2 * every / 60.0) * bool(row)
        error_m = kept * error_m + math.sqrt(1.0 - kept**2) * wander_m * random.normal(size=3)
        fixes.append(moved(fix, error_m + white_m * random.normal(size=3), sigma_enu_m=np.full(3, stated_m)))
    return fixes


def test_fixes_ten_times_worse_than_they_state_get_honest_sigmas_within_seconds(outdoors):
    result = outcome(outdoors, fixes=wandering(outdoors, 0.07, 0.2, 0.015))
    late = result.seconds > 5.0
    assert (result.metres[late] < 3.0 * result.sigma_m[late]).all()
    assert result.metres[late].max() < 0.6
    assert result.sigma_m[result.seconds > 20.0].max() < 1.0


@pytest.mark.parametrize(("white_m", "wander_m"), [(1.0, 0.0), (0.2, 1.2)])
def test_rough_fixes_that_state_nothing_give_a_heading_within_twelve_metres(white_m, wander_m):
    robot = drive([START, CORNER, (50.0, 0.26, 0.0)], antenna_m=ON_THE_AXLE)
    result = outcome(robot, fixes=wandering(robot, white_m, wander_m, math.nan, every=5))
    assert result.worst(since_s=6.0 + 12.0 / 0.26)[1] < 20.0
    assert result.misleading_s < 1.5


# Advice.


def test_stripes_that_repeat_get_no_advice():
    turn = (2.5, 0.0, math.pi / 5)
    stripe = [(36.0, 0.28, 0.0), turn, (1.5, 0.28, 0.0), turn]
    back = [(seconds, speed, -rate) for seconds, speed, rate in stripe]
    result = outcome(drive([(10.0, 0.0, 0.0), *stripe, *back, *stripe, STOP], antenna_m=ON_THE_AXLE))
    result.holds(0.06, 3.0, since_s=20.0)
    assert result.said == ""


def test_a_preset_is_advised_only_if_it_is_not_in_use_and_would_allow_the_motion():
    robot = drive([START, SIDE, SIDE, (8.0, 0.0, 0.0, 0.5), STOP], antenna_m=ON_THE_AXLE)
    forward_only = wheels(robot, lambda wheel: replace(wheel, side_speed_m_s=math.nan))
    result = outcome(robot, wheel_speeds=forward_only)
    assert "use the preset omni" in result.said
    assert "diff_drive" not in result.said
    mended = outcome(robot, {"preset": "omni"})
    mended.holds(0.06, 3.0, since_s=9.0)
    assert mended.said == ""
