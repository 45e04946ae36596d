"""The motion of a moment ago, for measurements that are stamped between epochs or late."""

import numpy as np

from ins_aided.fusion import layout
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.geometry.rotations import skew
from ins_aided.kernels import Array, kernel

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
def velocity_then(velocity_nav: Array, trail: Array, age_s: float) -> tuple[Array, Array]:
    """The velocity in the level frame, and its Jacobian."""
    velocity = velocity_nav - changes_since(trail, age_s)[0]
    jacobian = np.zeros((3, layout.SIZE))
    jacobian[:, layout.VELOCITY] = np.eye(3)
    # An attitude error turns what the accelerometers added since, but not what gravity did.
    jacobian[:, layout.ATTITUDE] = -skew(velocity - np.array((0.0, 0.0, STANDARD_GRAVITY_M_S2 * age_s)))
    return velocity, jacobian


@kernel
def displacement_then(velocity_nav: Array, trail: Array, age_s: float) -> tuple[Array, Array]:
    """From the present estimate to the position then, in the level frame, and the Jacobian of that position."""
    displacement = changes_since(trail, age_s)[1] - velocity_nav * age_s
    jacobian = np.zeros((3, layout.SIZE))
    jacobian[:, layout.POSITION] = np.eye(3)
    jacobian[:, layout.VELOCITY] = -age_s * np.eye(3)
    jacobian[:, layout.ATTITUDE] = -skew(displacement + np.array((0.0, 0.0, 0.5 * STANDARD_GRAVITY_M_S2 * age_s**2)))
    return displacement, jacobian
