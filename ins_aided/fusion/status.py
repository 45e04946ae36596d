"""What the filter reports about itself: the same facts on /diagnostics and in a run's summary."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.antenna_offset import antenna_shown_m
from ins_aided.fusion.calibration import at_bounds, learnt
from ins_aided.fusion.filter import AIDS
from ins_aided.fusion.start.anchoring import is_off_the_map
from ins_aided.fusion.supervisor.heading_disputes import Muteness
from ins_aided.fusion.supervisor.process_noise import shake_factor_of
from ins_aided.fusion.supervisor.records import EXCLUDED
from ins_aided.fusion.timeline import Fusion
from ins_aided.geometry.rotations import euler_from_matrix, matrix_from_euler
from ins_aided.kernels import Array
from ins_aided.settings import Settings

NO_HEADING = "no heading source yet: navigating in a frame relative to the start"
NO_PLACE = "datum is set, but no fix or pose has come yet: the place on the map is not known"
_ZEROED_RAD = math.radians(10.0)
_SENSORS = {aid.name: aid.sensor for aid in AIDS}
_MOUNTING = "imu.mounting_rpy_deg"
_RARELY = 0.2  # the share of rejections that still counts as outliers


def fusion_facts(fusion: Fusion) -> dict[str, Any]:
    estimate = fusion.estimate
    if estimate is None:
        return {}
    return {
        "place_known": estimate.place_known,
        "heading_known": estimate.heading_known,
        "trusted": estimate.trusted,
        "left_out": sorted(estimate.left_out),
        "gyro_bias_rad_s": estimate.values[layout.GYRO_BIAS].round(7).tolist(),
        "accel_bias_m_s2": estimate.values[layout.ACCEL_BIAS].round(5).tolist(),
        "shake_factor": round(shake_factor_of(estimate), 3),
        "aids": {
            name: {
                "fused": status.fused,
                "rejected": status.rejected,
                "resets": status.resets,
                "test_ratio": round(min(status.test_ratio, 1e9), 4),
                "noise_factor": round(status.noise_factor, 3),
                "unusable": status.unusable,
            }
            for name, status in sorted(estimate.aids.items())
        },
        "calibration": {name.partition(".")[2]: list(value) for name, value in learnt(estimate).items()},
    }


def fusion_warnings(fusion: Fusion, with_faults: bool = True, said: Sequence[str] = ()) -> list[str]:
    """`with_faults` adds those that last. `said` has the warnings of the sensors' checks, which are not repeated."""
    warnings = [
        f"{count} of {kind} came too late to be fused, the last by {fusion.lateness_s[kind]:.1f} s: "
        "check that the sensors share a clock, or raise filter.history_s"
        for kind, count in fusion.too_late.items()
    ]
    if fusion.breakdowns:
        warnings.append(f"the estimate ran away and was started again {fusion.breakdowns} times: it needs more aids")
    estimate = fusion.estimate
    if estimate is None:
        return warnings
    if is_off_the_map(estimate):
        warnings.append(NO_PLACE)
    elif not estimate.heading_known:
        warnings.append(NO_HEADING)
    if antenna_m := antenna_shown_m(estimate):
        warnings.append(
            "the fixes swing round the axle in turns, so the antenna is not at base_link, and the pose is the "
            "antenna's: set gnss.antenna_m to about {:.2f},{:.2f} and its height".format(*antenna_m)
        )
    if abs(zeroed_rad := estimate.recall(Muteness).turned_rad) > _ZEROED_RAD:
        warnings.append(
            f"the z gyro has read exactly zero while the wheels turned by {abs(math.degrees(zeroed_rad)):.0f}°, and "
            "the sigmas allow for that: if its firmware zeroes small rates, turn that off"
        )
    if estimate.body_from_imu is not None and not any(_MOUNTING in warning for warning in said):
        warnings.append(_turned_imu(estimate.body_from_imu, estimate.states.settings))
    warnings += [fault.message for fault in fusion.faults if with_faults and fault.end_ns is None]
    for state in at_bounds(estimate):
        if state.shown_as:
            warnings.append(
                f"{state.shown_as.title}: has reached what is physically possible, so it hides some fault and is not "
                "saved; check the sensor's units, clock and mounting"
            )
    for name, status in sorted(estimate.aids.items()):
        if status.unusable > max(_RARELY * (status.fused + status.unusable), 5):
            lacked = "no fix" if name.startswith("gnss") else "no measurement"
            warnings.append(f"{name}: {status.unusable} messages came with {lacked}")
        named = status.remark == EXCLUDED or any(fault.sensor == _SENSORS.get(name) for fault in fusion.faults)
        if not named and status.rejected > max(_RARELY * (status.fused + status.rejected), 5):
            cause = status.remark or "they contradict the estimate"
            warnings.append(f"{name}: {status.rejected} of {status.fused + status.rejected} were rejected: {cause}")
    return warnings


def _turned_imu(body_from_imu: Array, settings: Settings) -> str:
    mounting = body_from_imu @ matrix_from_euler(*np.radians(settings.imu.mounting_rpy_deg))
    angles_deg = ",".join(str(180 - (180 - round(angle)) % 360) for angle in np.degrees(euler_from_matrix(mounting)))
    return f"the IMU is mounted otherwise than configured, which is allowed for: set {_MOUNTING}={angles_deg}"
