"""Each atlas votes for its own label, as strongly as a nearby patch of it resembles the image."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from ...cores import side_by_side
from ...imaging.arrays import Array, Box, bounding_box, box_start, widened, within
from ...imaging.scan import fine_axes
from ...progress import Progress, Task
from .voters import GREY_STEP, Voters

_MOST_ATLASES = 8  # The most alike vote, so that a scan's time does not grow with the cases.
_TILE_VOXELS = 24_000  # Small enough for the processor's cache.
_TILES_AT_ONCE = 8  # Between two reports of progress.
_SEARCH = {2: 3.0, 3: 1.0}  # voxels: how far a patch may move, by the count of fine axes
_SOFTNESS = 0.45  # Of the best patch's distance.
_LEAST_DISTANCE = 0.01  # Grey variance per voxel: a perfect patch must not silence the rest.


def weigh_votes(atlases: Voters, image: Array, votes: Array) -> Task[None]:
    """Weigh plain `votes` (channel, ...) by likeness, in place, where they are in doubt."""
    spacing = atlases.template.mean.spacing
    fine = fine_axes(spacing)
    # A slice has few neighbours to try, so it can afford a wider search and patch.
    radius = fine * (1 if fine.sum() == 3 else 2)
    unsure = np.logical_or.reduce((votes > 0) & (votes < 0.999))
    doubtful = widened(unsure, radius)
    for channel in votes > 0.5:
        doubtful |= widened(channel, radius) & widened(~channel, radius)
    tiles = list(_tiles(doubtful, tuple(slice(0, side) for side in doubtful.shape)))

    def fill(tile: Box) -> None:
        mask = doubtful[tile]
        votes[(slice(None), *tile)][:, mask] = _tile_votes(
            atlases, image, tile, mask, radius, len(votes)
        )

    for start in range(0, len(tiles), _TILES_AT_ONCE):
        yield Progress(start / len(tiles), "Comparing with the training cases")
        side_by_side(fill, tiles[start : start + _TILES_AT_ONCE])


def _tiles(mask: Array, box: Box) -> Iterator[Box]:
    """Cover a mask with tight boxes."""
    tight = bounding_box(mask[box])
    if tight is None:
        return
    box = within(box, tight)
    if mask[box].size <= _TILE_VOXELS:
        yield box
        return
    axis = int(np.argmax(mask[box].shape))
    middle = (box[axis].start + box[axis].stop) // 2
    for half in (slice(box[axis].start, middle), slice(middle, box[axis].stop)):
        yield from _tiles(mask, (*box[:axis], half, *box[axis + 1 :]))


def _tile_votes(
    atlases: Voters, image: Array, tile: Box, mask: Array, radius: Array, channel_count: int
) -> Array:
    halo = 2 * radius
    target = _with_halo(image, tile, halo)
    strides = np.array([int(np.prod(target.shape[axis + 1 :])) for axis in range(target.ndim)])
    voxels = (np.argwhere(mask) + halo) @ strides
    # Flat rows of (voxel, atlas) turn every shift into one contiguous slice.
    greys = _with_halo(atlases.images, tile, halo).reshape(-1, target.size).T
    channels = _with_halo(atlases.channels, tile, halo).reshape(-1, target.size).T
    rows = target.reshape(-1, 1) / np.float32(GREY_STEP)
    misfits = ((greys[voxels] - rows[voxels]) ** 2).sum(axis=0)
    chosen = np.sort(np.argsort(misfits)[:_MOST_ATLASES])
    greys = np.ascontiguousarray(greys[:, chosen], np.float32)
    channels = np.ascontiguousarray(channels[:, chosen])
    reach = int(radius @ strides)
    rows = np.repeat(rows[reach:-reach], len(chosen), axis=1)

    moves = np.array(list(product(*(range(-r, r + 1) for r in radius))))
    shifts = moves[np.linalg.norm(moves, axis=1) <= _SEARCH[int((radius > 0).sum())]] @ strides
    distances = np.empty((len(shifts), len(voxels), len(chosen)), np.float32)
    for shift, distance in zip(shifts, distances, strict=True):
        squares = rows - greys[reach + shift : len(greys) - reach + shift]
        squares *= squares
        for stride in np.repeat(strides, radius):
            summed = squares[: -2 * stride] + squares[2 * stride :]
            summed += squares[stride:-stride]
            squares = summed
        squares.take(voxels - 2 * reach, axis=0, out=distance, mode="clip")

    best = distances.min(axis=0).min(axis=1, keepdims=True)
    floor = np.float32(_LEAST_DISTANCE / GREY_STEP**2 * 3.0 ** radius.sum())
    sharpness = np.repeat(-1 / (_SOFTNESS * (best + floor)), len(chosen), axis=1)
    totals = np.zeros((channel_count + 1, *sharpness.shape), np.float32)
    present = [c for c in range(1, channel_count + 1) if (channels == c).any()]
    for shift, distance in zip(shifts, distances, strict=True):
        weights = np.exp(np.maximum(distance * sharpness, -30))
        voted = channels.take(voxels + shift, axis=0)
        totals[0] += weights
        for channel in present:
            totals[channel] += weights * (voted == channel)
    sums = totals.sum(axis=2)
    shares: Array = sums[1:] / sums[0]
    return shares


def _with_halo(values: Array, tile: Box, halo: Array) -> Array:
    """Crop the last axes to a tile and its halo, repeating the border where it runs out."""
    sizes = values.shape[-len(tile) :]
    low = box_start(tile) - halo
    high = np.array([side.stop for side in tile]) + halo
    whole = (slice(None),) * (values.ndim - len(tile))
    crop = values[(*whole, *map(slice, np.maximum(low, 0), high))]
    pads = np.c_[np.maximum(-low, 0), np.maximum(high - sizes, 0)]
    return np.pad(crop, [(0, 0)] * len(whole) + pads.tolist(), mode="edge")
