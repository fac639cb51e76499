"""All the corrections of one image as a plain value, placed by voxel index."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from jointprior import Corrections, Start, Volume
from jointprior.imaging import Array, affine, transform

from ..labelmaps import NOTHING, checksums, inIndices, inWorld, together

STROKES, ERASED, LOCKED, START = "strokes", "erased", "locked", "start"
INSIDE, OUTSIDE, BOUNDARY = "inside", "outside", "boundary"
DOTS = "dots"
"""The points of a format 1 scene, which hold the voxels beside them and no more."""
MASKS, POINTS = (STROKES, ERASED, LOCKED, START), (INSIDE, OUTSIDE, BOUNDARY, DOTS)
CORRECTIONS = (*MASKS, *POINTS)
_POINT_RADIUS = 1.5  # voxels: what a click changes where there is no run to obey it
_DECIMALS = 5  # of a voxel index: coarse enough to outlast the trip through a node

Key = tuple[str, int]
"""A role, and the label of a structure. Label 0 is "no structure"."""
Numbers = Sequence[Sequence[float]]


@dataclass(frozen=True, eq=False)
class Marking:
    """Each mask is an `inIndices` crop, and only a locked structure's may be empty."""

    masks: Mapping[Key, Volume] = field(default_factory=dict)
    points: Mapping[Key, Numbers] = field(default_factory=dict)
    place: int = 0
    moves: Mapping[int, Numbers] = field(default_factory=dict)

    def digest(self, *roles: str) -> str:
        """Return a text that changes with some roles' marks, or any. It is empty for none."""
        parts = [part for role, part in self._parts if role in (roles or CORRECTIONS)]
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:16] if parts else ""

    def masksOf(self, role: str) -> dict[int, Volume]:
        return {label: mask for (own, label), mask in sorted(self.masks.items()) if own == role}

    def withClick(self, label: int, index: Array) -> Marking:
        key = (INSIDE if label else OUTSIDE), label
        return self._withPoints(key, [*self.points.get(key, ()), rounded(index)])

    def withDrag(self, label: int, grabbed: Array, reach: Array, index: Array) -> Marking:
        """Add a point of the boundary, in place of any within `reach` of where it was grabbed."""
        earlier = self.points.get((BOUNDARY, label), ())
        kept = [each for each in earlier if np.linalg.norm((each - grabbed) / reach) > 1]
        return self._withPoints((BOUNDARY, label), [*kept, rounded(index)])

    def withStroke(self, label: int, stroke: Volume, *, erases: bool = False) -> Marking:
        """Paint a structure or label 0, or erase a structure. What this contradicts gives way."""

        def isContradicted(role: str, own: int) -> bool:
            if role in (STROKES, INSIDE, OUTSIDE, DOTS):
                return (own == label) == erases
            return role == ERASED and own == label and not erases

        masks, key = dict(self.masks), (ERASED if erases else STROKES, label)
        for other in [each for each in masks if isContradicted(*each)]:
            earlier, over = together(masks[other], stroke)
            masks[other] = replace(earlier, voxels=earlier.voxels & ~over.voxels)
        earlier, over = together(masks.get(key, stroke), stroke)
        masks[key] = replace(earlier, voxels=earlier.voxels | over.voxels)
        points = {
            other: [at for at in each if not (isContradicted(*other) and _holds(stroke, at))]
            for other, each in self.points.items()
        }
        return self._with(masks, points)

    def withLock(self, label: int, mask: Volume | None) -> Marking:
        """Hold a structure as `mask` has it or, with None, let it go."""
        masks = {key: each for key, each in self.masks.items() if key != (LOCKED, label)}
        return self._with(masks | ({(LOCKED, label): mask} if mask else {}), self.points)

    def withStart(self, labels: Volume = NOTHING, place: int = 0) -> Marking:
        """Start from a labelmap, or else from one of the places that the prior finds."""
        given = {
            (START, int(label)): replace(labels, voxels=labels.voxels == label)
            for label in np.unique(labels.voxels[labels.voxels > 0])
        }
        masks = {**self.without(START).masks, **given}
        return replace(self._with(masks, self.points), place=place, moves={})

    def withMove(self, label: int, move: Array) -> Marking:
        """Move a structure's start, or with label 0 the group's, on from where it now is."""
        moves = {key: np.array(each) for key, each in self.moves.items()}
        if not label:  # A structure's own move travels with the group.
            moves |= {key: move @ each @ np.linalg.inv(move) for key, each in moves.items() if key}
        moves[label] = move @ moves.get(label, np.eye(4))
        return replace(self, moves={key: each.tolist() for key, each in moves.items()})

    def without(self, *roles: str) -> Marking:
        masks = {key: each for key, each in self.masks.items() if key[0] not in roles}
        points = {key: each for key, each in self.points.items() if key[0] not in roles}
        return (
            Marking(masks, points) if START in roles else replace(self, masks=masks, points=points)
        )

    def corrections(self, grid: Volume, labels: Sequence[int]) -> Corrections:
        """Return what a run of the structures `labels` must obey."""
        dotted = self
        for (role, label), indices in self.points.items():
            for index in indices if role == DOTS else ():
                dotted = dotted.withStroke(label, _ball(index, grid))
        strokes, erased = dotted.masksOf(STROKES), dotted.masksOf(ERASED)
        include, exclude = _joined(strokes, labels), strokes.get(0)
        found: dict[str, dict[int, Array]] = {role: {} for role in POINTS}
        for (role, label), indices in sorted(self.points.items()):
            if label in (0, *labels):
                found[role][label] = transform(grid.voxel_to_ras, np.transpose(indices)).T
        return Corrections(
            include and inWorld(include, grid),
            exclude and inWorld(exclude, grid),
            clicks=found[INSIDE] | found[OUTSIDE],
            boundary=found[BOUNDARY],
            locked=[label for label in self.masksOf(LOCKED) if label in labels],
            erased={key: inWorld(mask, grid) for key, mask in erased.items() if key in labels},
        )

    def start(self, grid: Volume, labels: Sequence[int]) -> Start | None:
        if not self.digest(START):
            return None
        given, matrix = _joined(self.masksOf(START), labels), grid.voxel_to_ras
        moves = {
            label: matrix @ move @ np.linalg.inv(matrix)
            for label, move in self.moves.items()
            if label in (0, *labels)
        }
        return Start(given and inWorld(given, grid), self.place, moves)

    def imposedOn(self, labels: Volume, grid: Volume) -> Volume:
        """Write the marks into an `inIndices` crop, in the order in which a run does."""
        for label, mask in self.masksOf(ERASED).items():
            labels, where = together(labels, mask)
            labels.voxels[where.voxels & (labels.voxels == label)] = 0
        for label, mask in self.masksOf(STROKES).items():
            labels = _painted(labels, label, mask)
        for (role, label), indices in self.points.items():
            for index in indices if role != BOUNDARY else ():
                labels = _painted(labels, label, _ball(index, grid))
        for label, mask in self.masksOf(LOCKED).items():
            others = replace(labels, voxels=labels.voxels * (labels.voxels != label))
            labels = _painted(others, label, mask)
        return inIndices(labels)

    @cached_property
    def _parts(self) -> list[tuple[str, object]]:
        parts: list[tuple[str, object]] = [
            *((key[0], (key, checksums(mask))) for key, mask in sorted(self.masks.items())),
            *((key[0], (key, indices)) for key, indices in sorted(self.points.items())),
        ]
        if self.place or self.moves:
            parts.append((START, (self.place, sorted(self.moves.items()))))
        return parts

    def _withPoints(self, key: Key, indices: Numbers) -> Marking:
        return replace(self, points={**self.points, key: indices})

    def _with(self, masks: Mapping[Key, Volume], points: Mapping[Key, Numbers]) -> Marking:
        kept = {k: inIndices(m) for k, m in masks.items() if k[0] == LOCKED or m.voxels.any()}
        return replace(self, masks=kept, points={key: at for key, at in points.items() if at})


def rounded(index: Array) -> list[float]:
    return (np.round(index, _DECIMALS) + 0.0).tolist()  # Adding zero turns -0.0 into 0.0.


def _painted(labels: Volume, label: int, mask: Volume) -> Volume:
    labels, mask = together(labels, mask)
    dtype = np.promote_types(labels.voxels.dtype, np.min_scalar_type(label))
    return replace(labels, voxels=np.where(mask.voxels, label, labels.voxels.astype(dtype)))


def _joined(masks: Mapping[int, Volume], labels: Sequence[int]) -> Volume | None:
    joined = NOTHING
    for label in (each for each in labels if each in masks):
        joined = _painted(joined, label, masks[label])
    return None if joined is NOTHING else joined


def _holds(mask: Volume, index: Sequence[float]) -> bool:
    voxel = np.rint(index - mask.voxel_to_ras[:3, 3]).astype(int)
    return bool((voxel >= 0).all() and (voxel < mask.shape).all() and mask.voxels[tuple(voxel)])


def _ball(index: Sequence[float], grid: Volume) -> Volume:
    first = np.rint(index) - 1
    voxels = np.indices((3, 3, 3)).transpose(1, 2, 3, 0)
    radius = _POINT_RADIUS * grid.spacing[np.array(grid.shape) > 1].min()
    near = np.linalg.norm((voxels - 1) * grid.spacing, axis=-1) <= radius
    inImage = ((voxels + first >= 0) & (voxels + first < grid.shape)).all(axis=-1)
    return inIndices(Volume(near & inImage, affine(np.eye(3), first)))
