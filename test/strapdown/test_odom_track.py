"""The continuous odom pose, against the simulator's truth."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from short_drives import true_poses, winding

from ins_aided.settings import Settings
from ins_aided.settings.files import changed
from ins_aided.simulation import Imu
from ins_aided.strapdown.odom_track import Correction, ImuErrors, OdomTrack
from ins_aided.strapdown.pose import Pose

IMU_M = (1.2, -0.5, 0.8)
PERFECT = Imu(position_m=IMU_M)


@pytest.fixture(scope="module")
def simulated():
    return winding(20.0, imu=PERFECT, gnss=None)


def truth_at(simulated, row, errors=None):
    reference = simulated.reference
    attitude = Rotation.from_euler("xyz", reference.roll_pitch_yaw_rad[row])
    velocity = attitude.inv().apply(reference.velocity_enu_m_s[row])
    return Correction(int(reference.stamps_ns[row]), attitude.as_matrix(), velocity, 0.05, 0.002, errors or ImuErrors())


def follow(simulated, correction_at, late_rows=0):
    """Seconds, positions, attitudes and the states, with a correction for every tenth sample."""
    track, states = OdomTrack(changed(Settings(), {"imu.position_m": IMU_M})), []
    for row in range(0, len(simulated.recording.imu) - 1, 2):
        states.append(track.advance(simulated.recording.imu[row : row + 2]))
        if (row - late_rows) % 10 == 0 and row > late_rows and (correction := correction_at(row - late_rows)):
            track.offer(correction)
    states = [state for state in states if state]
    seconds = np.array([state.stamp_ns for state in states]) * 1e-9
    attitudes = Rotation.from_matrix([state.pose.rotation for state in states])
    return seconds, np.array([state.pose.position_m for state in states]), attitudes, states


def errors_of(simulated, seconds, positions_m, attitudes):
    true_m, true_attitudes = true_poses(simulated, seconds, IMU_M)
    odom_from_enu = true_attitudes[0].inv()
    turns = attitudes.inv() * odom_from_enu * true_attitudes
    return np.linalg.norm(positions_m - odom_from_enu.apply(true_m), axis=1), np.degrees(turns.magnitude())


@pytest.mark.parametrize("late_rows", [0, 150])
def test_it_follows_base_link_however_late_the_corrections(simulated, late_rows):
    *poses, states = follow(simulated, lambda row: truth_at(simulated, row), late_rows)
    errors_m, errors_deg = errors_of(simulated, *poses)
    # What is left is the Earth's rate, 0.06° about the vertical in this time.
    assert errors_m.max() < 0.15
    assert errors_deg.max() < 0.1
    turning = next(state for state in states if state.stamp_ns > 12.5e9)
    assert turning.rate_vehicle_rad_s[2] > 0.2
    assert turning.velocity_vehicle_m_s == pytest.approx((11.0, 0.0, 0.0), abs=0.03)


def test_biases_and_mounting_are_taken_out():
    imu = replace(PERFECT, gyro_bias_rad_s=(0.02, -0.01, 0.03), accel_bias_m_s2=(0.3, 0.2, -0.4))
    simulated = winding(20.0, imu=replace(imu, mounting_rpy_deg=(0.0, 5.0, -8.0)), gnss=None)
    mounting = Rotation.from_euler("xyz", (0.0, 5.0, -8.0), degrees=True).as_matrix()
    errors = ImuErrors(np.array(imu.gyro_bias_rad_s), np.array(imu.accel_bias_m_s2), mounting)
    errors_m, errors_deg = errors_of(
        simulated, *follow(simulated, lambda row: truth_at(simulated, row, errors) if row == 10 else None)[:3]
    )
    assert errors_m.max() < 1.5
    assert errors_deg.max() < 0.1


def test_a_correction_changes_the_motion_and_never_the_pose(simulated):
    def wrong_at_first(row):
        correction = truth_at(simulated, row)
        turn = Rotation.from_euler("xz", (3.0, 100.0), degrees=True).as_matrix() if row < 200 else np.eye(3)
        return correction._replace(level_from_vehicle=turn @ correction.level_from_vehicle)

    seconds, positions_m, attitudes, _ = follow(simulated, wrong_at_first)
    resting = seconds < 5.0
    assert np.abs(np.diff(positions_m[resting], axis=0)).max() < 0.003
    assert np.degrees((attitudes[:-1].inv() * attitudes[1:]).magnitude()[resting[1:]]).max() < 0.1
    tilts_deg = np.degrees(np.arccos(attitudes.as_matrix()[:, 2, 2]))
    assert tilts_deg[0] == pytest.approx(3.0, abs=0.1)
    assert tilts_deg[seconds > 8.0].max() < 0.05


@pytest.mark.parametrize(
    "fault",
    [
        {"velocity_vehicle_m_s": np.zeros(3), "velocity_sigma_m_s": 10.0, "errors": ImuErrors(np.full(3, 0.1))},
        {"velocity_vehicle_m_s": np.full(3, math.nan)},
        {"stamp_ns": 10**9},
    ],
    ids=["from a filter that has just restarted", "not finite", "older than the history"],
)
def test_a_useless_correction_is_passed_over(simulated, fault):
    *poses, states = follow(simulated, lambda row: truth_at(simulated, row)._replace(**(fault if row > 1500 else {})))
    assert errors_of(simulated, *poses)[0].max() < 0.3
    assert states[-1].velocity_variance > 100.0 * states[700].velocity_variance


def test_poses_compose_like_homogeneous_matrices():
    random = np.random.default_rng(0)
    poses = [Pose(random.normal(size=3), Rotation.from_rotvec(random.normal(size=3)).as_matrix()) for _ in range(2)]

    def matrix(pose):
        return np.vstack((np.column_stack((pose.rotation, pose.position_m)), (0, 0, 0, 1)))

    assert matrix(poses[0].inverse().then(poses[1])) == pytest.approx(np.linalg.solve(*map(matrix, poses)))
