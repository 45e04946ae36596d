"""The states that outlast a drive, as settings for the next start."""

import numpy as np

from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.ekf.states import State

_NEAR_SHARE = 0.02  # of the range; corrections keep moving a state a little off the bound that holds it


def at_bounds(estimate: Estimate) -> list[State]:
    """The states that have run into what is physically possible. They have soaked up some fault."""
    low, high = estimate.states.bounds.T
    margin = _NEAR_SHARE * np.nan_to_num(high - low, posinf=0.0)
    held = (estimate.values <= low + margin) | (estimate.values >= high - margin)
    return [state for state, place in estimate.states.places.items() if held[place].any()]


def learnt(estimate: Estimate) -> dict[str, tuple[float, ...]]:
    """The `calibration.*` parameters: for each, its values and then their sigmas. One at a bound is as at the start."""
    doubtful, saved = at_bounds(estimate), {}
    for state in estimate.states.declared:
        if state.saved_as:
            belief = state.start(estimate.states.settings) if state in doubtful else estimate.belief(state)
            saved[f"calibration.{state.saved_as}"] = tuple(np.round(np.r_[belief] * state.saved_scale, 5).tolist())
    return saved
