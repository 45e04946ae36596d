"""The peers that benchmarks/speed.py times, each on the same drive folder and with GNSS position as its aid.

As a program, this runs pyins: PYTHON speed_peers.py DRIVE OUT. That Python needs python-ins, and not ins_aided.
"""

import json
import sys
from pathlib import Path

import numpy as np

FRD_FROM_FLU = np.array((1.0, -1.0, -1.0) * 2)
HEADING_DEG = 90.0  # the benchmark's drive starts at rest, level and facing east


def tables(drive: Path) -> tuple[np.ndarray, np.ndarray]:
    return tuple(
        np.loadtxt(drive / name, delimiter=",", skiprows=1, usecols=range(7)) for name in ("imu.csv", "gnss.csv")
    )


def write_kf_gins_files(drive: str, folder: str) -> None:
    """The drive in KF-GINS's formats, and settings.yaml."""
    (imu, gnss), out = tables(Path(drive)), Path(folder)
    increments = imu[1:, 1:] * FRD_FROM_FLU * np.diff(imu[:, 0])[:, None]
    np.savetxt(out / "imu.txt", np.column_stack((imu[1:, 0], increments)), "%.10f")
    np.savetxt(out / "gnss.txt", gnss[:, [0, 1, 2, 3, 5, 4, 6]], "%.10f")
    noise = {"arw": 0.5, "vrw": 0.1, "gbstd": 1000.0, "abstd": 5000.0, "gsstd": 3000.0, "asstd": 3000.0}
    settings = {
        **{"imupath": str(out / "imu.txt"), "gnsspath": str(out / "gnss.txt"), "outputpath": str(out)},
        **{"imudatalen": 7, "imudatarate": 100, "starttime": 1.0, "endtime": -1},
        **{"initpos": gnss[0, 1:4].tolist(), "initatt": [0.0, 0.0, HEADING_DEG]},
        **{name: [0.0] * 3 for name in ("initvel", "initgyrbias", "initaccbias", "initgyrscale", "initaccscale")},
        **{name: [1.0] * 3 for name in ("initposstd", "initvelstd", "initattstd")},
        "imunoise": {**{name: [value] * 3 for name, value in noise.items()}, "corrtime": 1.0},
        "antlever": [0.0] * 3,
    }
    (out / "settings.yaml").write_text(json.dumps(settings))


def run_pyins(drive: Path, out: Path) -> None:
    import pandas as pd
    from pyins import filters, inertial_sensor, measurements, strapdown, util

    imu, gnss = tables(drive)
    readings = pd.DataFrame(imu[:, 1:] * FRD_FROM_FLU, imu[:, 0], util.GYRO_COLS + util.ACCEL_COLS)
    start = pd.Series([*gnss[0, 1:4], 0, 0, 0, 0, 0, HEADING_DEG], util.TRAJECTORY_COLS, name=imu[0, 0])
    result = filters.run_feedback_filter(
        start,
        *(1.0, 1.0, 2.0, 5.0),
        strapdown.compute_increments_from_imu(readings, "rate"),
        inertial_sensor.EstimationModel(bias_sd=0.005, noise=2e-4),
        inertial_sensor.EstimationModel(bias_sd=0.05, noise=2e-3),
        [measurements.Position(pd.DataFrame(gnss[:, 1:4], gnss[:, 0], util.TRAJECTORY_COLS[:3]), 1.0)],
    )
    result.trajectory.iloc[::5].to_csv(out / "trajectory.csv")


if __name__ == "__main__":
    run_pyins(Path(sys.argv[1]), Path(sys.argv[2]))
