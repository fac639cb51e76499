"""Small level sets and runs with known answers."""

import numpy as np

from jointprior import finish, start_steps
from jointprior.imaging.grid import Grid
from jointprior.levelset.contour import Contour
from jointprior.levelset.evolution import BALANCE, MAX_STEPS, TOLERANCE
from jointprior.levelset.term import State
from jointprior.settings import Settings
from jointprior.validation.metrics import compare


def grid_of(extent, spacing):
    spacing = np.array(spacing, float)
    return Grid(tuple((extent / spacing).astype(int)), spacing)


def ball(grid, center, radius):
    """Return the exact signed distance to a sphere."""
    points = np.indices(grid.shape).reshape(grid.ndim, -1).T * grid.spacing
    return (np.linalg.norm(points - center, axis=1) - radius).reshape(grid.shape)


def state_of(grid, fields, parameters=(), **values):
    settings = Settings([BALANCE, TOLERANCE, MAX_STEPS, *parameters], values)
    contours = [Contour(grid, field) for field in fields]
    return State(grid, contours, tuple(range(1, len(fields) + 1)), settings)


def radii(contour, center):
    points = contour.stencil(contour.front).surface_points().T * contour.grid.spacing
    return np.linalg.norm(points - center, axis=1)


def started(image, prior=None, **options):
    return finish(start_steps(image, prior, **options))


def settled(run):
    while not run.done:
        run.step()
    return run


def dice(labels, case, wanted=(1, 2, 3)):
    return np.array([compare(labels, case.labels, label).dice for label in wanted])


def distances(labels, case, wanted=(1, 2)):
    return np.array([compare(labels, case.labels, label).mean_distance for label in wanted])
