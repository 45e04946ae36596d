"""The parameters of navigation, and the root that holds all groups."""

from dataclasses import dataclass, field
from typing import Any

from ins_aided.settings.description import Numbers, setting
from ins_aided.settings.sources import DeviceSettings, RecordingSettings

AIDS = ("zvu", "zaru", "nhc", "gnss", "wheel", "mag", "heading", "pose", "odometry")


def _position(text: str) -> Any:
    return setting((0.0, 0.0, 0.0), f"{text}: forward, left and up from base_link.", "m", -50, 50, lengths=(3,))


def _time_offset(whose: str) -> Any:
    return setting(0.0, f"Added to {whose} stamps, to bring all sensors onto one clock.", "s", -4e9, 4e9)


def _saved(text: str, unit: str, count: int) -> Any:
    return setting((), f"{text}: the values, then their sigmas. Empty: not known yet.", unit, lengths=(0, 2 * count))


@dataclass(frozen=True)
class ImuSettings:
    mounting_rpy_deg: Numbers = setting(
        (0.0, 0.0, 0.0), "Roll, pitch and yaw of the IMU in base_link, as in URDF.", "°", -360, 360, lengths=(3,)
    )
    position_m: Numbers = _position("The IMU")
    mounting_source: str = setting(
        "auto",
        "Where the nodes take the IMU's mounting and position from; auto prefers /tf_static where it has the frame.",
        choices=("auto", "tf", "parameters"),
    )
    gyro_unit: str = setting("rad/s", "Unit of the incoming rates.", choices=("rad/s", "deg/s"))
    accel_unit: str = setting("m/s^2", "Unit of the incoming accelerations.", choices=("m/s^2", "g"))
    mag_unit: str = setting(
        "T",
        "Unit of the incoming magnetic field; normalised takes 1 as 50 µT.",
        choices=("T", "uT", "gauss", "normalised"),
    )
    increments: bool = setting(False, "Each sample holds the change in angle and velocity since the last, not rates.")
    time_offset_s: float = _time_offset("the IMU's and the magnetometer's")
    gyro_range: float = setting(0.0, "Where the gyros clip; 0 to find it from the data.", "rad/s", 0, 100)
    accel_range: float = setting(0.0, "Where the accelerometers clip; 0 to find it from the data.", "m/s²", 0, 2000)
    gyro_noise: float = setting(2e-5, "White noise, to which measured vibration is added.", "rad/s/√Hz", 0, 1)
    accel_noise: float = setting(1e-3, "White noise, to which measured vibration is added.", "m/s²/√Hz", 0, 10)
    gyro_bias_sigma: float = setting(0.005, "Spread of the gyro bias at power-on.", "rad/s", 1e-9, 1)
    accel_bias_sigma: float = setting(0.1, "Spread of the accelerometer bias at power-on.", "m/s²", 1e-6, 5)
    gyro_bias_walk: float = setting(1e-6, "Least random walk of the gyro bias.", "rad/s/√s", 0, 0.1)
    accel_bias_walk: float = setting(1e-4, "Least random walk of the accelerometer bias.", "m/s²/√s", 0, 1)
    gyro_bias_instability: float = setting(0.0, "Sigma of the gyro bias's Gauss-Markov part.", "rad/s", 0, 1)
    gyro_bias_time_s: float = setting(100.0, "Correlation time of that part.", "s", 0.01, 1e6)
    accel_bias_instability: float = setting(0.0, "Sigma of the accelerometer bias's Gauss-Markov part.", "m/s²", 0, 5)
    accel_bias_time_s: float = setting(100.0, "Correlation time of that part.", "s", 0.01, 1e6)
    gyro_scale_sigma: float = setting(0.01, "Spread of the gyro scale error; 0 fixes it.", "", 0, 0.2)
    accel_scale_sigma: float = setting(0.02, "Spread of the accelerometer scale error; 0 fixes it.", "", 0, 0.2)


@dataclass(frozen=True)
class VehicleSettings:
    mounting_sigma_deg: float = setting(8.0, "How far off the IMU's pitch and yaw may be; 0 fixes them.", "°", 0, 20)
    axle_m: Numbers = _position("The middle of the unsteered axle")
    axle_sigma_m: float = setting(1.5, "How far off that axle may be, lengthwise; 0 fixes it.", "m", 0, 10)
    constraint_sigma: float = setting(0.02, "How fast that axle drifts sideways on a straight road.", "m/s", 0.001, 10)
    slip_gain: float = setting(0.006, "Typical tyre slip angle per sideways acceleration.", "rad/(m/s²)", 0, 0.1)
    pitch_gain: float = setting(0.003, "Typical pitch on the springs per acceleration.", "rad/(m/s²)", 0, 0.1)
    skid_m: float = setting(0.0, "Speed at which the wheels skid, per turn rate; for skid steering.", "m", 0, 5)
    sideways: bool = setting(False, "The base can drive sideways, as on mecanum wheels.")
    slope_deg: float = setting(0.0, "Typical slope of ground that is level on average; 0 assumes nothing.", "°", 0, 30)


@dataclass(frozen=True)
class GnssSettings:
    antenna_m: Numbers = _position("The antenna")
    time_offset_s: float = _time_offset("GNSS")
    sigma_m: float = setting(2.0, "Horizontal error of fixes that state none.", "m", 0.001, 1000)
    correlation_time_s: float = setting(60.0, "First guess of how long a fix's error lasts.", "s", 0.1, 1e4)
    velocity_sigma: float = setting(0.1, "First guess of the horizontal velocity's noise.", "m/s", 0.001, 10)
    delay_sigma_s: float = setting(0.25, "How late position and velocity may be stamped; 0 fixes it.", "s", 0, 1)
    antenna_sigma_m: float = setting(0.0, "How far to a side an antenna may be whose place is not given.", "m", 0, 5)


@dataclass(frozen=True)
class WheelSettings:
    time_offset_s: float = _time_offset("the wheels'")
    sigma: float = setting(0.1, "First guess of the wheel speed's noise.", "m/s", 0.001, 10)
    scale_sigma: float = setting(0.03, "Spread of the wheel speed's scale error; 0 fixes it.", "", 0, 0.5)
    delay_sigma_s: float = setting(0.25, "How late wheel speed may be stamped; 0 fixes it.", "s", 0, 1)
    turn_scale_sigma: float = setting(0.3, "Spread of the scale error of the wheels' yaw rate; 0 fixes it.", "", 0, 1)


@dataclass(frozen=True)
class HeadingSettings:
    time_offset_s: float = _time_offset("the heading's")
    offset_deg: float = setting(0.0, "Added to the heading to give the yaw of base_link, 0 east.", "°", -360, 360)
    sigma_deg: float = setting(2.0, "Error of a heading that states none.", "°", 0.01, 60)
    clockwise: bool = setting(False, "The heading counts clockwise. For a compass bearing, also set the offset to 90.")


@dataclass(frozen=True)
class PoseSettings:
    time_offset_s: float = _time_offset("the poses'")
    sigma_m: float = setting(0.1, "Error of a pose on the map that states none.", "m", 0.001, 100)
    yaw_sigma_deg: float = setting(3.0, "The same for its yaw.", "°", 0.01, 60)


@dataclass(frozen=True)
class OdometrySettings:
    time_offset_s: float = _time_offset("the visual or lidar odometry's")
    sigma: float = setting(0.02, "First guess of the noise of its speed.", "m/s", 0.001, 10)


@dataclass(frozen=True)
class MagSettings:
    hard_iron_t: Numbers = setting(
        (0.0, 0.0, 0.0), "Subtracted from the field, in the sensor's axes.", "T", -1, 1, lengths=(3,)
    )
    soft_iron: Numbers = setting(
        (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0),
        "The matrix, by rows, that then multiplies it.",
        "",
        -100,
        100,
        lengths=(9,),
    )
    model: str = setting(
        "auto",
        "auto takes the two angles below from the World Magnetic Model where they are 0, once the place is known.",
        choices=("auto", "settings"),
    )
    declination_deg: float = setting(0.0, "Magnetic north's angle east of true north.", "°", -180, 180)
    inclination_deg: float = setting(0.0, "The field's dip below the horizon; 0 takes the measured one.", "°", -90, 90)
    heading_sigma_deg: float = setting(10.0, "Error of a magnetic heading, declination included.", "°", 0.1, 30)


@dataclass(frozen=True)
class AlignmentSettings:
    method: str = setting(
        "saam",
        "How attitude is found at rest; levelling leaves the magnetometer out.",
        choices=("saam", "quest", "levelling"),
    )
    gyrocompass: bool = setting(True, "Find north at rest from the Earth's rotation when the gyros show it.")


@dataclass(frozen=True)
class ZuptSettings:
    detector: str = setting(
        "spectral", "spectral ignores an idling engine; windowed counts all shaking.", choices=("spectral", "windowed")
    )
    window_s: float = setting(1.0, "How long the IMU must look still.", "s", 0.3, 5)
    gyro_threshold: float = setting(0.006, "Largest RMS rocking that counts as still.", "rad/s", 1e-5, 1)
    accel_threshold: float = setting(0.06, "Largest RMS swaying that counts as still.", "m/s²", 1e-4, 10)


@dataclass(frozen=True)
class FilterSettings:
    rate_hz: int = setting(20, "Rate of the filter and of odometry/filtered; at most the IMU's.", "Hz", 5, 100)
    history_s: float = setting(2.0, "How late a measurement may arrive and still be fused.", "s", 0.5, 30)
    frame: str = setting(
        "wander", "The mechanisation's level frame; north is singular at the poles.", choices=("wander", "north")
    )
    exclusion: bool = setting(True, "Exclude a faulty sensor. Off, only the gate stands between it and the estimate.")


@dataclass(frozen=True)
class OdomSettings:
    rate_hz: int = setting(50, "Rate of odometry/local; at most the IMU's.", "Hz", 1, 2000)
    publish_tf: bool = setting(True, "Broadcast odom→base_link. Turn it off where another node does.")


@dataclass(frozen=True)
class MapSettings:
    publish_tf: bool = setting(True, "Broadcast map→odom. Turn it off where AMCL or SLAM does.")
    zero_at_root: bool = setting(True, "The nodes put height 0 at the robot's root frame; off: at the first fix.")


@dataclass(frozen=True)
class SavedCalibration:
    mounting_deg: Numbers = _saved("Pitch and yaw of the IMU beyond its configured mounting", "°", 2)
    axle_offset_m: Numbers = _saved("From the IMU to the unsteered axle", "m", 3)
    gyro_scale: Numbers = _saved("Correction of each gyro's scale", "", 3)
    gyro_coupling: Numbers = _saved("Share of the z rate to add to the x and y rates", "", 2)
    accel_scale: Numbers = _saved("Correction of each accelerometer's scale", "", 3)
    gnss_position_delay_s: Numbers = _saved("How late fixes are stamped", "s", 1)
    gnss_velocity_delay_s: Numbers = _saved("How late GNSS velocity is stamped", "s", 1)
    wheel_scale: Numbers = _saved("Share by which wheel speed reads high", "", 1)
    wheel_delay_s: Numbers = _saved("How late wheel speed is stamped", "s", 1)
    slip_gain: Numbers = _saved("Tyre slip angle per sideways acceleration", "rad/(m/s²)", 1)
    pitch_gain: Numbers = _saved("Pitch on the springs per acceleration", "rad/(m/s²)", 1)
    wheel_turn_scale: Numbers = _saved("Share by which the wheels overstate turns", "", 1)


@dataclass(frozen=True)
class Settings:
    aids: tuple[str, ...] = setting(AIDS, "The aids that may be used; none for a pure INS.", choices=AIDS)
    map_frame: str = setting("map", "The Earth-fixed frame, in which the pose may jump.")
    odom_frame: str = setting("odom", "The frame in which the pose is continuous.")
    base_link_frame: str = setting("base_link", "The vehicle's frame.")
    publish_tf: bool = setting(True, "Broadcast transforms.")
    datum: Numbers = setting(
        (),
        "The map's latitude (°), longitude (°) and yaw (rad, 0 east). Empty: the first fix, facing east.",
        lengths=(0, 3),
    )
    calibration_file: str = setting("", "Read at the start if it exists; written by ins/save_calibration.")
    imu: ImuSettings = field(default_factory=ImuSettings)
    vehicle: VehicleSettings = field(default_factory=VehicleSettings)
    gnss: GnssSettings = field(default_factory=GnssSettings)
    wheel: WheelSettings = field(default_factory=WheelSettings)
    mag: MagSettings = field(default_factory=MagSettings)
    alignment: AlignmentSettings = field(default_factory=AlignmentSettings)
    zupt: ZuptSettings = field(default_factory=ZuptSettings)
    filter: FilterSettings = field(default_factory=FilterSettings)
    odom: OdomSettings = field(default_factory=OdomSettings)
    recording: RecordingSettings = field(default_factory=RecordingSettings)
    device: DeviceSettings = field(default_factory=DeviceSettings)
    calibration: SavedCalibration = field(default_factory=SavedCalibration)
    heading: HeadingSettings = field(default_factory=HeadingSettings)
    pose: PoseSettings = field(default_factory=PoseSettings)
    odometry: OdometrySettings = field(default_factory=OdometrySettings)
    two_d_mode: bool = setting(False, "The nodes publish the robot's root frame without height, roll or pitch.")
    transform_time_offset: float = setting(0.0, "By how much map→odom is dated ahead.", "s", 0, 10)
    map: MapSettings = field(default_factory=MapSettings)
