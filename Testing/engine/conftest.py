"""Priors that the engine's tests share."""

from dataclasses import replace

import pytest

from jointprior import train
from jointprior.phantoms import PHANTOM_STRUCTURES, phantom_case


@pytest.fixture(scope="session")
def slices():
    return [phantom_case(seed, ndim=2) for seed in range(8)]


@pytest.fixture(scope="session")
def prior(slices):
    return train(slices, PHANTOM_STRUCTURES, effort="quick")


@pytest.fixture(scope="session")
def shape_only(slices):
    return train([replace(case, image=None) for case in slices], PHANTOM_STRUCTURES)


@pytest.fixture(scope="session")
def unseen():
    return phantom_case(100, ndim=2)
