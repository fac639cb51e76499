"""Where the contours of `auto` start, and which structures are not there at all."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..imaging.arrays import Array, bounding_box, grown
from ..imaging.distance import signed_distance
from ..imaging.scan import Window
from ..levelset.contour import Contour
from ..registration.affine import scale_of
from .hints import Hints
from .networks.belief import POSSIBLE, Belief
from .networks.hypotheses import ASTRAY
from .reading import Reading, Wishes

_ABSENT = 0.12  # Of the mean shape's volume: with less, a structure is not there.
_SURE = 0.85  # What is believed this firmly is inside from the start.
_SLACK = 2.0  # voxels: how far a start may lie from what is believed.
_LEAST_PIECE = 0.003  # Of a structure that comes in pieces.
_LARGE_PIECE = 0.1  # Of the worthiest one.
_PLAUSIBLE = 2.0  # The training shapes' deviations, between a piece and the mean shape.
_PIECE_POINTS = 200


class First(NamedTuple):
    contours: list[Contour]
    absent: list[int]
    """Indices of the structures."""


def first_contours(reading: Reading, hints: Hints, wishes: Wishes) -> First:
    """Start from each mean shape, brought near enough to the opinions to flow to them."""
    window, shapes = reading.placement.window, reading.shapes
    contours = [shape.contour() for shape in shapes]
    absent = []
    if reading.views and reading.opinions is not None:
        possible = labels_on(window, reading.views[0], reading.views[0].values[..., 0] < POSSIBLE)
        voxels = np.flatnonzero(possible)
        shares = reading.opinions.probabilities(voxels)
        believed, sure = np.zeros((2, *window.grid.shape), np.uint8)
        believed.put(voxels, reading.opinions.winners(voxels))
        sure.put(voxels, believed.take(voxels) * (shares.max(axis=1, initial=0) > _SURE))
        volumes = reading.opinions.members["refiner"][voxels].sum(axis=0)[1:] * window.grid.cell
        usual = (
            reading.placement.model.mean_volumes
            * scale_of(reading.placement.pose) ** window.grid.ndim
        )
        for index in set(range(len(shapes))) - wishes.moves.keys():
            if volumes[index] < _ABSENT * usual[index] and index not in hints.inside:
                absent.append(index)
                contours[index] = _empty(window)
            else:
                masks = believed == index + 1, sure == index + 1
                _bring_near(contours[index], reading, index, *masks, hints.inside.get(index))
    if wishes.given is not None:
        given = labels_on(window, wishes.given, wishes.given.labels)
        for index in np.unique(given[given > 0]).astype(int) - 1:
            if wishes.move is None and index not in wishes.moves:
                contours[index] = Contour(
                    window.grid, (0.5 - (given == index + 1)) * window.grid.unit
                )
                absent = [each for each in absent if each != index]
    return First(contours, absent)


def labels_on(window: Window, belief: Belief, labels: Array) -> Array:
    """Return an array from a belief's lattice on a window's, by the nearest voxel."""
    matrix = np.linalg.solve(belief.to_scan, window.image.matrix)
    moved: Array = ndimage.affine_transform(
        labels.astype(np.uint8),
        matrix,
        output_shape=window.grid.shape,
        order=0,
        mode="grid-constant",
    )
    return moved


def _empty(window: Window) -> Contour:
    return Contour(window.grid, np.ones(window.grid.shape, np.float32))


def _bring_near(
    contour: Contour,
    reading: Reading,
    index: int,
    believed: Array,
    sure: Array,
    points: Array | None,
) -> None:
    grid, image = contour.grid, reading.placement.image
    tight = bounding_box(believed)
    if tight is None:
        return
    box = grown(tight, _SLACK + 2, grid.shape)
    marks = None if points is None else image.cropped(box).index(points)
    in_pieces = reading.placement.model.record.in_pieces[index]

    def is_plausible(piece: Array) -> bool:
        voxels = grid.indices[box][piece]
        shape = reading.shapes[index]
        mean, spread, _ = shape.at(voxels[:: voxels.size // _PIECE_POINTS + 1])
        return bool(np.median(mean / spread) * shape.model.firmness < _PLAUSIBLE)

    mask = _kept(believed[box], contour.map[box] < 0, in_pieces, marks, is_plausible)
    distance = signed_distance(mask, grid.spacing)
    slack = _SLACK * grid.unit
    field = np.clip(contour.map[box], distance - slack, distance + slack)
    # A thin part far from the mean shape would vanish in the slack, and never grow back.
    held = mask & (sure[box] | (contour.map[box] > slack))
    contour.reset(np.where(held, np.minimum(field, -0.5 * grid.unit), field), box)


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
