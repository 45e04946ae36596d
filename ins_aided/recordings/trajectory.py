"""trajectory.csv: the navigation result, one row for each output instant."""

import math
from array import array
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from ins_aided.fusion.ekf.carrier import carried_nav
from ins_aided.fusion.ekf.estimate import Estimate
from ins_aided.fusion.solution import Placing, Solution, on_plane, placing_of, widen
from ins_aided.geometry.matrices import Matrix, applied, matrix_at, product
from ins_aided.geometry.rotations import euler_from_matrix
from ins_aided.geometry.tuples import Vector, scaled, vector_at
from ins_aided.kernels import Array, Packed, kernel, kernel_part
from ins_aided.recordings.outputs import STAMP, format_rows
from ins_aided.recordings.spill import Spill, in_parts
from ins_aided.sensors.samples import Stamps

_FORMATS = {
    **dict.fromkeys(("lat", "lon"), "%.9f"),
    **dict.fromkeys(("alt", "east", "north", "up", "vel_e", "vel_n", "vel_u", "roll", "pitch", "yaw"), "%.4f"),
    **dict.fromkeys(("sigma_e", "sigma_n", "sigma_u", "sigma_vel_e", "sigma_vel_n", "sigma_vel_u"), "%.4g"),
    **dict.fromkeys(("sigma_tilt", "sigma_yaw", "corr_en"), "%.4g"),
    **dict.fromkeys(("stationary", "trusted"), "%.0f"),
}
_INDEX = {name: index for index, name in enumerate(_FORMATS)}
_ROWS_AT_A_TIME = 1000
_NOWHERE = (math.nan, math.nan, math.nan)
_DEGREES = 180.0 / math.pi


class Trajectory:
    """Columns by their names in the file, and in its units: degrees and metres."""

    def __init__(self) -> None:
        self._stamps_ns = array("q")
        self._cells = Spill()
        self._newest, self._newest_count = np.empty((_ROWS_AT_A_TIME, len(_INDEX))), 0  # not in the spill yet

    @classmethod
    def from_cells(cls, stamps_ns: Stamps, cells: Array) -> "Trajectory":
        """`cells` has the file's columns after the time."""
        trajectory = cls()
        trajectory._stamps_ns.frombytes(np.asarray(stamps_ns, np.int64).tobytes())
        trajectory._cells.extend(np.asarray(cells, float).reshape(len(stamps_ns), len(_INDEX)))
        return trajectory

    def rows(self, indices: NDArray[np.intp]) -> "Trajectory":
        return self.from_cells(self.stamps_ns[indices], self._table()[indices])

    def restamp(self, stamp_of: Callable[[int], int]) -> None:
        self._stamps_ns = array("q", map(stamp_of, self._stamps_ns))

    def __len__(self) -> int:
        return len(self._stamps_ns)

    def append(self, solution: Solution, trusted: bool = True) -> None:
        _fill(
            self._new_row(solution.stamp_ns, trusted),
            solution.place or _NOWHERE,
            vector_at(solution.position_m, 0),
            vector_at(solution.velocity_m_s, 0),
            matrix_at(solution.plane_from_vehicle, 0, 0),
            matrix_at(solution.enu_from_plane, 0, 0),
            solution.covariance,
            solution.stationary,
        )

    def append_estimate(self, estimate: Estimate, imu_position_m: Vector) -> None:
        """The same as appending its solution, in a fraction of the time."""
        row, placing = self._new_row(estimate.stamp_ns, estimate.trusted), placing_of(estimate, imu_position_m)
        _fill_from_estimate(row, carried_nav(estimate), estimate.values, estimate.covariance, placing)

    @property
    def stamps_ns(self) -> Stamps:
        return np.array(self._stamps_ns, np.int64)

    @property
    def seconds(self) -> Array:
        return self.stamps_ns * np.float64(1e-9)

    def __getitem__(self, name: str) -> Array:
        table, column = self._table(), np.empty(len(self))
        for rows in in_parts(table, _ROWS_AT_A_TIME):
            column[rows] = table[rows, _INDEX[name]]
        return column

    def csv_pieces(self) -> Iterator[str]:
        """The file's text a few rows at a time: as one string, that of a long drive would double the memory."""
        yield ",".join(("t", *_FORMATS)) + "\n"
        stamps_ns, table = self.stamps_ns, self._table()
        for rows in in_parts(table, _ROWS_AT_A_TIME):
            yield format_rows([(stamps_ns[rows], STAMP), *zip(table[rows].T, _FORMATS.values(), strict=True)])

    def as_csv(self) -> str:
        return "".join(self.csv_pieces())

    def _new_row(self, stamp_ns: int, trusted: bool) -> Array:
        if self._newest_count == _ROWS_AT_A_TIME:
            self._spill_newest()
        self._stamps_ns.append(stamp_ns)
        self._newest[self._newest_count, -1] = trusted
        self._newest_count += 1
        return self._newest[self._newest_count - 1]

    def _spill_newest(self) -> None:
        if self._newest_count:
            self._cells.extend(self._newest[: self._newest_count])
            self._newest_count = 0

    def _table(self) -> Array:
        self._spill_newest()
        return self._cells.numbers().reshape(-1, len(_INDEX))


@kernel
def _fill_from_estimate(row: Array, nav: Array, values: Array, errors: Array, packed: Packed) -> None:
    placing = Placing(*packed)
    place, position, velocity, attitude, enu_from_plane, covariance, stationary = on_plane(nav, values, errors, placing)
    widen(covariance, velocity, placing)
    place = place if placing.place_known else _NOWHERE
    _fill(row, place, position, velocity, attitude, enu_from_plane, covariance, stationary)


@kernel_part
def _fill(
    row: Array,
    place: Vector,
    position_m: Vector,
    velocity_m_s: Vector,
    plane_from_vehicle: Matrix,
    enu_from_plane: Matrix,
    covariance: Array,
    stationary: bool,
) -> None:
    row[0], row[1], row[2] = place[0] * _DEGREES, place[1] * _DEGREES, place[2]
    row[3], row[4], row[5] = position_m
    row[6], row[7], row[8] = applied(enu_from_plane, velocity_m_s)
    row[9], row[10], row[11] = scaled(euler_from_matrix(product(enu_from_plane, plane_from_vehicle)), _DEGREES)
    row[12], row[13], row[14] = _sigmas(covariance, 0)
    row[15], row[16], row[17] = _sigmas(covariance, 6)
    about_east, about_north, about_up = scaled(_sigmas(covariance, 3), _DEGREES)
    row[18], row[19] = max(about_east, about_north), about_up
    row[20] = covariance[0, 1] / max(row[12] * row[13], 1e-30)
    row[21] = 1.0 if stationary else 0.0


@kernel_part
def _sigmas(covariance: Array, first: int) -> Vector:
    x, y, z = covariance[first, first], covariance[first + 1, first + 1], covariance[first + 2, first + 2]
    return math.sqrt(max(x, 0.0)), math.sqrt(max(y, 0.0)), math.sqrt(max(z, 0.0))
