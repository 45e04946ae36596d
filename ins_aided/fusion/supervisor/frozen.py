"""An IMU that repeats itself needs no vote: no real one is without noise."""

from ins_aided.fusion.aids.wheel import wheels_rest
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.sensors.epochs import Epoch
from ins_aided.sensors.samples import NS_PER_S

_ROUNDING = 1e-10
_NOISY_EPOCHS = 30  # at the start, all different; a simulated IMU may have no noise at all
_FROZEN_NS = NS_PER_S // 2
_MOVING_M_S = 0.05


class FrozenImu:
    def __init__(self) -> None:
        self.since_ns: int | None = None  # when a noisy IMU's signals last changed, if they have stopped
        self._sum = 0.0
        self._epochs, self._is_noisy = 0, True

    def watch(self, epoch: Epoch) -> None:
        before, self._sum = self._sum, sum(epoch.mean.tolist())
        self._epochs += 1
        if abs(self._sum - before) > _ROUNDING:
            self.since_ns = None
        elif self._epochs < _NOISY_EPOCHS:
            self._is_noisy = False
        elif self.since_ns is None and self._is_noisy:
            self.since_ns = epoch.start_ns

    def is_harmful(self, estimate: Estimate) -> bool:
        """A simulator may put a parked body to sleep, and then nothing is lost."""
        lasts = self.since_ns is not None and estimate.stamp_ns - self.since_ns > _FROZEN_NS
        return lasts and not wheels_rest(estimate) and (estimate.speed_m_s > _MOVING_M_S or not estimate.stationary)
