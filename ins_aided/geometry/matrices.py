"""3 × 3 matrices as tuples of rows, for the kernels; see tuples.py."""

import math

from ins_aided.geometry.tuples import Quaternion, Vector, plus, put_vector, scaled, vector_in_row
from ins_aided.kernels import Array, kernel_part

Matrix = tuple[Vector, Vector, Vector]
IDENTITY = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


@kernel_part
def matrix_at(table: Array, row: int, column: int) -> Matrix:
    return (
        vector_in_row(table, row, column),
        vector_in_row(table, row + 1, column),
        vector_in_row(table, row + 2, column),
    )


@kernel_part
def put_matrix(table: Array, row: int, column: int, m: Matrix) -> None:
    put_vector(table, row, column, m[0])
    put_vector(table, row + 1, column, m[1])
    put_vector(table, row + 2, column, m[2])


@kernel_part
def transposed(m: Matrix) -> Matrix:
    x, y, z = m
    return (x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2])


@kernel_part
def applied(m: Matrix, v: Vector) -> Vector:
    """m · v."""
    (a, b, c), (x, y, z) = m, v
    return a[0] * x + a[1] * y + a[2] * z, b[0] * x + b[1] * y + b[2] * z, c[0] * x + c[1] * y + c[2] * z


@kernel_part
def row_times(v: Vector, m: Matrix) -> Vector:
    """vᵀ · m, which undoes a rotation."""
    (a, b, c), (x, y, z) = m, v
    return x * a[0] + y * b[0] + z * c[0], x * a[1] + y * b[1] + z * c[1], x * a[2] + y * b[2] + z * c[2]


@kernel_part
def product(a: Matrix, b: Matrix) -> Matrix:
    return row_times(a[0], b), row_times(a[1], b), row_times(a[2], b)


@kernel_part
def matrix_scaled(m: Matrix, factor: float) -> Matrix:
    return scaled(m[0], factor), scaled(m[1], factor), scaled(m[2], factor)


@kernel_part
def matrix_plus(a: Matrix, b: Matrix, factor: float) -> Matrix:
    """a + factor · b."""
    return plus(a[0], b[0], factor), plus(a[1], b[1], factor), plus(a[2], b[2], factor)


@kernel_part
def cross_matrix(v: Vector) -> Matrix:
    """The matrix that takes u to v × u."""
    x, y, z = v
    return (0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0)


@kernel_part
def crossed_with(v: Vector) -> Matrix:
    """The matrix that takes u to u × v: how a small turn u moves v."""
    x, y, z = v
    return (0.0, z, -y), (-z, 0.0, x), (y, -x, 0.0)


@kernel_part
def rotation_of(q: Quaternion) -> Matrix:
    x, y, z, w = q
    return (
        (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - z * w), 2.0 * (x * z + y * w)),
        (2.0 * (x * y + z * w), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - x * w)),
        (2.0 * (x * z - y * w), 2.0 * (y * z + x * w), 1.0 - 2.0 * (x * x + y * y)),
    )


@kernel_part
def euler_rotation(roll: float, pitch: float, yaw: float) -> Matrix:
    """About the fixed x, then y, then z."""
    cr, sr = math.cos(roll), math.sin(roll)
    cp, sp = math.cos(pitch), math.sin(pitch)
    cy, sy = math.cos(yaw), math.sin(yaw)
    return (
        (cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr),
        (sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr),
        (-sp, cp * sr, cp * cr),
    )
