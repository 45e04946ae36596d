"""The motion of a moment ago, for measurements that are stamped between epochs or late."""

import numpy as np

from ins_aided.fusion import layout
from ins_aided.fusion.dynamics import transition
from ins_aided.geometry.rotations import skew
from ins_aided.geometry.tuples import compose, quaternion_at, scaled, turn, vector_at
from ins_aided.kernels import Array, kernel
from ins_aided.strapdown.mechanisation import NAV_FROM_BODY, VELOCITY_NAV

# Acceleration is averaged this far either way: its noise would otherwise pull the delays toward zero.
_SMOOTHING_S = 0.15


@kernel
def changes_since(trail: Array, age_s: float) -> tuple[Array, Array]:
    """The velocity gained since then, and its integral. Beyond either end of the trail, acceleration holds."""
    gained, integral = np.zeros(3), np.zeros(3)
    left_s = age_s
    for row in range(len(trail)):
        step_s = left_s if row == len(trail) - 1 else min(left_s, trail[row, 0])
        for axis in range(3):
            integral[axis] += (gained[axis] + 0.5 * trail[row, 1 + axis] * step_s) * step_s
            gained[axis] += trail[row, 1 + axis] * step_s
        left_s -= step_s
        if left_s <= 0.0:
            break
    return gained, integral


@kernel
def acceleration_at(trail: Array, age_s: float) -> Array:
    newest_s = max(age_s - _SMOOTHING_S, 0.0)
    gained = changes_since(trail, newest_s + 2.0 * _SMOOTHING_S)[0] - changes_since(trail, newest_s)[0]
    return gained / (2.0 * _SMOOTHING_S)


@kernel
def nav_then(nav: Array, rate_body: Array, trail: Array, age_s: float) -> Array:
    """With the velocity and attitude of then, taking the present rate to have held."""
    earlier = nav.copy()
    earlier[VELOCITY_NAV:NAV_FROM_BODY] -= changes_since(trail, age_s)[0]
    attitude = compose(quaternion_at(nav, NAV_FROM_BODY), turn(scaled(vector_at(rate_body, 0), -age_s)))
    for index in range(4):
        earlier[NAV_FROM_BODY + index] = attitude[index]
    return earlier


@kernel
def velocity_then(velocity_nav: Array, trail: Array, error_rates: Array, age_s: float) -> tuple[Array, Array]:
    """The velocity in the level frame, and its Jacobian."""
    velocity = velocity_nav - changes_since(trail, age_s)[0]
    errors_then = transition(error_rates, -age_s)
    return velocity, errors_then[layout.VELOCITY] - skew(velocity) @ errors_then[layout.ATTITUDE]


@kernel
def displacement_then(velocity_nav: Array, trail: Array, error_rates: Array, age_s: float) -> tuple[Array, Array]:
    """From the present estimate to the position then, in the level frame, and the Jacobian of that position."""
    integral = changes_since(trail, age_s)[1]
    jacobian = transition(error_rates, -age_s)[layout.POSITION]
    jacobian[:, layout.ATTITUDE] -= skew(integral)  # the rates hold the present velocity
    return integral - velocity_nav * age_s, jacobian
