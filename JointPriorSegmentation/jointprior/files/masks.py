"""Structures that come one by one, and may overlap, flattened into one labelmap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..imaging.arrays import Array, Box, affine, bounding_box, corners, transform
from ..imaging.volume import Volume, resampled
from ..inputs import Structure
from .limits import check_claim
from .paths import listing

_NOTABLE_LOSS = 0.02
"""Of a structure's voxels. Neighbours that were outlined separately share a few at their border."""


@dataclass(frozen=True, eq=False)
class Mask:
    """A structure's voxels within their box, so that a hundred of them fit in memory."""

    box: Box
    voxels: Array

    @classmethod
    def of(cls, voxels: Array) -> Mask:
        box = bounding_box(voxels) or (slice(0, 0),) * 3
        return cls(box, voxels[box] != 0)

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.voxels))


@dataclass(frozen=True, eq=False)
class Layers:
    """The masks of a file's structures, on the `grid` of a volume whose voxels do not count."""

    grid: Volume
    structures: Sequence[Structure]
    masks: Sequence[Mask]
    notes: tuple[str, ...] = ()


def empty_grid(shape: Sequence[int], voxel_to_ras: Array) -> Volume:
    return Volume(np.broadcast_to(np.uint8(0), tuple(shape)), voxel_to_ras)


def joined(files: Sequence[Layers], image: Volume | None) -> Layers:
    """Put several files' masks on their scan's grid, or else on one that holds them all."""
    grid = image or _covering([each.grid for each in files])
    return Layers(
        grid,
        [structure for each in files for structure in each.structures],
        [_moved(mask, each.grid, grid) for each in files for mask in each.masks],
        tuple(dict.fromkeys(note for each in files for note in each.notes)),
    )


def _covering(grids: Sequence[Volume]) -> Volume:
    """Extend the first grid over the others, which may each be cropped to their own structure."""
    matrix = grids[0].voxel_to_ras
    steps = (np.linalg.solve(matrix, each.voxel_to_ras) for each in grids)
    ends = [transform(step, corners(each.shape)) for step, each in zip(steps, grids, strict=True)]
    reached = np.rint(np.hstack(ends)).astype(int)
    check_claim(shape := (np.ptp(reached, axis=1) + 1).tolist(), 1)
    return empty_grid(shape, matrix @ affine(np.eye(3), reached.min(axis=1)))


def _moved(mask: Mask, own: Volume, other: Volume) -> Mask:
    if own.shape == other.shape and np.array_equal(own.voxel_to_ras, other.voxel_to_ras):
        return mask
    voxels = np.zeros(own.shape, bool, "F")
    voxels[mask.box] = mask.voxels
    return Mask.of(resampled(Volume(voxels, own.voxel_to_ras), other).voxels)


def flattened(layers: Layers, on_top: Sequence[Structure]) -> tuple[Array, list[str]]:
    """Return one label per voxel, and a note if overlap has cost a structure that counts.

    Those `on_top` win over the rest, and then the smaller wins. With none on top, all count.
    """
    top = {each.label for each in on_top}
    most = max((each.label for each in layers.structures), default=1)
    voxels = np.zeros(layers.grid.shape, np.min_scalar_type(most), "F")
    pairs = list(zip(layers.structures, layers.masks, strict=True))
    for structure, mask in sorted(pairs, key=lambda pair: (pair[0].label in top, -pair[1].size)):
        voxels[mask.box][mask.voxels] = structure.label

    names = {each.label: each.name for each in layers.structures}
    losses = []
    for structure, mask in pairs:
        kept = voxels[mask.box][mask.voxels]
        taken = kept[kept != structure.label]
        if taken.size > _NOTABLE_LOSS * kept.size and (not top or structure.label in top):
            winners = listing((names[int(label)] for label in np.unique(taken)), 3)
            losses.append(f"{structure.name} loses {taken.size / kept.size:.0%} to {winners}")
    note = (
        f"Its segments overlap, and a voxel can have only one label: {'; '.join(losses[:4])}. "
        "To learn such a structure whole, train it without the other."
    )
    return voxels, [note] * bool(losses)
