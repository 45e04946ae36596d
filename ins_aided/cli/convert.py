"""Write any readable recording as a drive folder or a rosbag2.

Units become SI and time offsets are applied. The samples stay in the IMU's own axes, with their faults; a known
mounting goes into mounting.yaml or /tf_static.
"""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

from ins_aided.cli import options
from ins_aided.errors import InputError
from ins_aided.settings import Settings, flatten

if TYPE_CHECKING:
    from ins_aided.recordings.recording import Recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser)
    options.add_out(parser)
    options.add_settings(parser)
    parser.add_argument("--to", choices=("drive", "rosbag2"), default="drive", help="what to write (drive)")


def execute(arguments: argparse.Namespace) -> None:
    from ins_aided.recordings.bags.export import write_bag
    from ins_aided.recordings.drive_folder import MOUNTING, drive_files, write_drive
    from ins_aided.recordings.inputs import INPUTS
    from ins_aided.recordings.load import load_recording

    out, to_drive = arguments.out, arguments.to == "drive"
    _require_inputs_safe(arguments)
    loaded = load_recording(
        arguments.recording, options.settings_from(arguments), with_reference=to_drive, needs_imu=False
    )
    for note in loaded.notes:
        print(note)
    recording, reference = _in_si(loaded.recording, loaded.settings), loaded.reference
    mounting = {name: value for name, value, _ in flatten(loaded.settings) if name in MOUNTING and any(value)}
    if loaded.settings.imu.increments:
        print("The samples are still increments, so the result needs imu.increments too.")
    if to_drive:
        recording = _for_drive(recording, str(arguments.recording[0]))
        if reference is not None and not (abs(reference.geodetic[:, 0]) >= 0.0).any():
            print("The reference has no positions, which truth.csv needs, and is left out.")
            reference = None
        written = write_drive(out, recording, reference, mounting, loaded.above_sea_level)
    else:
        if shift_ns := write_bag(out, recording, loaded.settings, with_mounting=bool(mounting)):
            print(f"ROS has no time before zero, so {shift_ns // 10**9} s are added to every stamp.")
        if loaded.above_sea_level:
            print("A bag cannot say that its heights are above sea level; its readers will take them as ellipsoidal.")
        if any(path.is_dir() and "truth.csv" in drive_files(path) for path in arguments.recording):
            print("A bag gets no reference, so truth.csv is left out.")
        written = sorted(out.iterdir())
    counts = {"IMU samples": recording.imu} | {each.plural: getattr(recording, each.field) for each in INPUTS}
    print("Converted", ", ".join(f"{len(stream):,} {name}" for name, stream in counts.items() if len(stream)))
    print("Wrote", ", ".join(map(str, written)))


def _require_inputs_safe(arguments: argparse.Namespace) -> None:
    from ins_aided.recordings.drive_folder import drive_files

    out = arguments.out.resolve()
    taken = [out, *(path.resolve() for path in drive_files(out).values())] if out.is_dir() else []
    for path in arguments.recording:
        if path.resolve() in taken:
            raise InputError(f"{arguments.out}: writing there would change the input {path}; choose another --out")


def _in_si(recording: "Recording", settings: Settings) -> "Recording":
    import numpy as np

    from ins_aided.recordings.readings import StoredReadings, stamps_of
    from ins_aided.sensors.protocols.columns import factor_of
    from ins_aided.sensors.samples import MagneticField

    imu, units = recording.imu, settings.imu
    gyro, accel, mag = (
        factor_of(column, unit) or 1.0
        for column, unit in (("gyro_x", units.gyro_unit), ("accel_x", units.accel_unit), ("mag_x", units.mag_unit))
    )
    fields = recording.magnetic_fields
    if mag != 1.0:
        fields = StoredReadings(stamps_of(fields), np.array([field.field_t for field in fields]) * mag, MagneticField)
    return replace(recording, imu=replace(imu, gyro=imu.gyro * gyro, accel=imu.accel * accel), magnetic_fields=fields)


def _for_drive(recording: "Recording", name: str) -> "Recording":
    from ins_aided.recordings.drive_folder import count_without_row
    from ins_aided.recordings.inputs import IMU_FILE, INPUT_OF_STREAM, INPUTS, MAG

    if len(recording.imu) and (lost := count_without_row(recording, INPUT_OF_STREAM[MAG])):
        print(
            f"Magnetic fields that find no row of their own in imu.csv are left out: {lost:,}; --to rosbag2 keeps them."
        )
    if len(recording.imu) or not recording.magnetic_fields:
        return recording
    if not any(getattr(recording, each.field) for each in INPUTS if each.file != IMU_FILE):
        raise InputError(f"{name}: has only a magnetometer, which a drive keeps in imu.csv; use --to rosbag2")
    print("There is no IMU, so the magnetic field, which a drive keeps in imu.csv, is left out; --to rosbag2 keeps it.")
    return replace(recording, magnetic_fields=[])
