"""Where the core's parts lie in the error state. The states of the aids follow, in the order in which they join.

An error is what must be added to the estimate to reach the truth. Attitude, velocity and position errors are in the
level frame at the estimated place. The attitude error turns the velocity with it (a right-invariant error), so a
measurement in body axes cannot appear to observe heading.
"""

ATTITUDE = slice(0, 3)
VELOCITY = slice(3, 6)
POSITION = slice(6, 9)
HEIGHT = slice(8, 9)
NAVIGATION = slice(0, 9)

GYRO_BIAS = slice(9, 12)
ACCEL_BIAS = slice(12, 15)
GYRO_SCALE = slice(15, 18)
GYRO_COUPLING = slice(18, 20)  # of the z rate, which is by far the largest, into x and y
ACCEL_SCALE = slice(20, 23)
EARTH_RATE = slice(23, 26)  # in the level frame; estimated only while latitude or heading is unknown

MOUNTING = slice(26, 28)  # pitch and yaw of the body frame in the vehicle
AXLE_OFFSET = slice(28, 31)

TILT, HEADING = slice(0, 2), 2
GYRO_SCALES = slice(GYRO_SCALE.start, GYRO_COUPLING.stop)
ALL_SCALES = slice(GYRO_SCALE.start, ACCEL_SCALE.stop)
NOTHING = slice(0, 0)
