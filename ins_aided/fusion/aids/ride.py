"""The drive since the last stop, against which the next stop and the process noise are judged. It corrects nothing."""

from typing import NamedTuple

from ins_aided.fusion.aids.aid import Aid
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.sensors.epochs import Epoch

CRAWL_M_S = 0.4
CALMED_TO = 0.3  # of the shaking while moving
_SHAKE_TIME_S = 10.0


class Ride(Aid[Epoch]):
    name, takes = "ride", Epoch

    class Memory(NamedTuple):
        top_speed_m_s: float = 0.0  # since the last stop
        moving_shake: float = 0.0  # what the accelerometers show while the vehicle moves

    def fuse(self, estimate: Estimate, epoch: Epoch, reading: Epoch) -> bool:
        (top_speed_m_s, shake), speed_m_s = estimate.recall(self.Memory), estimate.speed_m_s
        if speed_m_s > CRAWL_M_S and epoch.force_shake > CALMED_TO * shake:
            shake += (epoch.force_shake - shake) * min(epoch.duration_s / _SHAKE_TIME_S, 1.0)
        estimate.remember(self.Memory(0.0 if estimate.stationary else max(top_speed_m_s, speed_m_s), shake))
        return False
