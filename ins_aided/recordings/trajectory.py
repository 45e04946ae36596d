"""trajectory.csv: the navigation result, one row for each output instant."""

from array import array
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ins_aided.fusion.solution import Solution
from ins_aided.geometry.rotations import euler_from_matrix
from ins_aided.kernels import Array, kernel
from ins_aided.recordings.outputs import STAMP, format_table
from ins_aided.sensors.samples import Stamps

_FORMATS = {
    **dict.fromkeys(("lat", "lon"), "%.9f"),
    **dict.fromkeys(("alt", "east", "north", "up", "vel_e", "vel_n", "vel_u", "roll", "pitch", "yaw"), "%.4f"),
    **dict.fromkeys(("sigma_e", "sigma_n", "sigma_u", "sigma_vel_e", "sigma_vel_n", "sigma_vel_u"), "%.4g"),
    **dict.fromkeys(("sigma_tilt", "sigma_yaw", "corr_en"), "%.4g"),
    "stationary": "%d",
}
_INDEX = {name: index for index, name in enumerate(_FORMATS)}
_ROWS_AT_A_TIME = 2000
_NOWHERE = (np.nan, np.nan, np.nan)


class Trajectory:
    """Columns by their names in the file, and in its units: degrees and metres."""

    def __init__(self) -> None:
        self._stamps_ns = array("q")
        self._cells = array("d")

    @classmethod
    def from_cells(cls, stamps_ns: Stamps, cells: Array) -> "Trajectory":
        """`cells` has the file's columns after the time."""
        trajectory = cls()
        trajectory._stamps_ns.frombytes(np.asarray(stamps_ns, np.int64).tobytes())
        trajectory._cells.frombytes(np.asarray(cells, float).reshape(len(stamps_ns), len(_INDEX)).tobytes())
        return trajectory

    def rows(self, indices: NDArray[np.intp]) -> "Trajectory":
        return self.from_cells(self.stamps_ns[indices], np.array(self._cells).reshape(-1, len(_INDEX))[indices])

    def __len__(self) -> int:
        return len(self._stamps_ns)

    def append(self, solution: Solution) -> None:
        self._stamps_ns.append(solution.stamp_ns)
        row = _row(
            tuple(solution.place or _NOWHERE),
            solution.position_m,
            solution.velocity_m_s,
            solution.plane_from_vehicle,
            solution.enu_from_plane,
            solution.covariance,
            solution.stationary,
        )
        self._cells.frombytes(row.tobytes())

    @property
    def stamps_ns(self) -> Stamps:
        return np.array(self._stamps_ns, np.int64)

    @property
    def seconds(self) -> Array:
        return self.stamps_ns * np.float64(1e-9)

    def __getitem__(self, name: str) -> Array:
        return np.frombuffer(self._cells)[_INDEX[name] :: len(_INDEX)].copy()

    def csv_pieces(self) -> Iterator[str]:
        """The file's text a few rows at a time: as one string, that of a long drive would double the memory."""
        stamps_ns, cells = self.stamps_ns, np.frombuffer(self._cells).reshape(-1, len(_INDEX))
        for first in range(0, max(len(self), 1), _ROWS_AT_A_TIME):
            rows = slice(first, first + _ROWS_AT_A_TIME)
            columns = {name: (cells[rows, _INDEX[name]], form) for name, form in _FORMATS.items()}
            text = format_table({"t": (stamps_ns[rows], STAMP), **columns})
            yield text.partition("\n")[2] if first else text

    def as_csv(self) -> str:
        return "".join(self.csv_pieces())


@kernel
def _row(
    place: tuple[float, ...],
    position_m: Array,
    velocity_m_s: Array,
    plane_from_vehicle: Array,
    enu_from_plane: Array,
    covariance: Array,
    stationary: bool,
) -> Array:
    degrees = 180.0 / np.pi
    east, north, up = enu_from_plane @ velocity_m_s
    roll, pitch, yaw = euler_from_matrix(enu_from_plane @ plane_from_vehicle)
    sigma = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    return np.array(
        (
            place[0] * degrees, place[1] * degrees, place[2],
            position_m[0], position_m[1], position_m[2],
            east, north, up,
            roll * degrees, pitch * degrees, yaw * degrees,
            sigma[0], sigma[1], sigma[2], sigma[6], sigma[7], sigma[8],
            max(sigma[3], sigma[4]) * degrees, sigma[5] * degrees,
            covariance[0, 1] / max(sigma[0] * sigma[1], 1e-30),
            1.0 if stationary else 0.0,
        )
    )  # fmt: skip
