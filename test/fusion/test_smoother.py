"""The backward pass, against batch least squares and against the truth."""

from dataclasses import replace

import numpy as np
import pytest
from simulated import BLOCK, CONSUMER_IMU, SET_OFF, drive, horizontal_errors, position_errors, yaw_errors_deg

from ins_aided.errors import InputError
from ins_aided.evaluation.offline import navigate
from ins_aided.fusion.ekf import smoother
from ins_aided.fusion.ekf.journal import Fade, Prediction, Update
from ins_aided.geometry.earth import TangentPlane
from ins_aided.settings import Settings
from ins_aided.settings.files import changed
from ins_aided.simulation import Leg, Outage, Start

STATES, MOVING, STEPS = 6, 3, 12
FADING, CONSTANT, FIXED = 3, 4, 5


def linear_filter(seed, spare):
    """A random linear system under a textbook filter that keeps a journal."""
    random = np.random.default_rng(seed)
    mean, covariance = np.zeros(STATES), np.diag([4.0, 1.0, 1e-6, 1.0, 0.5, 0.0])
    steps = [dict(mean=mean, covariance=covariance)]
    for _ in range(STEPS):
        transition = np.eye(STATES)
        transition[:MOVING] += 0.2 * random.normal(size=(MOVING, STATES))
        noise = np.diag([0.1, 0.01, 1e-4, 0.3, 0.0, 0.0])
        journal = [Prediction(transition[:MOVING].copy())]
        transition[FADING] *= 0.8
        mean, covariance = transition @ mean, transition @ covariance @ transition.T + noise
        prior, readings, unfaded = (mean, covariance), [], np.ones(STATES)
        unfaded[FADING] = 1 / 0.8
        for first in (True, False):
            jacobian, reading = random.normal(size=(2, STATES)), random.normal(size=2)
            jacobian[:, FADING] *= not first
            weighed, residual = jacobian @ covariance @ jacobian.T + 0.2 * np.eye(2), reading - jacobian @ mean
            gain = covariance @ jacobian.T @ np.linalg.inv(weighed)
            if spare and first:
                withheld = gain * (np.arange(STATES) == CONSTANT)[:, None]
                gain, prior = (
                    gain - withheld,
                    (mean - withheld @ residual, covariance + withheld @ weighed @ withheld.T),
                )
            left = np.eye(STATES) - gain @ jacobian
            mean, covariance = mean + gain @ residual, left @ covariance @ left.T + 0.2 * gain @ gain.T
            # As in the real filter, one update comes before the fade.
            journal.append(Update("", True, residual, jacobian, weighed, weighed, unfaded[:, None] ** first * gain))
            journal += [Fade(slice(FADING, FADING + 1), 0.8)] * first
            readings.append((jacobian, reading))
        journal.append(Update("", False, np.array([99.0]), np.ones((1, STATES)), *np.ones((2, 1, 1)), np.zeros((6, 1))))
        step = dict(journal=journal, transition=transition, noise=noise, readings=readings, prior=prior)
        steps.append(dict(mean=mean, covariance=covariance, **step))
    return steps


def smoothed(steps):
    error, covariance = np.zeros(STATES), steps[-1]["covariance"]
    results = [(steps[-1]["mean"], covariance)]
    for earlier, later in zip(steps[-2::-1], steps[:0:-1], strict=True):
        error, covariance = smoother.step_back(
            earlier["covariance"], later["journal"], later["covariance"], error, covariance
        )
        results.insert(0, (earlier["mean"] + error, covariance))
    return results


@pytest.mark.parametrize("seed", range(5))
def test_it_equals_conditioning_on_all_readings_at_once(seed):
    steps = linear_filter(seed, spare=False)
    # Every state is a linear map of the first one and of the noises.
    sources = np.diag(np.concatenate([np.diag(steps[0]["covariance"]), *(np.diag(s["noise"]) for s in steps[1:])]))
    maps = [np.eye(STATES, len(sources))]
    for index, step in enumerate(steps[1:], 1):
        maps.append(step["transition"] @ maps[-1] + np.eye(STATES, len(sources), STATES * index))
    seen = np.vstack([h @ each for step, each in zip(steps[1:], maps[1:], strict=True) for h, _ in step["readings"]])
    readings = np.concatenate([reading for step in steps[1:] for _, reading in step["readings"]])
    gain = sources @ seen.T @ np.linalg.inv(seen @ sources @ seen.T + 0.2 * np.eye(len(seen)))
    for each, (mean, covariance) in zip(maps, smoothed(steps), strict=True):
        assert mean == pytest.approx(each @ gain @ readings, abs=1e-7)
        assert covariance == pytest.approx(each @ (sources - gain @ seen @ sources) @ each.T, abs=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_sparing_a_state_counts_as_noise_on_it(seed):
    steps = linear_filter(seed, spare=True)
    results = smoothed(steps)
    for earlier, later, (mean, covariance), after in zip(steps, steps[1:], results, results[1:], strict=False):
        gain = earlier["covariance"] @ later["transition"].T @ np.linalg.pinv(later["prior"][1])
        assert mean == pytest.approx(earlier["mean"] + gain @ (after[0] - later["prior"][0]), abs=1e-6)
        assert np.linalg.eigvalsh(earlier["covariance"] - covariance).min() > -1e-9
        assert mean[FIXED] == 0.0 and np.linalg.eigvalsh(covariance).min() > -1e-12


@pytest.fixture(scope="module")
def tunnel():
    # Noisy enough that the drift in the outage stands out from the fixes' own wander.
    imu = replace(CONSUMER_IMU, gyro_noise_rad_s_sqrt_hz=8e-4, accel_noise_m_s2_sqrt_hz=8e-3)
    simulated = drive((*SET_OFF, *BLOCK, *BLOCK), imu=imu, outages=[Outage(30, 28)], start=Start(yaw_deg=130))
    return simulated, navigate(simulated.recording, Settings(), rate_hz=0, smooth=True)


def test_an_outage_is_bridged_from_both_ends_within_the_stated_sigma(tunnel):
    simulated, run = tunnel
    assert np.array_equal(run.trajectory.stamps_ns, run.forward.stamps_ns)
    inside = (run.forward.seconds > 30) & (run.forward.seconds < 58)
    ours, forward = (position_errors(simulated, each)[inside, :2] for each in (run.trajectory, run.forward))
    sigma = np.column_stack((run.trajectory["sigma_e"], run.trajectory["sigma_n"]))[inside]
    assert np.hypot(*ours.T).max() < np.hypot(*forward.T).max()
    assert np.abs(ours / sigma).max() < 4.0 and np.abs(ours / sigma).max() > 0.3
    assert sigma.max() < 0.6 * max(run.forward["sigma_e"][inside].max(), run.forward["sigma_n"][inside].max())
    assert (run.trajectory["sigma_u"] <= run.forward["sigma_u"] * 1.001)[inside].all()


def test_the_track_does_not_jump_when_gnss_returns(tunnel):
    def largest_jump_m(trajectory):
        steps = [
            np.diff(trajectory[place]) - trajectory[speed][1:] * np.diff(trajectory.seconds)
            for place, speed in (("east", "vel_e"), ("north", "vel_n"))
        ]
        return np.hypot(*steps)[trajectory.seconds[1:] > 25].max()

    assert largest_jump_m(tunnel[1].trajectory) < 0.02 < 0.2 < largest_jump_m(tunnel[1].forward)


def test_the_heading_is_carried_back_to_the_first_fix(tunnel):
    simulated, run = tunnel
    first = np.argmax(np.isfinite(run.forward["lat"]))
    assert run.forward["sigma_yaw"][first] > 90.0
    assert abs(yaw_errors_deg(simulated, run.trajectory)[first]) < 3.0 * run.trajectory["sigma_yaw"][first] < 45.0


def test_a_wrong_first_fix_after_an_outage_does_not_bend_the_track():
    simulated = drive((*SET_OFF, *BLOCK, Leg(16)), outages=[Outage(25, 20)])
    fixes = list(simulated.recording.fixes)
    row = next(row for row, fix in enumerate(fixes) if fix.stamp_ns > 30e9)
    fixes[row] = replace(fixes[row], place=TangentPlane(fixes[row].place).place_of(np.array((9.0, 9.0, 0.0))))
    recording = replace(simulated.recording, fixes=fixes, gnss_velocities=[])
    run = navigate(recording, changed(Settings(), {"aids": "gnss,zvu,zaru", "filter.rate_hz": 10}), smooth=True)
    assert run.withdrawn_fixes == 1
    assert horizontal_errors(simulated, run.trajectory, 25).max() < 4.0
    assert horizontal_errors(simulated, run.forward, 45.2, 46).min() > 8.0


def test_steps_that_wait_in_a_file_give_the_same_result(monkeypatch, tmp_path):
    recording = drive(SET_OFF).recording
    in_memory = navigate(recording, Settings(), smooth=True).trajectory.as_csv()
    monkeypatch.setattr(smoother, "_STEPS_IN_A_BLOCK", 7)
    monkeypatch.setattr(smoother, "_MOST_IN_MEMORY_BYTES", 1000)
    assert navigate(recording, Settings(), smooth=True).trajectory.as_csv() == in_memory
    monkeypatch.setattr(smoother.tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(InputError, match="TMPDIR"):
        navigate(recording, Settings(), smooth=True)
