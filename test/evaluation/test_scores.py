"""The figures of an evaluation, on tracks whose errors are known."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ins_aided.evaluation.scoring.comparison import compare
from ins_aided.evaluation.scoring.metrics import scores_of
from ins_aided.evaluation.scoring.outages import gaps_in_gnss, outage_scores, outages_in, schedule, without_gnss
from ins_aided.evaluation.scoring.track import truth_of
from ins_aided.geometry.earth import Geodetic, TangentPlane
from ins_aided.recordings.recording import Recording, Reference
from ins_aided.recordings.trajectory import Trajectory
from ins_aided.sensors.samples import NO_SAMPLES, Fix, GnssVelocity

PLANE = TangentPlane(Geodetic(math.radians(-33.0), math.radians(179.999), 50.0))  # the track crosses the date line
SECONDS = np.arange(0.0, 400.1, 0.5)
STAMPS_NS = (SECONDS * 1e9).astype(np.int64)
YAW = SECONDS / 50.0  # a circle of 250 m radius at 5 m/s
TRUE_M = 250.0 * np.column_stack((np.sin(YAW), 1.0 - np.cos(YAW), 0.0 * YAW))
NAMES = Trajectory().as_csv().strip().split(",")[1:]


def places(position_m):
    return np.array([PLANE.place_of(row) for row in position_m])


PLACES = places(TRUE_M)
REFERENCE = Reference(STAMPS_NS, PLACES, np.full(TRUE_M.shape, np.nan), np.outer(YAW, (0, 0, 1)))
TRUTH = truth_of(REFERENCE, Recording(NO_SAMPLES))
FIXES = [Fix(int(stamp), Geodetic(*place), np.ones(3)) for stamp, place in zip(STAMPS_NS, PLACES, strict=True)]


def track(position_m, placed=True, **given):
    geodetic = places(position_m) * (180 / math.pi, 180 / math.pi, 1) if placed else np.full(position_m.shape, np.nan)
    cells = dict(zip(NAMES, np.hstack((geodetic, position_m)).T, strict=False))
    cells |= {"yaw": (np.degrees(YAW) + 180) % 360 - 180, "sigma_e": 1.0, "sigma_n": 1.0, **given}
    return Trajectory.from_cells(STAMPS_NS, np.column_stack([cells.get(name, 0.0) + 0.0 * YAW for name in NAMES]))


def test_a_steady_offset_shows_on_its_own_axes():
    scores = scores_of(compare(track(TRUE_M + np.array((3, -4, 12)), roll=0.5, yaw=np.degrees(YAW) + 358.0), TRUTH))
    expected = dict(east_rms_m=3, north_rms_m=4, horizontal_rms_m=5, vertical_mean_m=12, position_rms_m=13)
    expected |= dict(
        roll_rms_deg=0.5, pitch_rms_deg=0, yaw_rms_deg=2, distance_m=2000, drift_percent=0.25, nees_mean=25
    )
    assert {name: scores[name] for name in expected} == pytest.approx(expected, rel=1e-3)


def test_nees_uses_the_correlation():
    covariance = np.array(((4.0, -4.8), (-4.8, 9.0)))
    errors = np.random.default_rng(0).multivariate_normal((0, 0), covariance, len(YAW))
    ours = track(TRUE_M + np.column_stack((errors, 0 * YAW)), sigma_e=2.0, sigma_n=3.0, corr_en=-0.8)
    comparison = compare(ours, TRUTH)
    assert comparison.nees == pytest.approx((errors @ np.linalg.inv(covariance) * errors).sum(axis=1), abs=1e-3)
    assert scores_of(comparison)["inside_99_percent_ellipse"] == pytest.approx(0.99, abs=0.01)


def test_a_track_without_a_place_is_pinned_and_turned():
    moved_m = Rotation.from_euler("z", 2.5).apply(TRUE_M) + np.array((7, 8, 9))
    scores = scores_of(compare(track(moved_m, placed=False, yaw=np.degrees(YAW + 2.5)), TRUTH))
    assert scores["fitted"] and scores["position_rms_m"] < 1e-3 and scores["yaw_rms_deg"] < 1e-3


def test_the_kitti_error_equals_that_of_pose_matrices():
    ours_m, ours_yaw = 1.01 * TRUE_M + np.outer(SECONDS, (0.02, 0, 0.01)), 1.002 * YAW

    def pose(position_m, yaw):
        matrix = np.eye(4)
        matrix[:3, :3], matrix[:3, 3] = Rotation.from_euler("z", yaw).as_matrix(), position_m
        return matrix

    ours, true = list(map(pose, ours_m, ours_yaw)), list(map(pose, TRUE_M, YAW))
    shifts, turns = [], []
    for length_m in range(100, 900, 100):
        for first in range(0, len(YAW) - 1 - length_m * 2 // 5, 2):
            last = first + length_m * 2 // 5 + 1
            miss = np.linalg.inv(np.linalg.inv(ours[first]) @ ours[last]) @ np.linalg.inv(true[first]) @ true[last]
            shifts.append(np.linalg.norm(miss[:3, 3]) / length_m)
            turns.append(abs(math.atan2(miss[1, 0], miss[0, 0])) / length_m)
    scores = scores_of(compare(track(ours_m, yaw=np.degrees(ours_yaw)), TRUTH))
    assert scores["kitti_translation_percent"] == pytest.approx(100 * np.mean(shifts), rel=2e-3)
    assert scores["kitti_rotation_deg_km"] == pytest.approx(1000 * np.degrees(np.mean(turns)), rel=2e-3)


def test_fixes_stand_in_for_a_reference_and_are_the_antennas_place():
    flat = [replace(fix, place=fix.place._replace(height_m=math.nan)) for fix in FIXES]
    untidy = [Fix(5, Geodetic(0.0, 0.0, 0.0), np.ones(3)), *flat[::-1], flat[3]]
    truth = truth_of(None, Recording(NO_SAMPLES, untidy))
    base_m = TRUE_M - 2.0 * np.column_stack((np.cos(YAW), np.sin(YAW), 0 * YAW))
    scores = scores_of(compare(track(base_m), truth, antenna_m=(2.0, 0.0, 0.0)))
    assert truth.is_fixes and scores["horizontal_max_m"] < 0.01
    assert scores["vertical_rms_m"] is scores["yaw_rms_deg"] is scores["kitti_translation_percent"] is None
    assert TRUTH.repeats(truth_of(None, Recording(NO_SAMPLES, FIXES)))
    assert not TRUTH.repeats(replace(TRUTH, geodetic=places(TRUE_M + 0.05)))


def test_of_a_looped_recording_the_longest_pass_is_scored():
    looped = track(TRUE_M).rows(np.r_[0:50, 0:600, 0:20])
    assert scores_of(compare(looped, TRUTH))["duration_s"] == 299.5
    assert compare(track(TRUE_M), replace(TRUTH, stamps_ns=STAMPS_NS + 10**12)) is None


def test_the_schedule_covers_the_drive_once_in_three_runs():
    starts = [[start for start, _ in run] for run in schedule(TRUTH, 400.0)]
    assert starts == [[92.5, 272.5], [152.5, 332.5], [212.5]]  # it is 10 m from the start after 2.5 s
    assert schedule(TRUTH, 62.5) == [[(22.5, 37.5)], [(37.5, 52.5)]]
    assert schedule(TRUTH, 400.0, length_s=500.0) == []


def test_a_cut_takes_velocity_too_and_shows_as_a_gap():
    velocities = [GnssVelocity(fix.stamp_ns, np.zeros(3)) for fix in FIXES]
    cut = without_gnss(Recording(NO_SAMPLES, FIXES, velocities), [(10.0, 20.0), (390.0, math.inf)])
    assert len(cut.fixes) == len(cut.gnss_velocities) == len(FIXES) - 20 - 21
    assert gaps_in_gnss(cut, 400.0) == [(9.5, 20.0), (389.5, 400.0)]


def test_the_outage_figure_is_the_rms_of_the_largest_errors():
    error_m = np.zeros(TRUE_M.shape)
    error_m[SECONDS == 120.0, 0], error_m[SECONDS == 230.0, 1], error_m[SECONDS == 180.0] = 1.0, 7.0, 50.0
    outages = outages_in(compare(track(TRUE_M + error_m), TRUTH), [(100.0, 160.0), (200.0, 260.0), (395.0, 455.0)])
    scores = outage_scores(outages, TRUTH)
    assert (scores["count"], scores["error_m"], scores["worst_m"]) == pytest.approx((2, 5.0, 7.0), rel=1e-4)
    assert scores["percent_of_distance"] == pytest.approx(100 * 5.0 / 300.0, rel=1e-3)
