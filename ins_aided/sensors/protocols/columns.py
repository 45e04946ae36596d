"""The names and units that people give to the columns of a table or the cells of a line."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2

GYRO = ("gyro_x", "gyro_y", "gyro_z")
ACCEL = ("accel_x", "accel_y", "accel_z")
MAG = ("mag_x", "mag_y", "mag_z")
PLACE = ("lat", "lon", "alt")
SIGMA = ("sigma_e", "sigma_n", "sigma_u")
VELOCITY = ("vel_e", "vel_n", "vel_u")
ATTITUDE = ("roll", "pitch", "yaw")
QUATERNION = ("ref_qx", "ref_qy", "ref_qz", "ref_qw")
BARE_AXES = ("x", "y", "z")
TIME = "t"

NOMINAL_FIELD_T = 50e-6
NORMALISED_FIELD_REMARK = "the magnetic field is normalised; 1 is taken as 50 µT, which leaves its direction as it is"


def _spellings(*units: tuple[float, str]) -> dict[str, float]:
    return {spelling: factor for factor, spellings in units for spelling in spellings.split()}


# Factors to nanoseconds, to degrees and otherwise to SI. A unit is looked up without case, spaces or powers' marks.
TIME_UNITS = _spellings(
    (1e9, "s sec secs second seconds"),
    (1e6, "ms msec millis milliseconds"),
    (1e3, "us usec micros microseconds"),
    (1, "ns nsec nanos nanoseconds"),
)
_RATE = _spellings(
    (1.0, "rad/s rads-1 rads radps rad/sec radians/s"),
    (math.pi / 180.0, "deg/s degs-1 degs dps deg/sec degrees/s"),
    (math.pi / 180e3, "mdps mdeg/s"),
    (math.pi / 180.0 / 3600.0, "deg/h deg/hr"),
    (1e-3, "mrad/s"),
)
_FORCE = _spellings(
    (1.0, "m/s2 ms-2 ms2 mps2 m/s/s mss m/sec2"),
    (STANDARD_GRAVITY_M_S2, "g"),
    (STANDARD_GRAVITY_M_S2 / 1e3, "mg"),
)
_FIELD = _spellings(
    (1.0, "t tesla"),
    (1e-3, "mt"),
    (1e-6, "ut microtesla"),
    (1e-9, "nt"),
    (1e-4, "g gs gauss"),
    (1e-7, "mg mgauss"),
    (NOMINAL_FIELD_T, "au normalised normalized"),
)
_ANGLE = _spellings((1.0, "deg degree degrees"), (180.0 / math.pi, "rad radians"))
_LENGTH = _spellings((1.0, "m metres meters"), (1e-2, "cm"), (1e-3, "mm"), (0.3048, "ft"))
_SPEED = _spellings(
    (1.0, "m/s ms-1 mps"), (1e-3, "mm/s"), (1 / 3.6, "km/h kmh kph"), (0.44704, "mph"), (1852 / 3600, "kn knots")
)
_NONE: dict[str, float] = {}


def _axes(names: Sequence[str], stems: str, units: dict[str, float]) -> dict[str, tuple[str, dict[str, float]]]:
    return {name: (f"(?:{stems}){name[-1]}|{name[-1]}(?:{stems})", units) for name in names}


def _level(names: Sequence[str], stems: str, units: dict[str, float]) -> dict[str, tuple[str, dict[str, float]]]:
    words = {"e": "east", "n": "north", "u": "up", "d": "down"}
    return {
        name: (f"(?:{stems})(?:{name[-1]}|{words[name[-1]]})|{words[name[-1]]}(?:{stems})", units) for name in names
    }


# Of several time columns, the one named first here is taken: a message's own stamp first, a time of receipt last.
_TIME_NAMES = ["headerstamp", "headerstampsec", "headerstampsecs", "t", "stamp", "stampsec", "timestamp", "time"]
_TIME_NAMES += ["unixtime", "utc", "utctime", "datetime", "gpstime", "secondselapsed", "elapsed", "elapsedtime"]
_TIME_NAMES += ["seconds", "sec", "secs", "rosbagtimestamp", "bagtime", "logtime", "receivetime"]
_NAMED_WITH_A_UNIT = ("direction", "velocity")  # without one these may be anything
_KNOWN = {
    TIME: ("|".join(_TIME_NAMES), TIME_UNITS),
    "date": ("date", _NONE),
    "nanosec": ("(?:(?:header)?stamp)?(?:nanosec|nsec)s?", _NONE),
    "sample_time_fine": ("sampletimefine", _NONE),
    "counter": ("(?:packet)?counter", _NONE),
    **_axes(GYRO, "gyro?|gyroscope|g|w|wrss|omega|angular(?:velocity|rate)|angvel|rotationrate|rateofturn", _RATE),
    **_axes(ACCEL, "acc|accel|accelerometer|(?:linear)?acceleration|a|arss", _FORCE),
    **_axes(MAG, "magn?|magnetometer|magneticfield|m", _FIELD),
    "lat": ("lat|latitude", _ANGLE),
    "lon": ("lon|long|lng|longitude", _ANGLE),
    "alt": ("alt|altitude|height", _LENGTH),
    "alt_ellipsoid": ("ellipsoidalheight|(?:alt|altitude|height)(?:wgs84|hae|(?:above)?ellipsoid)|hae", _LENGTH),
    "alt_sea": ("(?:alt|altitude|height|h)(?:a?msl|above(?:mean)?sealevel)|msl(?:alt|altitude|height)", _LENGTH),
    "sea_level": ("sealevel", _NONE),
    **_level(SIGMA, "sigma|sd|std", _LENGTH),
    **_level((*VELOCITY, "vel_d"), "v|vel|velocity", _SPEED),
    "sigma_h": ("hacc|horizontalaccuracy", _LENGTH),
    "sigma_v": ("vacc|verticalaccuracy", _LENGTH),
    "course": ("course|bearing|cog|direction", _ANGLE),
    "speed": ("speed", _SPEED),
    "ground_speed": ("groundspeed|sog|velocity", _SPEED),
    "wheel_speed": ("wheelspeed", _SPEED),
    "yaw_rate": ("(?:wheel)?yawrate", _RATE),
    "side_speed": ("(?:wheel)?sidespeed", _SPEED),
    "sigma_speed": ("sigmaspeed", _SPEED),
    "sigma_yaw_rate": ("sigmayawrate", _RATE),
    "sigma_vel": ("sigmavel", _SPEED),
    "sigma_xy": ("sigmaxy", _LENGTH),
    "sigma_yaw": ("sigmayaw", _ANGLE),
    "approximate": ("approximate", _NONE),
    **{name: (name, _ANGLE) for name in ATTITUDE},
    **{name: (name.replace("_", ""), _NONE) for name in QUATERNION},
    **{name: (f"{name}(?:axis)?", _LENGTH) for name in BARE_AXES},
}
NAMES = tuple(_KNOWN)
_PATTERN = re.compile("(?:field|imu|gps|gnss)??(?:" + "|".join(f"(?P<{n}>{p})" for n, (p, _) in _KNOWN.items()) + ")")
_BRACKETED = re.compile(r"([^(\[]*)[(\[]([^)\]]*)[)\]]\W*")
_LONGEST_NAME = 80


class Column(NamedTuple):
    name: str
    unit: str  # as written; empty if none is
    rank: int  # of two columns with one name, the lower is meant


def column_of(cell: str) -> Column | None:
    """What a header's cell names: 'Gyroscope X (deg/s)', 'w_RS_S_x [rad s^-1]' and 'gx_dps' are all gyro_x."""
    if len(cell) > _LONGEST_NAME:
        return None
    text = unicodedata.normalize("NFKC", cell).strip()
    if bracketed := _BRACKETED.fullmatch(text):
        return _named(bracketed[1], bracketed[2].strip())
    if column := _named(text, ""):
        return column
    for gap in re.finditer(r"[\s_/]+|(?<=[a-z])(?=[A-Z])", text):
        column = _named(text[: gap.start()], text[gap.end() :])
        # Until it is known what a bare axis measures, it may have any sensor's unit.
        names = (column.name, GYRO[0], ACCEL[0], MAG[0])[: 4 if column.name in BARE_AXES else 1] if column else ()
        if column and any(factor_of(name, column.unit) for name in names):
            return column
    return None


def factor_of(name: str, unit: str) -> float | None:
    """What the column's values are multiplied by, or None if that is no unit of its quantity."""
    plain = unicodedata.normalize("NFKC", unit.replace("º", "°")).lower()
    plain = plain.replace("μ", "u").replace("°", "deg").replace("\N{MINUS SIGN}", "-")
    return _KNOWN[name][1].get(re.sub(r"[\s_^*.·()\[\]]", "", plain))


def units_of(name: str) -> list[str]:
    """One spelling of each unit that the column may have."""
    return list({factor: unit for unit, factor in reversed(_KNOWN[name][1].items())}.values())[::-1]


def key_of(name: str) -> str:
    """'Gyro X', 'gyroX' and '# gyro_x' all name one column."""
    return re.sub(r"[\s_.#%/'\"-]", "", name).lower()


def _named(text: str, unit: str) -> Column | None:
    key = key_of(text)
    found = _PATTERN.fullmatch(key)
    if found is None or found.lastgroup is None or (key in _NAMED_WITH_A_UNIT and not unit):
        return None
    name = found.lastgroup
    return Column(name, unit, _TIME_NAMES.index(found[name]) if name == TIME else int(key != key_of(name)))
