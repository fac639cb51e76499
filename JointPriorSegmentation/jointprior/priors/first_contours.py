"""Where the contours of `auto` start, and which structures are not there at all."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..cores import side_by_side
from ..imaging.arrays import Array, Box, grown
from ..imaging.distance import near_distance
from ..imaging.interpolation import nearest
from ..imaging.scan import Window
from ..levelset.contour import Contour
from ..registration.affine import scale_of
from .hints import Hints
from .networks.belief import POSSIBLE, Belief
from .networks.hypotheses import ASTRAY
from .reading import Reading, Wishes

_ABSENT = 0.12  # Of the mean shape's volume: with less, a structure is not there.
_FAINT = 0.3  # The same: it gets a contour, but if that vanishes it was not there either.
_SURE = 0.85  # What is believed this firmly is inside from the start.
_SLACK = 2.0  # voxels: how far a start may lie from what is believed.
_LEAST_PIECE = 0.003  # Of a structure that comes in pieces.
_LARGE_PIECE = 0.1  # Of the worthiest one.
_PLAUSIBLE = 2.0  # The training shapes' deviations, between a piece and the mean shape.
_PIECE_POINTS = 200
_BAND = 1.55  # voxels around a surface, of which a run will want to know
_SHARED_VOXELS = 300_000  # From these on, a second core is worth waking.


class First(NamedTuple):
    contours: list[Contour]
    absent: list[int]
    """Indices of the structures of which little or nothing was seen."""


class _Believed(NamedTuple):
    """What the opinions say of the window's voxels, and of each structure."""

    owners: Array
    sure: Array
    boxes: list[Box | None]
    sizes: Array
    """As shares of the mean shapes' volumes."""


def first_contours(reading: Reading, hints: Hints, wishes: Wishes) -> First:
    """Start from each mean shape, brought near enough to the opinions to flow to them."""
    window, shapes = reading.placement.window, reading.shapes
    believed = _believed(reading)
    free = set(range(len(shapes))) - wishes.moves.keys()
    sizes = {k: believed.sizes[k] for k in free - hints.inside.keys()} if believed else {}
    absent = sorted(index for index, size in sizes.items() if size < _FAINT)
    visited = np.zeros(window.grid.shape, bool)

    def start(index: int) -> Contour:
        if sizes.get(index, 1) < _ABSENT:
            return _empty(window)
        if believed and index in free and believed.boxes[index]:
            return _brought_near(reading, index, believed, hints.inside.get(index), visited)
        return shapes[index].contour()

    contours = side_by_side(start, range(len(shapes)), window.grid.size > _SHARED_VOXELS)
    if reading.opinions is not None:
        reading.opinions.foresee(np.flatnonzero(visited))
    if wishes.given is not None:
        given = labels_on(window, wishes.given, wishes.given.labels)
        for index in np.unique(given[given > 0]).astype(int) - 1:
            if wishes.move is None and index not in wishes.moves:
                contours[index] = Contour(
                    window.grid, (0.5 - (given == index + 1)) * window.grid.unit
                )
                absent = [each for each in absent if each != index]
    return First(contours, absent)


def _believed(reading: Reading) -> _Believed | None:
    if not reading.views or reading.opinions is None:
        return None
    placement, view = reading.placement, reading.views[0]
    window = placement.window
    voxels = np.flatnonzero(labels_on(window, view, view.values[..., 0] < POSSIBLE))
    shares = reading.opinions.probabilities(voxels)
    owners, sure = np.zeros(window.grid.shape, np.uint8), np.zeros(window.grid.shape, bool)
    owners.put(voxels, reading.opinions.winners(voxels))
    sure.put(voxels, (shares > _SURE) @ np.ones(shares.shape[1], np.float32) > 0)
    volumes = np.ones(voxels.size, np.float32) @ reading.opinions.members["refiner"][voxels]
    usual = placement.model.mean_volumes * scale_of(placement.pose) ** window.grid.ndim
    boxes = ndimage.find_objects(owners, len(reading.shapes))
    return _Believed(owners, sure, boxes, volumes[1:] * window.grid.cell / usual)


def labels_on(window: Window, belief: Belief, labels: Array) -> Array:
    """Return an array from a belief's lattice on a window's, by the nearest voxel."""
    matrix = np.linalg.solve(belief.to_scan, window.image.matrix)
    return nearest(labels.astype(np.uint8), matrix, window.grid.shape)


def _empty(window: Window) -> Contour:
    return Contour(window.grid, np.ones(window.grid.shape, np.float32))


def _brought_near(
    reading: Reading, index: int, believed: _Believed, points: Array | None, visited: Array
) -> Contour:
    """Return a structure's start, and mark in `visited` the voxels that it will flow over."""
    grid, shape = reading.placement.window.grid, reading.shapes[index]
    box = grown(believed.boxes[index] or shape.box, _SLACK + 2, grid.shape)
    marks = None if points is None else reading.placement.image.cropped(box).index(points)
    in_pieces, voxels = reading.placement.model.record.in_pieces[index], grid.indices[box]

    def is_plausible(piece: Array) -> bool:
        mean, spread, _ = shape.at(voxels[piece][:: piece.sum() // _PIECE_POINTS + 1])
        return bool(np.median(mean / spread) * shape.model.firmness < _PLAUSIBLE)

    mean = shape.mean_in(box)
    mask = _kept(believed.owners[box] == index + 1, mean < 0, in_pieces, marks, is_plausible)
    slack = _SLACK * grid.unit
    distance = near_distance(mask, grid.spacing, slack + 1.5 * grid.spacing.max())
    field = np.clip(mean, distance - slack, distance + slack)
    # A thin part far from the mean shape would vanish in the slack, and never grow back.
    held = mask & (believed.sure[box] | (mean > slack))
    field = np.where(held, np.minimum(field, -0.5 * grid.unit), field)

    outer, inner = np.minimum(field, distance), np.maximum(field, distance)
    gap = np.maximum(outer, -inner) - (grid.spacing.max() - grid.unit) / 2
    visited[box][gap < _BAND * grid.unit] = True
    shape.foresee(voxels[gap < _BAND * grid.unit])
    return Contour(grid, field, box)


def _kept(
    believed: Array,
    expected: Array,
    in_pieces: bool,
    marks: Array | None,
    is_plausible: Callable[[Array], bool],
) -> Array:
    """Keep the worthiest piece or the marked ones, or all if the training cases had several.

    A thin structure is often seen with a gap, so a large piece stays if its place is plausible.
    """
    pieces, count = ndimage.label(believed, np.ones((3,) * believed.ndim))
    worth = np.bincount(pieces[believed], ASTRAY + expected[believed])
    keep = worth >= (_LEAST_PIECE if in_pieces else 1) * worth.max()
    if marks is not None and count > 1:
        hit = ndimage.map_coordinates(pieces, marks, order=0)
        if hit.any():
            keep &= in_pieces
            keep[hit[hit > 0]] = True
    for number in np.flatnonzero(~keep & (worth > _LARGE_PIECE * worth.max())):
        keep[number] = is_plausible(pieces == number)
    kept: Array = keep[pieces]
    return kept
