"""The dissertation's four-way table: a pure INS, the motion constraint, stationary updates, and both."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from page_tables import table

from ins_aided.alignment.result import Alignment
from ins_aided.evaluation.offline import navigate
from ins_aided.geometry.earth import Geodetic, TangentPlane
from ins_aided.geometry.rotations import matrix_from_euler
from ins_aided.recordings.recording import Recording, Reference
from ins_aided.sensors.samples import PoseHint
from ins_aided.settings import Settings
from ins_aided.settings.files import changed
from ins_aided.simulation import Simulated, load_scenario, simulate

AIDS = {"INS alone": (), "+ nhc": ("nhc",), "+ ZUPT": ("zvu", "zaru"), "both": ("nhc", "zvu", "zaru")}
PAPER_M = (33.15, 4.68, 4.65, 4.63)
# Its table 5.1, turned from north, east and down to east, north and up.
POSITION_ERROR_M = np.array((2.0, 4.0))
VELOCITY_ERROR_M_S = np.array((-0.05, 0.05, -0.1))
ATTITUDE_ERROR_DEG = (0.04, -0.05, -1.0)
# The ends of two of the filter's first steps: an alignment starts it, and a pose needs it started.
_ALIGNED_NS, _PLACED_NS = 200_000_000, 300_000_000
# Its tables 5.2, 5.3, 5.8 and 5.9. Its filter knows the mounting, and its car neither slips nor pitches.
PAPER_TUNING = {
    "filter.rate_hz": 10,
    "zupt.window_s": 0.5,
    "imu.gyro_noise": 2.9e-6,
    "imu.gyro_bias_sigma": 9.7e-5,
    "imu.gyro_bias_instability": 9.7e-6,
    "imu.gyro_bias_time_s": 100.0,
    "imu.gyro_bias_walk": 0.0,
    "imu.gyro_scale_sigma": 0.0,
    "imu.accel_noise": 9.8e-4,
    "imu.accel_bias_sigma": 0.0196,
    "imu.accel_bias_instability": 1.96e-4,
    "imu.accel_bias_time_s": 200.0,
    "imu.accel_bias_walk": 0.0,
    "imu.accel_scale_sigma": 0.0,
    "vehicle.mounting_sigma_deg": 0.0,
    "vehicle.axle_sigma_m": 0.0,
    "vehicle.slip_gain": 0.0,
    "vehicle.pitch_gain": 0.0,
}


@dataclass(frozen=True)
class _HandedItsStart(Recording):
    """The paper's INS is told its first state, with errors, where ours would align itself."""

    start: tuple[Alignment, PoseHint] | tuple[()] = ()

    def readings(self) -> list:
        return list(self.start)


def _true_m(truth: Reference, stamps_ns: np.ndarray) -> np.ndarray:
    plane = TangentPlane(Geodetic(*truth.geodetic[0]))
    places = truth.geodetic[np.searchsorted(truth.stamps_ns, stamps_ns)].tolist()
    return np.array([plane.position_of(Geodetic(*place))[:2] for place in places])


def _handed_its_start(drive: Simulated) -> Recording:
    truth = drive.reference
    row = np.searchsorted(truth.stamps_ns, _ALIGNED_NS)
    attitude = matrix_from_euler(*np.radians(ATTITUDE_ERROR_DEG)) @ matrix_from_euler(*truth.roll_pitch_yaw_rad[row])
    velocity_body = (truth.velocity_enu_m_s[row] + VELOCITY_ERROR_M_S) @ attitude
    position_m = _true_m(truth, np.array([_PLACED_NS]))[0] + POSITION_ERROR_M
    sigma_rad, yaw_rad = math.radians(2.0), math.atan2(attitude[1, 0], attitude[0, 0])
    return _HandedItsStart(
        drive.recording.imu,
        start=(
            Alignment(_ALIGNED_NS, attitude, sigma_rad, sigma_rad, velocity_body, 0.2),
            PoseHint(_PLACED_NS, position_m, yaw_rad, 11.0**2 * np.eye(2), sigma_rad**2),
        ),
    )


def horizontal_errors_m(seed: int, aids: Sequence[str], tuning: dict[str, float]) -> np.ndarray:
    """East and north, ten times a second."""
    drive = simulate(load_scenario("two_stops"), seed)
    truth = drive.reference
    datum = (*np.degrees(truth.geodetic[0, :2]).tolist(), 0.0)
    settings = changed(Settings(), {**tuning, "aids": list(aids), "datum": datum})
    found = navigate(_handed_its_start(drive), settings, 10.0).trajectory
    errors_m = np.column_stack((found["east"], found["north"])) - _true_m(truth, found.stamps_ns)
    return errors_m[found.stamps_ns >= _PLACED_NS]


def rms_m(errors_m: np.ndarray) -> float:
    return math.sqrt((errors_m**2).sum(axis=1).mean())


def report(seeds: int = 5) -> str:
    rows = {"paper": PAPER_M}
    for name, tuning in (("ours, the paper's tuning", PAPER_TUNING), ("ours, default settings", {})):
        rows[name] = [
            rms_m(np.vstack([horizontal_errors_m(seed, aids, tuning) for seed in range(seeds)]))
            for aids in AIDS.values()
        ]
    return table(
        ("horizontal RMS error (m)", *AIDS, "cut by both"),
        ((name, *(f"{m:.2f}" for m in row), f"{row[0] / row[-1]:.1f}×") for name, row in rows.items()),
    )


if __name__ == "__main__":
    print(report())
