"""numba is only a speed-up."""

import os
import subprocess
import sys

import numpy as np
import pytest
from simulated import BLOCK, SET_OFF, drive

from ins_aided import kernels
from ins_aided.recordings.drive_folder import write_drive
from ins_aided.simulation import Magnetometer, Wheel

pytest.importorskip("numba")
BRAKE = "import numpy, ins_aided.fusion.lookback as m; print(m.changes_since(-numpy.ones((1, 4)), 1.0)[0][0])"


def python(*words, **environment):
    return subprocess.run(
        [sys.executable, *words], env=os.environ | environment, check=True, capture_output=True, text=True
    )


def test_the_results_are_the_same_without_it(tmp_path):
    write_drive(tmp_path / "drive", drive([*SET_OFF, *BLOCK], wheel=Wheel(), magnetometer=Magnetometer()).recording)
    tracks = []
    for switch in "10":
        python("-m", "ins_aided", "run", tmp_path / "drive", "--out", tmp_path / switch, INS_AIDED_NUMBA=switch)
        tracks.append(np.genfromtxt(tmp_path / switch / "trajectory.csv", delimiter=",", skip_header=1))
    assert tracks[0][:, :13] == pytest.approx(tracks[1][:, :13], abs=2e-4, nan_ok=True)
    assert tracks[0][:, 13:] == pytest.approx(tracks[1][:, 13:], rel=2e-3, abs=1e-6)


def test_compiling_is_announced_once_and_cached_outside_the_package(tmp_path):
    first, second = (python("-c", BRAKE, INS_AIDED_NUMBA="1", NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first.stdout == second.stdout == "-1.0\n"
    assert first.stderr.count("compiling") == 1
    assert second.stderr == ""
    assert list(tmp_path.glob("ins_aided/*/*/*.nbi"))


def test_without_a_place_for_the_cache_it_says_so_and_works(tmp_path):
    (tmp_path / "file").touch()
    result = python("-c", BRAKE, INS_AIDED_NUMBA="1", NUMBA_CACHE_DIR=str(tmp_path / "file"))
    assert result.stdout == "-1.0\n"
    assert "NUMBA_CACHE_DIR" in result.stderr


def test_an_empty_cache_is_filled_only_once_the_work_pays_and_is_then_always_used(tmp_path):
    def is_compiled_after(*works_s):
        script = f"import ins_aided.kernels as k; [k.expect_work(s * k.COMPILING_S) for s in {works_s}]; {BRAKE}"
        done = python("-c", f"{script}; print(k.is_compiled(m.changes_since))", NUMBA_CACHE_DIR=str(tmp_path))
        return done.stdout == "-1.0\nTrue\n"

    assert [is_compiled_after(*works) for works in ((0.6,), (0.6, 0.6), ())] == [False, True, True]


def test_after_compiling_ahead_a_smoothed_run_with_all_sensors_is_compiled_throughout(tmp_path):
    assert str(kernels.cache_folder()) in python("-m", "ins_aided", "compile").stdout
    write_drive(tmp_path / "drive", drive([*SET_OFF, *BLOCK], wheel=Wheel(), magnetometer=Magnetometer()).recording)
    done = python("-m", "ins_aided", "run", tmp_path / "drive", "--out", tmp_path, "--smooth", INS_AIDED_NUMBA="1")
    assert "compiling" not in done.stderr
