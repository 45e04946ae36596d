"""The errors of named IMUs. docs/simulation.md says where the figures come from."""

import math
import re
from dataclasses import fields, replace

from ins_aided.calibration.allan.noise_model import SIGMA_PER_INSTABILITY
from ins_aided.errors import InputError, suggest
from ins_aided.geometry.earth import STANDARD_GRAVITY_M_S2
from ins_aided.simulation.scenario import Imu

_DEG_S = math.radians(1.0)
_DEG_H = _DEG_S / 3600.0
_DEG_ROOT_H = _DEG_S / 60.0
_MICRO_G = 1e-6 * STANDARD_GRAVITY_M_S2

# A column for each grade. Each figure is the order of magnitude usual in that grade, not any one product's.
_GRADES = ("consumer", "industrial", "tactical", "intermediate", "navigation")
_GRADE_ERRORS = {
    "gyro_bias_sigma_rad_s": (_DEG_H, (1000, 200, 10, 0.1, 0.01)),
    "gyro_bias_instability_rad_s": (_DEG_H, (20, 8, 1, 0.03, 0.003)),
    "gyro_bias_walk_rad_s_sqrt_s": (_DEG_H / 60.0, (60, 10, 1, 0.01, 0.001)),  # °/h per √h
    "gyro_noise_rad_s_sqrt_hz": (_DEG_ROOT_H, (0.6, 0.3, 0.05, 0.01, 0.002)),
    "gyro_scale_sigma": (1e-6, (10_000, 2000, 300, 50, 10)),
    "gyro_coupling_sigma": (1e-6, (10_000, 1000, 200, 50, 10)),
    "gyro_g_sensitivity_sigma_rad_s_g": (_DEG_H, (100, 30, 1, 0, 0)),
    "gyro_resolution_rad_s": (1.0, (1e-3, 2e-4, 1e-4, 1e-5, 1e-6)),
    "accel_bias_sigma_m_s2": (_MICRO_G, (10_000, 3000, 1000, 200, 30)),
    "accel_bias_instability_m_s2": (_MICRO_G, (100, 40, 20, 10, 5)),
    "accel_bias_walk_m_s2_sqrt_s": (_MICRO_G / 60.0, (600, 100, 30, 10, 3)),  # µg per √h
    "accel_noise_m_s2_sqrt_hz": (_MICRO_G, (200, 100, 50, 30, 15)),
    "accel_scale_sigma": (1e-6, (10_000, 2000, 500, 200, 100)),
    "accel_coupling_sigma": (1e-6, (10_000, 1000, 200, 100, 50)),
    "accel_resolution_m_s2": (1.0, (5e-3, 2e-3, 1e-3, 2e-4, 1e-4)),
}
SENSORS = {
    grade: replace(Imu(), **{name: unit * row[column] for name, (unit, row) in _GRADE_ERRORS.items()})  # type: ignore[arg-type]
    for column, grade in enumerate(_GRADES)
}
# What the sources leave out is the industrial grade's. Both modules deliver floating-point numbers.
_XSENS = replace(SENSORS["industrial"], gyro_resolution_rad_s=0.0, accel_resolution_m_s2=0.0)
SENSORS["mti7"] = replace(
    _XSENS,
    gyro_noise_rad_s_sqrt_hz=8.4e-5,
    gyro_bias_instability_rad_s=6.7e-5 * SIGMA_PER_INSTABILITY,
    gyro_bias_time_s=89.5,
    gyro_bias_walk_rad_s_sqrt_s=8.2e-7,
    accel_noise_m_s2_sqrt_hz=9.6e-4,
    accel_bias_instability_m_s2=3.4e-4 * SIGMA_PER_INSTABILITY,
    accel_bias_time_s=38.3,
    accel_bias_walk_m_s2_sqrt_s=1.7e-5,
)
SENSORS["mti680g"] = replace(
    _XSENS,
    gyro_noise_rad_s_sqrt_hz=0.007 * _DEG_S,
    gyro_bias_instability_rad_s=8.0 * _DEG_H * SIGMA_PER_INSTABILITY,
    gyro_g_sensitivity_sigma_rad_s_g=0.1 * _DEG_S / 3.0,  # the data sheet's figure, taken as three sigmas
    accel_noise_m_s2_sqrt_hz=60.0 * _MICRO_G,
    accel_bias_instability_m_s2=15.0 * _MICRO_G * SIGMA_PER_INSTABILITY,
)


def with_sensor(imu: Imu, name: str) -> Imu:
    """The IMU with a named sensor's errors in place of its own. Its rate, its pose and the vibration stay."""
    key = re.sub(r"[-_ ]", "", name).lower()
    if key not in SENSORS:
        raise InputError(f"there is no sensor '{name}'; the choices are {', '.join(SENSORS)}{suggest(key, SENSORS)}")
    errors = [member.name for member in fields(Imu) if member.name.startswith(("gyro_", "accel_"))]
    return replace(imu, **{error: getattr(SENSORS[key], error) for error in errors})
