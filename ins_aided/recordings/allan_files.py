"""A noise analysis as files and as a table."""

import math
from dataclasses import astuple

import numpy as np
import yaml

from ins_aided.calibration.allan.analysis import SENSORS, UNITS, NoiseAnalysis
from ins_aided.calibration.allan.noise_model import NoiseTerms
from ins_aided.recordings.outputs import format_table
from ins_aided.settings import Settings
from ins_aided.settings.files import changed, parameter_file_text

_KALIBR_NAMES = {"gyro": "gyroscope", "accel": "accelerometer"}


def noise_files(analysis: NoiseAnalysis, imu_topic: str) -> dict[str, str]:
    tau_s = analysis.curves["gyro_x"].tau_s
    columns = {axis: (curve.deviation, "%.10g") for axis, curve in analysis.curves.items()}
    remarks = "".join(f"# {remark}\n" for remark in analysis.unsupported())
    return {
        "allan.csv": format_table({"tau": (tau_s, "%.10g"), **columns}),
        "fits.csv": _fits_text(analysis),
        "noise.yaml": f"# IMU noise from {analysis.log.duration_s:.0f} s at rest. Terms not set here keep their "
        f"defaults.\n{remarks}{_parameters_text(analysis)}",
        "imu.yaml": f"# For Kalibr. A random walk that the recording does not support is given as its upper limit.\n"
        f"{remarks}{_kalibr_text(analysis, imu_topic)}",
    }


def table_lines(analysis: NoiseAnalysis) -> list[str]:
    names = "".join(f"{name:>10}" for name in ("N", "B", "T_B (s)", "K"))
    lines = [f"{'':8}{'refined':>10}{'':32}{'read off':>10}", f"{'':8}{names}  {names}"]
    lines += [f"{axis:8}{_cells(fit.refined)}  {_cells(fit.read_off)}" for axis, fit in analysis.fits.items()]
    units = " and ".join(UNITS.values())
    return [*lines, f"In {units}: N per √Hz, K per √s. A dash marks a term that the axis's curve does not support."]


def _cells(terms: NoiseTerms) -> str:
    forms = (".3e", ".2e", ".1f", ".2e")
    cells = (format(v, form) if 0.0 < v < math.inf else "-" for v, form in zip(astuple(terms), forms, strict=True))
    return "".join(f"{cell:>10}" for cell in cells)


def _fits_text(analysis: NoiseAnalysis) -> str:
    lines = ["axis,method,N,B,T_B,K,misfit"]
    for axis, fit in analysis.fits.items():
        for method, terms in (("read_off", fit.read_off), ("refined", fit.refined)):
            numbers = (*astuple(terms), fit.misfit(terms))
            lines.append(",".join((axis, method, *(f"{n:.5g}" if n and np.isfinite(n) else "" for n in numbers))))
    return "\n".join(lines) + "\n"


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _parameters_text(analysis: NoiseAnalysis) -> str:
    values: dict[str, float] = {}
    for sensor in SENSORS:
        terms = analysis.terms_of(sensor)
        named = {
            "noise": terms.white,
            "bias_instability": terms.markov_sigma,
            "bias_time_s": terms.time_s,
            "bias_walk": terms.walk,
        }
        values |= {f"imu.{sensor}_{name}": _rounded(value) for name, value in named.items() if 0.0 < value < math.inf}
    changed(Settings(), values, "the nodes would refuse this noise; check imu.gyro_unit and imu.accel_unit")
    return parameter_file_text(values)


def _kalibr_text(analysis: NoiseAnalysis, imu_topic: str) -> str:
    values: dict[str, float | str] = {}
    for sensor in filter(analysis.fits_of, SENSORS):
        terms = analysis.terms_of(sensor)
        values[f"{_KALIBR_NAMES[sensor]}_noise_density"] = _rounded(terms.white)
        values[f"{_KALIBR_NAMES[sensor]}_random_walk"] = _rounded(terms.walk or analysis.walk_limit_of(sensor))
    values |= {"rostopic": imu_topic or "/imu/data_raw", "update_rate": _rounded(1.0 / analysis.log.period_s)}
    return yaml.safe_dump(values, sort_keys=False)
