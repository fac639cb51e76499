"""Each force is the derivative of its energy: move a surface a little, and compare."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import ball, grid_of, started, state_of

from jointprior import Corrections, Volume, train
from jointprior.learning.perceptron import Network, backpropagate
from jointprior.levelset.contour import Contour
from jointprior.phantoms import centre_seeds, ellipses_case
from jointprior.terms.area import AREA_WEIGHT, Area
from jointprior.terms.competition import COMPETITION, Competition, GreyCompetition
from jointprior.terms.region import IMAGE_WEIGHT, Region
from jointprior.terms.repulsion import REPULSION, Repulsion
from jointprior.terms.smoothness import SMOOTHNESS, Smoothness


def slopes(term, state, field, step=0.25):
    """Return the energy's change as the first contour grows: measured, and from the force."""
    grid = state.grid
    energies = []
    for move in (step, -step, 0):
        state.contours[0] = Contour(grid, field - move * grid.unit)
        energies.append(term.energy(state))
    at = state.contours[0].stencil(state.contours[0].front)
    predicted = at.areas @ term.force(state, 0, at) * grid.unit / grid.cell
    return (energies[0] - energies[1]) / (2 * step), predicted


@pytest.mark.parametrize("spacing", [(1, 1), (1, 1, 1), (0.7, 0.7, 1.4)])
def test_curvature_is_the_derivative_of_area(spacing):
    grid = grid_of(34, spacing)
    field = ball(grid, 16.3, 10.2)
    measured, predicted = slopes(Smoothness(), state_of(grid, [field], [SMOOTHNESS]), field, 1)
    assert measured == pytest.approx(predicted, rel=0.06)


def test_the_area_term_costs_its_weight_for_each_voxel():
    grid = grid_of(34, (1, 1))
    field = ball(grid, 16.3, 10.2)
    state = state_of(grid, [field], [AREA_WEIGHT], area_weight=0.5)
    assert Area().energy(state) == pytest.approx(0.5 * np.pi * 10.2**2, rel=0.02)
    measured, predicted = slopes(Area(), state, field)
    assert measured == pytest.approx(predicted, rel=0.03)


@pytest.mark.parametrize("name", ["repulsion", "competition", "grey competition"])
def test_the_neighbour_forces_are_derivatives_of_their_overlap(name):
    grid = grid_of(70, (0.25, 0.25))
    fields = [ball(grid, (28.1, 35), 16), ball(grid, (42.3, 35), 16)]
    state = state_of(grid, fields, [REPULSION, COMPETITION, IMAGE_WEIGHT])
    region = Region((np.minimum(*fields) < 1).astype(np.float32), pooled=True, exclusive=True)
    region.update(state)
    rivalry = {"competition": Competition, "grey competition": GreyCompetition}
    term = rivalry[name](region) if name in rivalry else Repulsion()
    term.update(state)
    measured, predicted = slopes(term, state, fields[0], 1)
    assert predicted > 0
    assert measured == pytest.approx(predicted, rel=0.05)


@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("chan-vese", "region"),
        ("shape", "region"),
        ("shape", "shape"),
        ("joint", "region"),
        ("joint", "shape-intensity"),
        ("interaction", "attraction"),
        ("auto", "appearance"),
        ("auto", "corrections"),
        ("adaptive", "mixture"),
        ("atlas-mixture", "mixture"),
    ],
)
def test_a_methods_force_is_the_derivative_of_its_energy(prior, unseen, method, name):
    erased = Volume(unseen.labels.voxels == 1, unseen.labels.voxel_to_ras)
    corrections = Corrections(exclude=erased) if name == "corrections" else None
    run = started(unseen.image, prior, method=method, corrections=corrections)
    state = run._stage.evolution.state
    term = next(each for each in run._stage.evolution.terms if each.name == name)
    inside = run._stage.window.labels_from(unseen.labels) == 1
    field = ball(state.grid, np.argwhere(inside).mean(axis=0) * state.grid.spacing, 3.1)
    measured, predicted = slopes(term, state, field, 0.5)
    assert abs(predicted) > 3
    assert measured == pytest.approx(predicted, rel=0.08)


@pytest.mark.parametrize(("silent", "waves"), [("position_weight", 2), ("neighbor_weight", 1)])
def test_the_neighbour_distance_force_is_the_derivative_of_its_energy(silent, waves):
    prior = train([replace(ellipses_case(seed), image=None) for seed in range(12)])
    case = ellipses_case(30)
    options = {"seeds": centre_seeds(case.labels), "settings": {silent: 0}}
    run = started(case.image, prior, method="neighbor-distance", **options)
    state, term = run._stage.evolution.state, run._stage.evolution.terms[1]
    # Equation 7 pushes the structure that the normals hit, and not the one that they start from.
    pairs = tuple(pair for pair in term._neighbors.pairs if pair.target == 1)
    term._neighbors = replace(term._neighbors, pairs=pairs)
    shape, voxels = term._shapes[1], np.arange(state.grid.size)
    mean = shape.at(voxels)[0].reshape(state.grid.shape)
    # The pose stretches the mean's distances, and a change must move the surface by its own size.
    mean = mean / np.hypot(*np.gradient(mean))[np.abs(mean) < 1].mean()
    # Two waves keep the centroid and the size, as the similarity transform is held in a step.
    # One wave moves the centroid.
    angles = np.arctan2(*(shape.in_model(voxels) - shape._center)[::-1])
    change = np.cos(waves * angles).reshape(mean.shape) * state.grid.unit

    def energy_and_slope(amount):
        state.contours[1] = Contour(state.grid, mean - amount * change)
        for _ in range(8):
            term.update(state)
        at = state.contours[1].stencil(state.contours[1].front)
        work = at.areas @ (term.force(state, 1, at) * change.take(at.voxels))
        return term.energy(state), work / state.grid.cell

    for amounts in ([0.5, 1.5, 2.5], [-2.5, -1.5, -0.5]):
        energies, forces = np.transpose([energy_and_slope(amount) for amount in amounts])
        simpson = forces @ [1, 4, 1] / 6
        assert abs(simpson) > 1
        assert (energies[2] - energies[0]) / 2 == pytest.approx(simpson, rel=0.08)


def test_of_two_contours_on_a_voxel_the_one_that_fits_its_grey_worse_retreats():
    grid = grid_of(70, (1, 1))
    fields = [ball(grid, (27, 35), 14), ball(grid, (43, 35), 14)]
    grey = np.where(fields[0] < 0, 1.0, np.where(fields[1] < 0, 0.85, 0)).astype(np.float32)
    state = state_of(grid, fields, [COMPETITION, IMAGE_WEIGHT])
    region = Region(grey, pooled=True, exclusive=True)
    region.update(state)
    shared = np.flatnonzero(np.maximum(*fields) < -1)
    forces = []
    for index, contour in enumerate(state.contours):
        at = contour.stencil(shared)
        alone = region.force(state, index, at)
        assert (alone < -1).all()
        forces.append(alone + GreyCompetition(region).force(state, index, at))
    assert forces[0] == pytest.approx(0, abs=1e-4)
    assert (forces[1] > 1).all()


def test_backpropagation_is_the_derivative_of_the_cross_entropy():
    random = np.random.default_rng(0)
    shapes = [(5, 7), (7, 3)], [(7,), (3,)]
    network, slope = (
        Network(*(tuple(random.normal(size=s) for s in part) for part in shapes)) for _ in range(2)
    )
    features, classes = random.normal(size=(20, 5)) / 3, random.integers(3, size=20)
    backpropagate(network, features, classes, slope)

    def loss(change):
        network.weights[0][2, 3] += change
        value = -np.log(network.probabilities(features)[range(20), classes]).mean()
        network.weights[0][2, 3] -= change
        return value

    assert (loss(1e-6) - loss(-1e-6)) / 2e-6 == pytest.approx(slope.weights[0][2, 3], rel=1e-4)
