"""The two neighbour methods on the scenes of their papers."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import distances, settled, started

from jointprior import JointPriorError, Seeds, finish, segment, train, train_steps
from jointprior.phantoms import PHANTOM_STRUCTURES, arrow_case, centre_seeds, ellipses_case


def shapes_of(scene):
    return train([replace(scene(seed), image=None) for seed in range(12)])


@pytest.fixture(scope="module")
def arrows():
    return shapes_of(arrow_case)


def run_on(case, prior, method, **settings):
    seeds = centre_seeds(case.labels)
    return settled(started(case.image, prior, method=method, seeds=seeds, settings=settings))


def test_the_arrow_merges_then_leaks_then_parts(arrows):
    case = arrow_case(30)
    assert run_on(case, None, "chan-vese").overlap() > 0.4
    assert run_on(case, arrows, "shape").overlap() > 0.05
    for from_seeds in (0, 1):
        run = run_on(case, arrows, "interaction", from_seeds=from_seeds)
        assert distances(run.labels(), case).max() < 0.5
        assert run.overlap() < 0.005
        assert run.contacts()[1, 2] == pytest.approx(26, rel=0.3)


def test_without_repulsion_and_competition_the_arrow_overlaps(arrows):
    off = {"repulsion": 0, "competition": 0, "estimate_repulsion": 0}
    assert run_on(arrow_case(30), arrows, "interaction", **off).overlap() > 0.01


def test_the_neighbour_term_keeps_an_ellipse_out_of_a_patch_of_its_own_grey():
    prior = shapes_of(ellipses_case)
    plain = ellipses_case(30)
    assert distances(run_on(plain, prior, "neighbor-distance").labels(), plain).max() < 0.5
    case = ellipses_case(30, patch=True)
    errors = [
        distances(run_on(case, prior, "neighbor-distance", **settings).labels(), case)[1]
        for settings in ({}, {"neighbor_weight": 0, "position_weight": 0})
    ]
    assert errors[0] < 0.7 * errors[1]


@pytest.mark.parametrize("method", ["interaction", "neighbor-distance"])
def test_the_order_of_the_structures_changes_nothing(slices, unseen, method):
    orders = PHANTOM_STRUCTURES, PHANTOM_STRUCTURES[::-1]
    priors = [finish(train_steps(slices, order, appearance=False)) for order in orders]
    assert np.array_equal(*(segment(unseen.image, p, method=method).labels.voxels for p in priors))


def test_neighbour_statistics_lie_on_the_mean_surface(prior):
    points, mean, spread = prior.neighbor_statistics()[1, 2]
    surface, _ = prior.mode(1, 0, 0)
    index = np.rint(np.c_[points, np.ones(len(points))] @ np.linalg.inv(surface.voxel_to_ras).T)
    assert np.abs(surface.voxels[tuple(index[:, :3].astype(int).T)]).max() < 0.6
    assert mean.min() < 0 < mean.max()
    assert (spread > 0).all()


def test_one_structure_or_a_missing_seed_is_named(arrows, slices, unseen):
    lone = finish(train_steps(slices[:3], [1], appearance=False))
    with pytest.raises(JointPriorError, match="has one structure"):
        segment(unseen.image, lone, method="interaction")
    with pytest.raises(JointPriorError, match="no seed for Structure 2"):
        segment(arrow_case(0).image, arrows, method="interaction", seeds=Seeds({1: [[70, 64, 0]]}))
