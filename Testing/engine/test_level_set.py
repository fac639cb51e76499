"""The narrow band and the evolution against known answers."""

import numpy as np
import pytest
from scenes import ball, grid_of, radii, state_of

from jointprior.imaging.distance import signed_distance
from jointprior.levelset.contour import Contour
from jointprior.levelset.evolution import Evolution
from jointprior.levelset.term import Term
from jointprior.terms.smoothness import SMOOTHNESS, Smoothness

SPACINGS = [(1, 1), (0.5, 1.5), (1, 1, 1), (0.8, 0.8, 2)]


class Field(Term):
    name = "field"

    def __init__(self, values):
        self.values = values.astype(np.float32)

    def force(self, state, index, at):
        return self.values.take(at.voxels)


def converge(evolution):
    while not evolution.done:
        evolution.step()
    return evolution


@pytest.mark.parametrize("spacing", SPACINGS)
def test_a_sphere_shrinks_under_curvature_at_the_known_rate(spacing):
    grid = grid_of(36, spacing)
    state = state_of(grid, [ball(grid, 17.3, 12)], [SMOOTHNESS], smoothness=1, tolerance=0.001)
    evolution = Evolution(state, [Smoothness()])
    rate = 2 * (grid.ndim - 1) * grid.unit**2  # r^2 falls linearly.
    while 12**2 - rate * evolution.time > 9**2:
        evolution.step()
    found = radii(state.contours[0], 17.3)
    assert found.mean() == pytest.approx(9, abs=0.15)
    assert found.std() < 0.1


@pytest.mark.parametrize("spacing", SPACINGS)
def test_the_band_holds_distances_and_the_front_the_area(spacing):
    grid = grid_of(36, spacing)
    exact = ball(grid, 17.3, 11)
    contour = Contour(grid, 3.7 * exact.clip(-2.1, 2.1) / 4)
    band = np.abs(contour.map) < grid.far
    assert np.abs(contour.map - exact)[band].mean() < 0.06
    area = 2 * np.pi * 11 if grid.ndim == 2 else 4 * np.pi * 11**2
    assert contour.stencil(contour.front).areas.sum() == pytest.approx(area, rel=0.02)


def test_distances_from_a_mask_are_millimetres_to_the_voxels_faces():
    mask = np.zeros((9, 9, 5), bool)
    mask[2:7, 2:7, 1:4] = True
    distance = signed_distance(mask, np.array([1.0, 2.0, 10.0]))
    assert distance[[0, 4, 4, 4, 0], [4, 0, 4, 4, 0], [2, 2, 0, 2, 2]] == pytest.approx(
        [1.5, 3, 5, -2.5, np.hypot(1.5, 3)]
    )


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize("steepness", [1, 200])
def test_a_contour_comes_to_rest_between_voxels_however_steep_the_force(spacing, steepness):
    grid = grid_of(30, spacing)
    state = state_of(grid, [ball(grid, 13, 4)], tolerance=0.005)
    evolution = converge(Evolution(state, [Field(steepness * ball(grid, 14.6, 8.37))]))
    assert evolution.converged
    assert np.abs(radii(state.contours[0], 14.6) - 8.37).mean() < 0.06


def test_a_contour_splits_meets_the_border_and_can_vanish():
    grid = grid_of(40, (1, 1))
    target = np.minimum(ball(grid, (0, 20), 8.2), ball(grid, (28, 20), 6.2))
    state = state_of(grid, [ball(grid, (16, 20), 14)])
    converge(Evolution(state, [Field(target)]))
    assert np.array_equal(state.contours[0].map < 0, target < 0)
    assert converge(Evolution(state, [Field(np.ones(grid.shape))])).converged
    assert state.contours[0].inside().size == 0
