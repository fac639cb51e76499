"""Fixtures that every kind of test shares."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def root():
    """The checkout."""
    return ROOT


@pytest.fixture(scope="session")
def data():
    """The folder of public scans. Tests that ask for it skip where it is absent."""
    folder = Path(os.environ.get("JOINTPRIOR_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"No data at {folder}. Set JOINTPRIOR_DATA to run the tests on real scans.")
    return folder
