"""Fixtures that every kind of test shares."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

from jointprior import train
from jointprior.cli import main
from jointprior.cli.workers import one_blas_thread
from jointprior.files import read_cases, write_image
from jointprior.phantoms import PHANTOM_STRUCTURES, phantom_case

# Property tests draw the same examples on every run.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session", autouse=True)
def _as_on_the_command_line():
    with one_blas_thread():
        yield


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


@pytest.fixture
def command(capfd):
    """Run the command line in this process, and return its status, stdout and stderr."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capfd.readouterr()

    return run


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """A folder of generated 2D scans: train/, test/ and prior.jprior. Tests must not change it."""
    folder = tmp_path_factory.mktemp("study")
    for part, seeds in [("train", range(4)), ("test", range(10, 14))]:
        for seed in seeds:
            case, name = phantom_case(seed, ndim=2), f"case{seed}.nii.gz"
            write_image(folder / part / "images" / name, case.image)
            write_image(folder / part / "labels" / name, case.labels)
    prior = train(read_cases(folder / "train"), PHANTOM_STRUCTURES, effort="quick")
    prior.save(folder / "prior.jprior")
    return folder
