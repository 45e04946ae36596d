"""Each input as ROS carries it. The nodes, the player and the bags' reader and writer all follow this table."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ins_aided.recordings import inputs, messages
from ins_aided.recordings.bags.writer import Fields, header
from ins_aided.recordings.inputs import FIX, HEADING, MAG, POSE, VELOCITY, WHEEL
from ins_aided.sensors.samples import Fix, GnssVelocity, Heading, MagneticField, MapPose, OdometryPose, WheelSpeed

IMU_FRAME, ANTENNA_FRAME, MAP_FRAME = "imu_link", "gps", "map"
ODOMETRY, TWIST_WITH_COVARIANCE = "nav_msgs/msg/Odometry", "geometry_msgs/msg/TwistWithCovarianceStamped"
GPS_FIXES = ("gps_msgs/msg/GPSFix", "gps_common/msg/GPSFix")
_TWIST = "geometry_msgs/msg/TwistStamped"
_NOT_WHEELS = (
    r"external|gps|gnss|rtk|ekf|filter|fused|combined|visual|camera|zed|t265|lidar|laser|slam|icp|rtab|rf2o|"
    r"(\b|_)[vl]io"
)
_COMMANDS = "cmd|command|setpoint|target|desired"


class Role(NamedTuple):
    """How an input is found among a recording's topics."""

    name: str  # of its stream
    parameter: str  # under `recording`, which names the topic
    plausible: str = ""  # where the type does not tell, a topic's name must match this
    essential: bool = False  # a choice among several topics cannot be left open
    lesser: str = "$^"  # a topic whose name, a space and type match this is taken only for want of another


class RosInput(NamedTuple):
    topic: str
    types: tuple[str, ...]  # any is read, and the first is written
    reading_of: Callable[[Any], Any]
    fields_of: Callable[[Any], Fields]  # of the message, without stamp and frames
    role: Role
    frame: str = ""  # in a bag that is written; odom_frame if empty
    stand_ins: tuple[str, ...] = ()  # further types, which are read only from recordings and under any name

    def fields(self, reading: Any, stamp_ns: int, frame: str, base_frame: str) -> Fields:
        child = {"child_frame_id": base_frame} if self.types[0] == ODOMETRY else {}
        return {"header": header(stamp_ns, frame), **child, **self.fields_of(reading)}


ROS_INPUTS: dict[type, RosInput] = {
    MagneticField: RosInput(
        "imu/mag", ("sensor_msgs/msg/MagneticField",), messages.magnetic_field_of, messages.magnetic_field_fields,
        role=Role(MAG, "mag_topic"), frame=IMU_FRAME,
    ),
    Fix: RosInput(
        "gps/fix", ("sensor_msgs/msg/NavSatFix",), messages.fix_of, messages.fix_fields,
        role=Role(FIX, "fix_topic", essential=True, lesser="global_position.global |GPSFix"),  # the first is mavros's
        frame=ANTENNA_FRAME, stand_ins=GPS_FIXES,
    ),
    GnssVelocity: RosInput(
        "gps/vel", (_TWIST, TWIST_WITH_COVARIANCE),
        messages.gnss_velocity_of, messages.gnss_velocity_fields,
        role=Role(
            VELOCITY, "velocity_topic",
            rf"^(?!.*({_COMMANDS}|wheel|encoder|odo))(.*(gps|gnss|fix|blox|navsat)|(.*/)?vel$)", lesser="GPSFix",
        ),
        frame=ANTENNA_FRAME, stand_ins=GPS_FIXES,
    ),
    WheelSpeed: RosInput(
        "wheel/odometry", (ODOMETRY, _TWIST, TWIST_WITH_COVARIANCE),
        messages.wheel_speed_of, messages.wheel_speed_fields,
        role=Role(
            WHEEL, "wheel_topic",
            rf"^(?!.*({_COMMANDS}|(\b|_)(left|right)))(.*(wheel|encoder)|(?!.*({_NOT_WHEELS})).*odo)", lesser="Twist",
        ),
    ),
    Heading: RosInput(
        "external/heading", ("sensor_msgs/msg/Imu",), messages.heading_of, messages.heading_fields,
        role=Role(HEADING, "heading_topic", "(^|/)external[/_]heading$"), frame=ANTENNA_FRAME,
    ),
    MapPose: RosInput(
        "external/pose", ("geometry_msgs/msg/PoseWithCovarianceStamped", "geometry_msgs/msg/PoseStamped"),
        messages.map_pose_of, messages.map_pose_fields,
        role=Role(POSE, "pose_topic", "(^|/)external[/_]pose$"), frame=MAP_FRAME,
    ),
    OdometryPose: RosInput(
        "external/odometry", (ODOMETRY,), messages.odometry_pose_of, messages.odometry_pose_fields,
        role=Role(inputs.ODOMETRY, "odometry_topic", "(^|/)external[/_]odometry$"), frame="external_odom",
    ),
}  # fmt: skip
# Apart from the readings, since its samples go in batches: a list of messages in, one gyro and accel pair out.
IMU = RosInput(
    "imu/data_raw", ("sensor_msgs/msg/Imu",), messages.imu_samples_of, messages.imu_fields,
    role=Role("IMU", "imu_topic", "^(?!.*external.heading$)", essential=True, lesser="heading"), frame=IMU_FRAME,
)  # fmt: skip
_VELOCITY_WITH_SIGMA = ROS_INPUTS[GnssVelocity]._replace(
    types=(TWIST_WITH_COVARIANCE, _TWIST), fields_of=messages.gnss_velocity_with_sigma_fields
)


def row_for_writing(kind: type, readings: Iterable[Any]) -> RosInput:
    """How a whole stream is written or played. GNSS velocity has a covariance only if some reading states a sigma."""
    if kind is GnssVelocity and any(velocity.sigma_m_s > 0.0 for velocity in readings):
        return _VELOCITY_WITH_SIGMA
    return ROS_INPUTS[kind]
