"""All checks of the sensors' signals."""

from ins_aided.sensors.health_traces import Traces, Verdicts
from ins_aided.sensors.health_units import check_field, check_force
from ins_aided.settings import Settings


def judge(traces: Traces, settings: Settings, widest_offset_s: float) -> Verdicts:
    verdicts = Verdicts()
    check_field(traces, settings, verdicts)
    if len(traces.imu.seconds) >= 8:
        check_force(traces, settings, verdicts)
    return verdicts
