"""Any recording, recognised by its content."""

import gzip
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.geometry.rotations import euler_from_matrix, matrix_from_quaternion
from ins_aided.recordings.drive_folder import read_drive, read_reference
from ins_aided.recordings.recording import Recording, Reference
from ins_aided.sensors.samples import ImuSamples, MagneticField
from ins_aided.settings import Settings

_TO_SI = {"deg/s": np.pi / 180.0, "g": STANDARD_GRAVITY_M_S2, "uT": 1e-6}


@dataclass(frozen=True)
class Loaded:
    recording: Recording
    settings: Settings  # the given ones, adjusted to what the files told
    reference: Reference | None
    notes: list[str]


def load_recording(
    paths: Sequence[Path], settings: Settings, *, with_reference: bool = False, needs_imu: bool = True
) -> Loaded:
    path = paths[0]
    if not path.is_file():
        wanted = with_reference and (path / "truth.csv").exists()
        return Loaded(read_drive(path), settings, read_reference(path) if wanted else None, [])
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as stream:
        names = stream.readline().strip().split(",")
        rows = (line.replace(",,", ",nan,").replace(",,", ",nan,") for line in stream)
        values = np.loadtxt(rows, delimiter=",")
    values *= [_TO_SI.get(re.sub(r".*\((.*)\)", r"\1", name), 1.0) for name in names]
    stamps_ns = np.rint(values[:, 0] * 1e9).astype(np.int64)
    fields = list(map(MagneticField, stamps_ns.tolist(), values[:, 7:10])) if len(names) > 9 else []
    recording = Recording(ImuSamples(stamps_ns, values[:, 1:4], values[:, 4:7]), magnetic_fields=fields)
    reference = None
    if with_reference and "ref_qw" in names:
        angles = np.array([euler_from_matrix(matrix_from_quaternion(tuple(q))) for q in values[:, [11, 12, 13, 10]].tolist()])
        reference = Reference(stamps_ns, angles * np.nan, angles * np.nan, angles)
    imu = replace(settings.imu, gyro_unit="rad/s", accel_unit="m/s^2", mag_unit="T")
    return Loaded(recording, replace(settings, imu=imu), reference, [])
