"""The along-track filter on a straight kilometre of highway, with the two fix variances of its paper."""

import math
from pathlib import Path

import numpy as np
from page_tables import table

from ins_aided.fusion.along_track import AlongTrackFilter
from ins_aided.geometry.earth import TangentPlane
from ins_aided.recordings.drive_folder import read_drive
from ins_aided.sensors.samples import NS_PER_S

DRIVE = "comma_highway"
VARIANCES_M2 = (180.0, 14.0)
_SPAN_S = 10


def run(folder: Path, variance_m2: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The time, residual and correction of each fix. As in the paper, only the x accelerometer is used."""
    recording = read_drive(folder)
    plane = TangentPlane(recording.fixes[0].place)
    positions_m = np.array([plane.position_of(fix.place)[:2] for fix in recording.fixes])
    distances_m = positions_m @ positions_m[-1] / np.linalg.norm(positions_m[-1])
    fixes_s = np.array([fix.stamp_ns for fix in recording.fixes]) / NS_PER_S
    samples_s = recording.imu.stamps_ns / NS_PER_S
    edges_s = np.union1d(fixes_s, samples_s[(samples_s > fixes_s[0]) & (samples_s < fixes_s[-1])])
    accels = np.interp((edges_s[1:] + edges_s[:-1]) / 2.0, samples_s, recording.imu.accel[:, 0])
    distance_at = dict(zip(fixes_s.tolist(), distances_m.tolist(), strict=True))

    track = AlongTrackFilter(0.0, math.hypot(*recording.gnss_velocities[0].velocity_enu_m_s[:2]))
    rows = []
    for end_s, step_s, accel in zip(edges_s[1:].tolist(), np.diff(edges_s), accels, strict=True):
        track.predict(accel, step_s)
        if end_s in distance_at:
            update = track.correct(distance_at[end_s], variance_m2)
            rows.append((end_s - fixes_s[0], update.residual_m, update.correction_m))
    return tuple(np.array(rows).T)


def report(data: Path) -> str:
    rows = []
    for variance_m2 in VARIANCES_M2:
        seconds, residuals_m, corrections_m = run(data / "drives" / DRIVE, variance_m2)
        starts_s = range(0, math.ceil(seconds[-1]), _SPAN_S)
        spans = [residuals_m[(seconds >= start_s) & (seconds < start_s + _SPAN_S)] for start_s in starts_s]
        rms = (f"{math.sqrt(np.mean(values**2)):.2f}" for values in (*spans, residuals_m, corrections_m))
        rows.append((f"R = {variance_m2:g} m²", *rms))
    spans_s = (f"{start_s}–{start_s + _SPAN_S} s" for start_s in starts_s)
    return table(("RMS residual (m)", *spans_s, "all", "RMS correction (m)"), rows)


def plot(data: Path, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9.0, 6.0), constrained_layout=True)
    above, below = figure.subplots(2, sharex=True)
    for variance_m2 in VARIANCES_M2:
        seconds, residuals_m, corrections_m = run(data / "drives" / DRIVE, variance_m2)
        above.plot(seconds, residuals_m, label=f"R = {variance_m2:g} m²")
        below.plot(seconds, corrections_m)
    above.set(ylabel="residual (m)", title=f"Along-track filter on {DRIVE} (comma2k19, comma.ai)")
    above.legend()
    below.set(xlabel="time (s)", ylabel="correction (m)")
    figure.savefig(path)
