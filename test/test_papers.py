"""The papers' findings, by the code that benchmarks/papers.py runs."""

import importlib
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[1] / "benchmarks")
    return importlib.import_module


def test_both_aids_cut_the_unaided_error_fivefold(benchmark_module):
    paper = benchmark_module("aids_paper")
    alone_m, both_m = (paper.horizontal_errors_m(0, paper.AIDS[name], {}) for name in ("INS alone", "both"))
    assert np.linalg.norm(both_m[0]) == pytest.approx(4.47, abs=0.05)
    assert paper.rms_m(alone_m) > 5 * paper.rms_m(both_m)


def test_the_along_track_filter_follows_a_real_drive_closer_with_the_smaller_variance(benchmark_module, drives):
    paper = benchmark_module("along_track_paper")
    loose_m, tight_m = (np.sqrt(np.mean(paper.run(drives / paper.DRIVE, r)[1] ** 2)) for r in (180.0, 14.0))
    assert tight_m < loose_m < np.sqrt(180.0)
