"""The trajectory in forms that other tools open: TUM, GeoJSON and rosbag2."""

import json
from collections.abc import Collection

import numpy as np

from ins_aided.evaluation.scoring.comparison import Comparison
from ins_aided.evaluation.scoring.track import attitudes, columns, longest_stream, on_plane, places_of, turned
from ins_aided.geometry.earth import TangentPlane
from ins_aided.geometry.rotations import quaternion_from_matrix
from ins_aided.kernels import Array
from ins_aided.recordings.outputs import STAMP, format_table
from ins_aided.recordings.trajectory import Trajectory
from ins_aided.sensors.samples import Stamps

_GEOJSON_PERIOD_NS = 200_000_000
_NEAR_S = 0.06  # a little more than half the period of the slowest usual rows


def export_files(forms: Collection[str], trajectory: Trajectory, plane: TangentPlane) -> dict[str, str]:
    """No GeoJSON comes of a trajectory that has no place."""
    files = {}
    if "tum" in forms:
        one_pass = longest_stream(trajectory)
        rotations = plane_from_level(one_pass, plane) @ level_from_vehicle(one_pass)
        files["trajectory.tum"] = _tum(one_pass.stamps_ns, columns(one_pass, "east", "north", "up"), rotations)
    if "geojson" in forms and np.isfinite(trajectory["lat"]).sum() > 1:
        files["trajectory.geojson"] = _geojson(trajectory)
    return files


def level_from_vehicle(trajectory: Trajectory) -> Array:
    return attitudes(np.radians(columns(trajectory, "roll", "pitch", "yaw")))


def plane_from_level(trajectory: Trajectory, plane: TangentPlane) -> Array:
    places = places_of(trajectory)
    return on_plane(np.where(np.isfinite(places), places, plane.origin), plane)[1]


def reference_tum(
    comparison: Comparison, truth_plane: TangentPlane, trajectory: Trajectory, plane: TangentPlane
) -> str:
    """The scored rows of the reference, in the trajectory's frame.

    evo pairs poses by their stamps and does not interpolate, so each row is carried along the reference's own motion
    to the trajectory's nearest stamp. One without attitude gets the identity.
    """
    if comparison.fit:
        rotation, shift_m = comparison.fit[0].T, -comparison.fit[1] @ comparison.fit[0]
    else:
        rotation = plane.plane_from_ecef @ truth_plane.plane_from_ecef.T
        shift_m = plane.position_of(truth_plane.origin)
    stamps_ns = longest_stream(trajectory).stamps_ns
    seconds = stamps_ns * 1e-9
    nearest = np.round(np.interp(comparison.seconds, seconds, np.arange(len(seconds)))).astype(int)
    ahead_s = seconds[nearest] - comparison.seconds
    closest_first = np.argsort(np.abs(ahead_s), kind="stable")
    rows = closest_first[np.unique(nearest[closest_first], return_index=True)[1]]
    rows = rows[np.abs(ahead_s[rows]) < _NEAR_S]

    velocity_m_s = np.gradient(comparison.true_position_m, comparison.seconds - seconds[0], axis=0)
    position_m = turned(rotation, comparison.true_position_m + ahead_s[:, None] * velocity_m_s) + shift_m
    rotations = rotation @ comparison.true_plane_from_vehicle
    rotations[~np.isfinite(rotations).all(axis=(1, 2))] = np.eye(3)
    return _tum(stamps_ns[nearest[rows]], position_m[rows], rotations[rows])


def _tum(stamps_ns: Stamps, position_m: Array, rotations: Array) -> str:
    quaternions = np.array([quaternion_from_matrix(rotation) for rotation in rotations]).reshape(-1, 4)
    table = {
        "# timestamp": (stamps_ns, STAMP),
        **{f"t{axis}": (values, "%.4f") for axis, values in zip("xyz", position_m.T, strict=True)},
        **{f"q{axis}": (values, "%.8f") for axis, values in zip("xyzw", quaternions.T, strict=True)},
    }
    return format_table(table).replace(",", " ")


def _geojson(trajectory: Trajectory) -> str:
    placed = np.flatnonzero(np.isfinite(trajectory["lat"]))
    stamps_ns = trajectory.stamps_ns[placed]
    due = np.r_[True, np.diff(stamps_ns // _GEOJSON_PERIOD_NS)[:-1] != 0, True]
    points = columns(trajectory, "lon", "lat", "alt")[placed[due]]
    points = np.column_stack((points[:, :2].round(8), points[:, 2].round(3)))
    # RFC 7946 asks for a cut at the antimeridian; maps would draw a line round the world.
    parts = np.split(points, np.flatnonzero(np.abs(np.diff(points[:, 0])) > 180.0) + 1)
    lines = [part.tolist() for part in parts if len(part) > 1]
    track = ("LineString", lines[0]) if len(lines) == 1 else ("MultiLineString", lines)
    start_s, end_s = (stamps_ns[[0, -1]] / 1e9).tolist()
    features = [
        (track, {"name": "track", "start_s": start_s, "end_s": end_s}),
        (("Point", points[0].tolist()), {"name": "start", "t": start_s}),
        (("Point", points[-1].tolist()), {"name": "end", "t": end_s}),
    ]
    collection = [
        {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}
        for (kind, coordinates), properties in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": collection}, separators=(",", ":")) + "\n"
