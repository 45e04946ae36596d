"""Vectors and quaternions as plain tuples.

The kernels use these because tuples allocate nothing under numba and are ten times as fast as small numpy
arrays without it. Quaternions are Hamilton's, in ROS order: x, y, z, w.
"""

import math

from ins_aided.kernels import Array, kernel_part

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
ZERO = (0.0, 0.0, 0.0)


@kernel_part
def vector_at(values: Array, start: int) -> Vector:
    return float(values[start]), float(values[start + 1]), float(values[start + 2])


@kernel_part
def vector_in_row(table: Array, row: int, start: int) -> Vector:
    return float(table[row, start]), float(table[row, start + 1]), float(table[row, start + 2])


@kernel_part
def put_vector(table: Array, row: int, start: int, v: Vector) -> None:
    table[row, start], table[row, start + 1], table[row, start + 2] = v


@kernel_part
def quaternion_at(values: Array, start: int) -> Quaternion:
    return float(values[start]), float(values[start + 1]), float(values[start + 2]), float(values[start + 3])


@kernel_part
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@kernel_part
def plus(a: Vector, b: Vector, factor: float) -> Vector:
    """a + factor · b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@kernel_part
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel_part
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel_part
def inverse(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


@kernel_part
def compose(a: Quaternion, b: Quaternion) -> Quaternion:
    """The rotation b followed by a, brought back to unit length."""
    x = a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1]
    y = a[3] * b[1] + a[1] * b[3] + a[2] * b[0] - a[0] * b[2]
    z = a[3] * b[2] + a[2] * b[3] + a[0] * b[1] - a[1] * b[0]
    w = a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2]
    return _unit(x, y, z, w)


@kernel_part
def halfway(a: Quaternion, b: Quaternion) -> Quaternion:
    return _unit(a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3])


@kernel_part
def _unit(x: float, y: float, z: float, w: float) -> Quaternion:
    scale = 1.0 / math.sqrt(x * x + y * y + z * z + w * w)
    return x * scale, y * scale, z * scale, w * scale


@kernel_part
def rotate(q: Quaternion, v: Vector) -> Vector:
    axis = (q[0], q[1], q[2])
    normal = cross(axis, v)
    return plus(plus(v, normal, 2.0 * q[3]), cross(axis, normal), 2.0)


@kernel_part
def turn(rotation_vector: Vector) -> Quaternion:
    """The quaternion of a rotation vector."""
    x, y, z = rotation_vector
    square = x * x + y * y + z * z
    if square < 1e-4:  # as from one sample to the next; the series is then exact to the last digit
        scale, w = 0.5 - square * (1 / 48 - square * (1 / 3840)), 1.0 - square * (1 / 8 - square * (1 / 384))
    else:
        angle = math.sqrt(square)
        scale, w = math.sin(0.5 * angle) / angle, math.cos(0.5 * angle)
    return x * scale, y * scale, z * scale, w
