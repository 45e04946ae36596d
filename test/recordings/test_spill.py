"""Long recordings and trajectories wait in a temporary file, and nothing depends on that."""

import multiprocessing
import pickle
import resource
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from simulated import BLOCK, SET_OFF, drive

from ins_aided.cli.main import main
from ins_aided.recordings import spill
from ins_aided.recordings.drive_folder import write_drive

NUMBERS = np.random.default_rng(0).normal(size=(50, 700))


@pytest.fixture
def small_memory(monkeypatch):
    monkeypatch.setattr(spill, "_MOST_IN_MEMORY", 1000)


def filled():
    store = spill.Spill()
    for row in NUMBERS:
        store.extend(row[:400])
        store.extend(row[400:].tolist())
    return store


def test_numbers_come_back_and_changes_outlast_giving_the_memory_back(small_memory):
    table = filled().numbers().reshape(NUMBERS.shape)
    table[:, 3] *= 2.0
    parts = [table[rows, 2:4].copy() for rows in spill.in_parts(table[:, 2:4], 7)]
    assert np.array_equal(np.vstack(parts), NUMBERS[:, 2:4] * (1.0, 2.0))
    assert np.array_equal(pickle.loads(pickle.dumps(filled())).numbers(), NUMBERS.ravel())


def test_a_forked_worker_s_changes_stay_its_own(small_memory):
    numbers = filled().numbers()
    worker = multiprocessing.get_context("fork").Process(target=numbers.fill, args=(0.0,))
    worker.start()
    worker.join()
    assert (worker.exitcode, numbers.tobytes()) == (0, NUMBERS.tobytes())


def test_a_file_that_the_user_has_mapped_keeps_its_changes(tmp_path):
    np.save(tmp_path / "own.npy", NUMBERS)
    own = np.load(tmp_path / "own.npy", mmap_mode="c")
    own += 1.0
    assert np.array_equal(np.vstack([own[rows].copy() for rows in spill.in_parts(own, 7)]), NUMBERS + 1.0)


def test_without_a_temporary_folder_they_stay_in_memory(small_memory, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert np.array_equal(filled().numbers(), NUMBERS.ravel())


def test_a_disk_that_fills_up_loses_none(small_memory):
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (NUMBERS.nbytes // 2 + 3, limits[1]))
    try:
        numbers = filled().numbers()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert np.array_equal(numbers, NUMBERS.ravel())


@pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's count of resident pages")
def test_going_through_a_long_one_leaves_little_of_it_in_memory():
    if subprocess.check_output(["stat", "-f", "-c", "%T", tempfile.gettempdir()], text=True).strip() == "tmpfs":
        pytest.skip("the temporary folder is itself in memory")

    def mapped_bytes():
        return int(Path("/proc/self/statm").read_text().split()[2]) * resource.getpagesize()

    numbers, before = spill.Spill(np.ones(5_000_000)).numbers(), mapped_bytes()
    assert sum(numbers[rows].sum() for rows in spill.in_parts(numbers, 100_000)) == len(numbers)
    assert mapped_bytes() - before < 0.2 * numbers.nbytes
    assert numbers.sum() == len(numbers)
    assert mapped_bytes() - before > 0.8 * numbers.nbytes


def test_a_run_writes_the_same_files(tmp_path, request):
    write_drive(tmp_path / "drive", drive([*SET_OFF, *BLOCK]).recording)
    words = ["run", str(tmp_path / "drive"), "--smooth", "--export", "tum", "--out"]
    assert main([*words, str(tmp_path / "in_memory")]) == 0
    request.getfixturevalue("small_memory")
    assert main([*words, str(tmp_path / "spilled")]) == 0
    for file in (tmp_path / "in_memory").iterdir():
        assert file.read_bytes() == (tmp_path / "spilled" / file.name).read_bytes()
