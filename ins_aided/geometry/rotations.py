"""Rotation matrices, and their conversions. `a_from_b @ vector_b` is `vector_a`."""

import math

import numpy as np

from ins_aided.geometry.matrices import Matrix, cross_matrix, euler_rotation, rotation_of
from ins_aided.geometry.tuples import Quaternion, turn, vector_at
from ins_aided.kernels import Array, kernel_part


def skew(v: Array) -> Array:
    """The matrix that takes u to v × u."""
    return np.array(cross_matrix(vector_at(v, 0)))


def matrix_from_quaternion(q: Quaternion) -> Array:
    return np.array(rotation_of(q))


def quaternion_from_matrix(m: Array | Matrix) -> Quaternion:
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = m.tolist() if isinstance(m, np.ndarray) else m
    # Each case is the quaternion times one of its own elements; the largest element is the best-conditioned.
    trace = xx + yy + zz
    largest = max(xx, yy, zz, trace)
    if largest == xx:
        x, y, z, w = 1.0 + 2.0 * xx - trace, xy + yx, xz + zx, zy - yz
    elif largest == yy:
        x, y, z, w = xy + yx, 1.0 + 2.0 * yy - trace, yz + zy, xz - zx
    elif largest == zz:
        x, y, z, w = xz + zx, yz + zy, 1.0 + 2.0 * zz - trace, yx - xy
    else:
        x, y, z, w = zy - yz, xz - zx, yx - xy, 1.0 + trace
    norm = math.copysign(math.hypot(x, y, z, w), w)
    return x / norm, y / norm, z / norm, w / norm


def matrix_from_rotation_vector(rotation_vector: Array) -> Array:
    return matrix_from_quaternion(turn(vector_at(rotation_vector, 0)))


def rotation_vector_from_matrix(m: Array) -> Array:
    x, y, z, w = quaternion_from_matrix(m)
    sine = math.hypot(x, y, z)
    return np.array((x, y, z)) * (2.0 if sine < 1e-8 else 2.0 * math.atan2(sine, w) / sine)


def matrix_from_euler(roll: float, pitch: float, yaw: float) -> Array:
    """The child frame's orientation in its parent, as in URDF: about the fixed x, then y, then z. Radians."""
    return np.array(euler_rotation(roll, pitch, yaw))


@kernel_part
def euler_from_matrix(m: Array | Matrix) -> tuple[float, float, float]:
    """Roll, pitch and yaw. With x vertical, only their sum is defined, and roll is taken as zero."""
    level = math.hypot(m[0][0], m[1][0])
    pitch = math.atan2(-m[2][0], level)
    if level < 1e-9:
        return 0.0, pitch, math.atan2(-m[0][1], m[1][1])
    return math.atan2(m[2][1], m[2][2]), pitch, math.atan2(m[1][0], m[0][0])


def about_z(angle: float) -> Array:
    return matrix_from_euler(0.0, 0.0, angle)


def heading_between(to_attitude: Array, from_attitude: Array) -> float:
    """The turn about the vertical that brings one attitude nearest to the other; defined for any tilt."""
    difference = to_attitude @ from_attitude.T
    return math.atan2(difference[1, 0] - difference[0, 1], difference[0, 0] + difference[1, 1])


def wrap(angle: float) -> float:
    """The same angle within [−π, π)."""
    return (angle + math.pi) % math.tau - math.pi
