"""The pitch and yaw of the IMU in the vehicle, beyond its configured mounting."""

import math

from ins_aided.fusion import layout
from ins_aided.geometry.matrices import Matrix, euler_rotation
from ins_aided.kernels import Array, kernel_part


@kernel_part
def vehicle_from_body_in(values: Array) -> Matrix:
    return euler_rotation(0.0, values[layout.MOUNTING.start], values[layout.MOUNTING.start + 1])


@kernel_part
def put_mounting_columns(jacobian: Array, top: int, by_turn: Matrix, values: Array) -> None:
    """Fills them for three rows, given how those depend on a small turn of the IMU about the vehicle's axes."""
    pitch, yaw = layout.MOUNTING.start, layout.MOUNTING.start + 1
    sine, cosine = math.sin(values[yaw]), math.cos(values[yaw])
    for row in range(top, top + 3):
        x, y, z = by_turn[row - top]
        jacobian[row, pitch], jacobian[row, yaw] = y * cosine - x * sine, z
