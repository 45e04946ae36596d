"""Compile the maths ahead, so that every later run is several times as fast."""

import argparse
import os

from ins_aided import kernels
from ins_aided.errors import InputError
from ins_aided.evaluation.offline import navigate
from ins_aided.fusion.lookback import changes_since
from ins_aided.settings import Settings
from ins_aided.simulation import Gnss, Leg, Magnetometer, Scenario, Wheel, simulate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def execute(arguments: argparse.Namespace) -> None:
    if os.environ.get("INS_AIDED_NUMBA") == "0":
        raise InputError("INS_AIDED_NUMBA is 0, which turns compiling off; unset it")
    if kernels.cache_folder() and not kernels.can_cache():
        raise InputError(f"{kernels.cache_folder()}: cannot be written; set NUMBA_CACHE_DIR to a folder that can")
    kernels.start_compiling()
    # A drive that reaches every kernel: all sensors, a stop after moving, and rows between the filter's steps.
    legs = [Leg(5), Leg(6, 10), Leg(7, 6, 90), Leg(5, 0), Leg(4)]
    scenario = Scenario(legs, gnss=Gnss(velocity_noise_m_s=0.05), wheel=Wheel(), magnetometer=Magnetometer())
    navigate(simulate(scenario).recording, Settings(), rate_hz=0.0)
    if not kernels.is_compiled(changes_since):
        raise InputError("compiling needs the numba and scipy libraries: pip install numba scipy")
    print(f"The maths is compiled, and kept in {kernels.cache_folder()}")
