"""The states that outlast a drive, as settings for the next start."""

import numpy as np

from ins_aided.fusion.estimate import Estimate


def learnt(estimate: Estimate) -> dict[str, tuple[float, ...]]:
    """The `calibration.*` parameters: for each, its values and then their sigmas."""
    return {
        f"calibration.{state.saved_as}": tuple(np.round(np.r_[estimate.belief(state)] * state.saved_scale, 5).tolist())
        for state in estimate.states.declared
        if state.saved_as
    }
