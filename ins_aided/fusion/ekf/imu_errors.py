"""The IMU's bias, scale and coupling errors: how they are taken out, and how the result depends on them."""

import numpy as np

from ins_aided.fusion.layout import ACCEL_BIAS, ACCEL_SCALE, GYRO_BIAS, GYRO_COUPLING, GYRO_SCALE
from ins_aided.geometry.matrices import Matrix
from ins_aided.geometry.tuples import Vector, plus, put_vector, vector_at, vector_in_row
from ins_aided.kernels import Array, kernel_part


@kernel_part
def calibrated_rate(values: Array, gyro: Vector) -> Vector:
    x, y, z = plus(gyro, vector_at(values, GYRO_BIAS.start), -1.0)
    scale_x, scale_y, scale_z = vector_at(values, GYRO_SCALE.start)
    into_x, into_y = float(values[GYRO_COUPLING.start]), float(values[GYRO_COUPLING.start + 1])
    return x * (1.0 + scale_x) + z * into_x, y * (1.0 + scale_y) + z * into_y, z * (1.0 + scale_z)


@kernel_part
def calibrated_force(values: Array, accel: Vector) -> Vector:
    x, y, z = plus(accel, vector_at(values, ACCEL_BIAS.start), -1.0)
    scale_x, scale_y, scale_z = vector_at(values, ACCEL_SCALE.start)
    return x * (1.0 + scale_x), y * (1.0 + scale_y), z * (1.0 + scale_z)


@kernel_part
def calibrated(values: Array, signals: Array) -> tuple[Array, Array]:
    """Rows of rate and of specific force, from rows that have the two side by side."""
    rate, force = np.empty((len(signals), 3)), np.empty((len(signals), 3))
    for row in range(len(signals)):
        put_vector(rate, row, 0, calibrated_rate(values, vector_in_row(signals, row, 0)))
        put_vector(force, row, 0, calibrated_force(values, vector_in_row(signals, row, 3)))
    return rate, force


@kernel_part
def put_gyro_columns(jacobian: Array, top: int, by_rate: Matrix, values: Array, rate_body: Vector) -> None:
    """Fills them for three rows, given how those depend on the calibrated rate."""
    gain_x, gain_y, gain_z = plus((1.0, 1.0, 1.0), vector_at(values, GYRO_SCALE.start), 1.0)
    into_x, into_y = float(values[GYRO_COUPLING.start]), float(values[GYRO_COUPLING.start + 1])
    read_z = rate_body[2] / gain_z
    read_x, read_y = (rate_body[0] - into_x * read_z) / gain_x, (rate_body[1] - into_y * read_z) / gain_y
    for row in range(top, top + 3):
        x, y, z = by_rate[row - top]
        put_vector(jacobian, row, GYRO_BIAS.start, (-x * gain_x, -y * gain_y, -z * gain_z - x * into_x - y * into_y))
        put_vector(jacobian, row, GYRO_SCALE.start, (x * read_x, y * read_y, z * read_z))
        jacobian[row, GYRO_COUPLING.start], jacobian[row, GYRO_COUPLING.start + 1] = x * read_z, y * read_z


@kernel_part
def put_accel_columns(jacobian: Array, top: int, by_force: Matrix, values: Array, force_body: Vector) -> None:
    """Likewise for the calibrated specific force."""
    gain_x, gain_y, gain_z = plus((1.0, 1.0, 1.0), vector_at(values, ACCEL_SCALE.start), 1.0)
    read_x, read_y, read_z = force_body[0] / gain_x, force_body[1] / gain_y, force_body[2] / gain_z
    for row in range(top, top + 3):
        x, y, z = by_force[row - top]
        put_vector(jacobian, row, ACCEL_BIAS.start, (-x * gain_x, -y * gain_y, -z * gain_z))
        put_vector(jacobian, row, ACCEL_SCALE.start, (x * read_x, y * read_y, z * read_z))
