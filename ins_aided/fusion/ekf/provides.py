"""What a source of measurements tells about the vehicle. The core asks this, and never for an aid by its name."""

from enum import Enum, auto


class Provides(Enum):
    POSITION = auto()  # on the map
    ROUGH_POSITION = auto()  # the same, while it is too poor to show anything of the size of a vehicle
    VELOCITY = auto()  # on the map's axes
    HEADING = auto()
    SPEED = auto()  # on the vehicle's axes, as odometry gives it
    TURN = auto()  # the yaw rate, beside the gyro's
    CONSTRAINT = auto()  # the directions in which the vehicle cannot move
    LEVEL = auto()  # the slope of the ground
    NO_MOTION = auto()
    NO_ROTATION = auto()
    OTHER = auto()  # an aid that does not say

    __hash__ = object.__hash__  # Enum's own is Python code, and these are the keys of every step


# References outside the vehicle. Only they can show where it is, and the errors of its dead reckoning.
PRECISE = frozenset((Provides.POSITION, Provides.VELOCITY, Provides.HEADING, Provides.OTHER))
ABSOLUTE = PRECISE | {Provides.ROUGH_POSITION}
ANY = frozenset(Provides)
