"""An aid from outside the package, as docs/architecture.md shows it, and what follows from its declarations."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pytest
from simulated import BLOCK, SET_OFF, drive

from ins_aided.evaluation.offline import navigate
from ins_aided.fusion import layout
from ins_aided.fusion.aids.aid import Aid, Observation, State
from ins_aided.fusion.ekf.core_states import CORE
from ins_aided.fusion.ekf.states import ErrorState
from ins_aided.fusion.filter import AIDS
from ins_aided.fusion.solution import solution_of
from ins_aided.fusion.status import fusion_facts
from ins_aided.recordings.recording import Recording
from ins_aided.settings import Settings


@dataclass
class RadarSpeed:
    stamp_ns: int
    speed_m_s: float


class Radar(Aid):
    name, takes = "radar", RadarSpeed
    scale = State(prior=0.025, walk=1e-5, within=(-0.1, 0.1))

    def observe(self, estimate, epoch, reading):
        ahead = estimate.nav_from_body[:, 0]
        speed, scale = ahead @ estimate.velocity_nav, estimate.index_of(self.scale)
        jacobian = np.zeros((1, estimate.states.size))
        jacobian[0, layout.VELOCITY], jacobian[0, scale] = (1 + estimate.values[scale]) * ahead, speed
        residual = reading.speed_m_s - (1 + estimate.values[scale]) * speed
        return Observation(np.array([residual]), jacobian, np.array([0.1**2]))


@pytest.fixture(scope="module")
def simulated():
    return drive([*SET_OFF, *BLOCK * 4])


def with_radar(simulated, gain, start_s=0.0):
    """The fixes end after 60 s."""
    reference, recording = simulated.reference, simulated.recording
    speeds = zip(reference.stamps_ns.tolist(), gain * np.linalg.norm(reference.velocity_enu_m_s, axis=1), strict=True)
    radar = [RadarSpeed(*row) for row in speeds if row[0] >= start_s * 1e9][::5]

    class WithRadar(Recording):
        def readings(self):
            return sorted([*super().readings(), *radar], key=lambda reading: reading.stamp_ns)

    return WithRadar(recording.imu, [fix for fix in recording.fixes if fix.stamp_ns < 60e9])


def test_it_learns_its_state_and_holds_the_speed_in_an_outage(simulated):
    true_m_s, errors = np.linalg.norm(simulated.reference.velocity_enu_m_s[-1]), []
    for aids in ((), (Radar,)):
        fusion = navigate(
            with_radar(simulated, 1.04), replace(Settings(), aids=("gnss",)), more_aids=aids
        ).navigator.fusion
        errors.append(abs(np.linalg.norm(solution_of(fusion.estimate, np.zeros(3)).velocity_m_s) - true_m_s))
    assert errors[1] < min(0.2, errors[0])
    (scale,), (sigma,) = fusion.estimate.belief(Radar.scale)
    assert abs(scale - 0.04) < 3.0 * sigma < 0.02
    assert fusion_facts(fusion)["aids"]["radar"]["fused"] > 1000


def test_its_state_stays_within_its_bounds(simulated):
    scales = []
    navigate(
        with_radar(simulated, 1.13),
        Settings(),
        on_step=lambda _, estimate: scales.append(estimate.belief(Radar.scale)[0][0]),
        more_aids=[Radar],
    )
    assert max(scales) == 0.1


def test_its_state_joins_with_its_first_reading_and_the_smoother_passes_over_that(simulated):
    sizes = set()
    run = navigate(
        with_radar(simulated, 1.04, start_s=40.0),
        Settings(),
        on_step=lambda _, estimate: sizes.add((estimate.stamp_ns >= 40e9, Radar.scale in estimate.states.places)),
        smooth=True,
        more_aids=[Radar],
    )
    assert sizes == {(False, False), (True, True)}
    around = np.abs(run.trajectory.seconds - 40.0) < 1.0
    smoothed, forward = run.trajectory["sigma_yaw"][around], run.forward["sigma_yaw"][around]
    assert (smoothed < 0.9 * forward).all()


def test_the_core_lies_where_the_kernels_expect_it():
    blocks = "NAVIGATION GYRO_BIAS ACCEL_BIAS GYRO_SCALE GYRO_COUPLING ACCEL_SCALE EARTH_RATE MOUNTING AXLE_OFFSET"
    assert list(ErrorState(Settings(), CORE, CORE).places.values()) == [getattr(layout, n) for n in blocks.split()]


def test_each_saved_state_has_its_parameter():
    saved = [state.saved_as for state in (*CORE, *(state for aid in AIDS for state in aid.states)) if state.saved_as]
    assert sorted(saved) == sorted(field.name for field in fields(Settings().calibration))


def test_the_released_hooks_still_take_part_and_any_number_of_rows_is_fused(simulated):
    calls = set()

    class Hooked(Radar):
        sensor = "radar"

        def fuse(self, estimate, epoch, reading):
            residual, jacobian, variance, _ = self.observe(estimate, epoch, reading)
            return self.weigh(
                estimate, Observation(residual.repeat(4), jacobian.repeat(4, 0), variance.repeat(4)), reading
            )

        def learn(self, estimate, innovation):
            calls.add(len(innovation.normalised))

        def recover(self, estimate, observation, reading):
            calls.add("recover")
            return False

    recording = with_radar(simulated, 1.0)
    for reading in recording.readings():
        if isinstance(reading, RadarSpeed) and 40e9 < reading.stamp_ns < 45e9:
            reading.speed_m_s += 5.0
    fusion = navigate(recording, Settings(), more_aids=[Hooked]).navigator.fusion
    assert calls == {4, "recover"}
    assert [(fault.sensor, fault.kind) for fault in fusion.faults] == [("radar", "outvoted")]
