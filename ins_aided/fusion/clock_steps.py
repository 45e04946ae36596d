"""What a step of the clock means to the filter: nothing, unless it may have been a dropout of all sensors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.supervisor.faults import Fault
from ins_aided.sensors.samples import ClockStep
from ins_aided.sensors.steady_clock import SteadyClock


def allow_for_dropout(estimate: Estimate | None, inputs: Sequence[object]) -> Estimate | None:
    """A copy whose sigmas cover the motion that it would have missed, if one of the inputs is such a step."""
    for step in inputs:
        if estimate and isinstance(step, ClockStep) and step.unseen_s:
            estimate = estimate.checkpoint()
            variance_m2, variance_rad2 = step.variances(estimate.speed_m_s, estimate.rate_body_rad_s[2])
            estimate.inflate(layout.POSITION, variance_m2 * np.array((1.0, 1.0, 0.01)))
            estimate.covariance[layout.HEADING, layout.HEADING] += variance_rad2
            estimate.gap_ns = step.stamp_ns
    return estimate


def fault_by(clock: SteadyClock, fault: Fault) -> Fault:
    """With its times as the clock read."""
    end_ns = None if fault.end_ns is None else clock.stamp_of(fault.end_ns)
    return replace(fault, start_ns=clock.stamp_of(fault.start_ns), end_ns=end_ns)
