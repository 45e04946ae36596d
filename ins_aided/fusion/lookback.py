"""The motion of a moment ago, for measurements that are stamped between epochs or late."""

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.ekf.error_equations import put_transition
from ins_aided.fusion.ekf.estimate import Motion
from ins_aided.geometry.arrays import add_to, add_to_diagonal, columns
from ins_aided.geometry.matrices import Matrix, rotation_of
from ins_aided.geometry.tuples import Vector, compose, plus, quaternion_at, scaled, turn, vector_in_row
from ins_aided.kernels import Array, kernel, kernel_part
from ins_aided.strapdown.mechanisation import NAV_FROM_BODY, velocity_in

# Acceleration is averaged this far either way: its noise would otherwise pull the delays toward zero.
_SMOOTHING_S = 0.15


@kernel
def changes_since(trail: Array, age_s: float) -> tuple[Vector, Vector]:
    """The velocity gained since then, and its integral. Beyond either end of the trail, acceleration holds."""
    gained = integral = (0.0, 0.0, 0.0)
    left_s = age_s
    for row in range(len(trail)):
        step_s = left_s if row == len(trail) - 1 else min(left_s, float(trail[row, 0]))
        acceleration = vector_in_row(trail, row, 1)
        integral = plus(integral, plus(gained, acceleration, 0.5 * step_s), step_s)
        gained = plus(gained, acceleration, step_s)
        left_s -= step_s
        if left_s <= 0.0:
            break
    return gained, integral


@kernel_part
def acceleration_at(trail: Array, age_s: float) -> Vector:
    newest_s = max(age_s - _SMOOTHING_S, 0.0)
    gained = plus(changes_since(trail, newest_s + 2.0 * _SMOOTHING_S)[0], changes_since(trail, newest_s)[0], -1.0)
    return scaled(gained, 0.5 / _SMOOTHING_S)


@kernel_part
def motion_then(motion: Motion, age_s: float) -> tuple[Vector, Matrix]:
    """The velocity in the level frame and `nav_from_body`, taking the present rate to have held."""
    attitude = compose(quaternion_at(motion.nav, NAV_FROM_BODY), turn(scaled(motion.rate_body, -age_s)))
    return plus(velocity_in(motion.nav), changes_since(motion.trail, age_s)[0], -1.0), rotation_of(attitude)


@kernel_part
def restate(jacobian: Array, error_rates: Array, age_s: float) -> None:
    """Turns a Jacobian by the errors of then into one by the present errors."""
    change = np.empty(error_rates.shape)
    put_transition(change, error_rates, -age_s)
    add_to_diagonal(change, -1.0)
    add_to(jacobian, columns(jacobian, 0, layout.NAVIGATION.stop) @ change, 1.0)
