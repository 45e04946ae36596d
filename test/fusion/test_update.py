"""The measurement update against the textbook's formulas, and the life of a source."""

import numpy as np
import pytest

from ins_aided.fusion.ekf.core_states import CORE
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.provides import Provides
from ins_aided.fusion.ekf.states import ErrorState
from ins_aided.fusion.ekf.update import Observation, update
from ins_aided.fusion.supervisor import life as lives
from ins_aided.fusion.supervisor.life import RULES, Life, Phase
from ins_aided.geometry.earth import STAND_IN_PLACE, TangentPlane
from ins_aided.settings import Settings
from ins_aided.strapdown.mechanisation import nav_state


@pytest.mark.parametrize("rows", [1, 3, 4, 7])
def test_any_number_of_rows_gives_josephs_form_with_the_consider_states_left_alone(rows):
    random, nav = np.random.default_rng(rows), nav_state(STAND_IN_PLACE, np.zeros(3), np.eye(3))
    estimate = Estimate(0, nav, ErrorState(Settings(), CORE, CORE), TangentPlane(STAND_IN_PLACE), False)
    size = estimate.states.size
    root, jacobian = 0.01 * random.normal(size=(size, size)), random.normal(size=(rows, size))
    before, variance, considered = (
        root @ root.T,
        random.uniform(0.01, 0.1, rows),
        np.sort(random.choice(size, 9, False)),
    )
    estimate.covariance, residual = before.copy(), 0.1 * random.normal(size=rows)
    innovation = update(estimate, "any", Observation(residual, jacobian, variance), considered=considered)

    expected = jacobian @ before @ jacobian.T + np.diag(variance)
    gain = before @ jacobian.T @ np.linalg.inv(expected)
    gain[considered] = 0.0
    kept = np.eye(size) - gain @ jacobian
    assert estimate.corrections == pytest.approx(gain @ residual, abs=1e-12)
    assert estimate.covariance == pytest.approx(kept @ before @ kept.T + gain * variance @ gain.T, abs=1e-12)
    assert innovation.mean_square == pytest.approx(residual @ np.linalg.solve(expected, residual) / rows)
    assert innovation.normalised[:rows] == pytest.approx(residual / np.sqrt(expected.diagonal()))


def lived(misses, step_s=0.1, speeds=None):
    """The life of wheels whose noise is 0.02 m/s, and the phase after each reading."""
    life, phases, rules = Life(), [], RULES[Provides.SPEED]
    for row, miss in enumerate(misses):
        seen = abs(miss) / 0.1, abs(miss) <= 0.1, (miss,), (miss / 0.02, 0.0, 0.0), 0.02, 1.0
        motion = 1.0 if speeds is None else speeds[row]
        life = life.after(lives.Test(round(row * step_s * 1e9), step_s, *seen, motion, (motion, 0.0, 0.0), 1.0))
        life = life.readmitted() if life.excluded and life.may_return(rules, True) else life
        phases.append(life.phase(rules))
    return life, phases


def test_a_source_goes_from_waiting_to_excluded_and_back():
    phases = lived([0.01] * 40 + [1.0] * 20 + [0.01] * 20)[1]
    changes = [(row, now) for row, now in enumerate(phases) if not row or now != phases[row - 1]]
    order = [Phase.WAITING, Phase.ACTIVE, Phase.SUSPECT, Phase.EXCLUDED, Phase.ACTIVE]
    assert [phase for _, phase in changes] == order
    assert [row for row, _ in changes] == pytest.approx([0, 29, 40, 44, 72], abs=1)


@pytest.mark.parametrize("step_s", [0.01, 0.1, 1.0])
def test_one_wild_reading_excludes_nothing(step_s):
    assert Phase.EXCLUDED not in lived([0.0] * 9 + [1e9] + [0.0] * 9, step_s)[1]


def test_agreeing_at_rest_does_not_readmit_what_failed_in_motion():
    assert lived([1.0] * 20 + [0.0] * 200, speeds=[1.0] * 20 + [0.0] * 200)[0].excluded
