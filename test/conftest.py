"""Fixtures that every test may use."""

import os
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("INS_AIDED_DATA", CHECKOUT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the real recordings are not in {folder}; set INS_AIDED_DATA")
    return folder


@pytest.fixture(scope="session")
def drives(data):
    return data / "drives"
