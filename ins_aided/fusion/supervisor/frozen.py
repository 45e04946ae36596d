"""An IMU that repeats itself needs no witness: no real one is without noise."""

import math
from typing import NamedTuple

from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.supervisor.carriage import odometry_stands
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S

_ROUNDING, _LEAST_NOISE = 1e-10, 1e-6
_NOISY_EPOCHS = 30
_FROZEN_NS = NS_PER_S // 5
_MOVING_M_S = 0.05


class _Repeats(NamedTuple):
    total: float = 0.0  # of the last epoch's signals
    change: float = math.inf  # of that
    epochs: int = 0  # that have changed, up to a limit; -1 for a simulated IMU, which has no noise
    since_ns: int | None = None


def frozen_since_ns(estimate: Estimate, epoch: Epoch) -> int | None:
    """Call it for each epoch. A simulator may put a parked body to sleep, and then nothing is lost.

    One coarse gyro alone repeats itself on any straight path.
    """
    (before, earlier_change, epochs, since_ns), total = estimate.recall(_Repeats), sum(epoch.mean.tolist())
    if (change := abs(total - before)) > _ROUNDING:
        is_smooth = epochs < 0 or max(change, earlier_change) < _LEAST_NOISE
        estimate.remember(_Repeats(total, change, -1 if is_smooth else min(epochs + 1, _NOISY_EPOCHS)))
        return None
    is_noisy, since_ns = epochs == _NOISY_EPOCHS, since_ns or epoch.start_ns
    estimate.remember(_Repeats(total, math.inf, epochs if is_noisy else -1, since_ns))
    moves = not odometry_stands(estimate) and (estimate.speed_m_s > _MOVING_M_S or not estimate.stationary)
    lasts = is_noisy and not estimate.planar and epoch.end_ns - since_ns > _FROZEN_NS
    return since_ns if lasts and (moves or "imu" in estimate.left_out) else None
