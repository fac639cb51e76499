"""Troubles in a training set that would otherwise make a poor prior in silence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from ..cautions import Caution
from ..imaging.arrays import Array, bounding_box
from ..imaging.labelmaps import whole_labels
from ..imaging.volume import voxel_millilitres
from ..inputs import Case, Structure
from ..priors.cases import Crop

_SKIPPED_SLICES = 0.4  # The share of empty slices within a structure, in at least...
_FEWEST_GAPS = 2  # ...this many gaps.
_OFF_THE_IMAGE = 0.04  # Of a structure, beyond what changing grids and dropping strays can lose.
_SAME_IMAGE = 0.9995  # correlation
_SAME_LABELS = 0.995  # Dice
_SWAPPED = 0.3  # The share of a pair's oddness that is left when their labels are exchanged.
_ODD = 0.9  # The least oddness that is worth explaining: about a radius, or a factor of 2.5.


def case_troubles(
    case: Case, crop: Crop, structures: Sequence[Structure], name: str
) -> Iterator[Caution]:
    """Check one case by itself."""
    yield from (Caution.of(note) for note in case.notes)
    given = whole_labels(case.labels, name)
    for structure, kept in zip(structures, crop.volumes_ml, strict=True):
        mask, label = given.voxels == structure.label, structure.label
        if not kept:
            cause = f"{name} has no {structure.name}, which is learned from the other cases."
            yield Caution(cause, "If it is there, label it.", kind="absent", label=label)
        elif case.ignored is None and _skips_slices(mask):
            cause = f"{name} has {structure.name} on only some of its slices."
            remedy = "Fill between the slices, or the gaps are learned as background."
            yield Caution(cause, remedy, kind="sparse", label=label)
        elif (
            lost := 1 - kept / (mask.sum() * voxel_millilitres(given))
        ) > _OFF_THE_IMAGE and _reaches_border(crop, structures.index(structure)):
            cause = f"{lost:.0%} of {structure.name} in {name} lies off its image."
            remedy = "Check that the two files belong together and have the same geometry."
            yield Caution(cause, remedy, kind="beyond", label=label)


def set_troubles(
    crops: Sequence[Crop], names: Sequence[str], structures: Sequence[Structure], first: int = 0
) -> Iterator[Caution]:
    """Compare the cases from number `first` on with all the others."""
    for early, late in combinations(range(len(crops)), 2):
        if late >= first and _are_duplicates(crops[early], crops[late]):
            cause = f"{names[late]} is a duplicate of {names[early]}."
            yield Caution(
                cause, "Leave one out, or the prior will seem better than it is.", kind="duplicate"
            )
    layouts = np.array([_layout(crop) for crop in crops])
    for number in range(first, len(crops)) if len(crops) > 2 else ():
        for one, other in _swapped(layouts[number], np.delete(layouts, number, axis=0)):
            cause = (
                f"{structures[one].name} and {structures[other].name} seem swapped in "
                f"{names[number]}: each lies where the other cases have the other."
            )
            remedy = "Check its label values, and its left and right."
            yield Caution(cause, remedy, kind="swapped", label=structures[one].label)


def _skips_slices(mask: Array) -> bool:
    mask = mask[bounding_box(mask) or ...]
    for axis in range(mask.ndim):
        used = np.asarray(mask.any(axis=tuple(k for k in range(mask.ndim) if k != axis)))
        gaps = np.count_nonzero(used[:-1] & ~used[1:])
        thin = used.sum() <= 2 * (gaps + 1)
        if gaps >= _FEWEST_GAPS and thin and 1 - used.mean() >= _SKIPPED_SLICES:
            return True
    return False


def _reaches_border(crop: Crop, index: int) -> bool:
    mask = crop.labels.values == index + 1
    return bool(mask.sum() > mask[(slice(1, -1),) * mask.ndim].sum())


def _are_duplicates(first: Crop, second: Crop) -> bool:
    if first.overview is not None and second.overview is not None:
        images = first.overview.image, second.overview.image
        if images[0].shape != images[1].shape:
            return False
        return bool(np.corrcoef([each.ravel()[::7] for each in images])[0, 1] > _SAME_IMAGE)
    one, other = first.labels.values, second.labels.values
    return one.shape == other.shape and (one == other)[(one | other) > 0].mean() > _SAME_LABELS


def _layout(crop: Crop) -> Array:
    """Return (structure, feature): where each lies among the rest, and its size and shape."""
    count, ndim = len(crop.volumes_ml), crop.labels.ndim
    places = crop.axes @ crop.labels.points(crop.labels.values > 0)
    labels = crop.labels.values[crop.labels.values > 0]
    radius = np.sqrt(places.var(axis=1).sum() + 1e-12)
    layout = np.full((count, 2 * ndim), np.nan)
    for index in np.flatnonzero(crop.volumes_ml):
        own = (places[:, labels == index + 1] - places.mean(axis=1, keepdims=True)) / radius
        blur = np.diag((crop.labels.spacing / radius) ** 2 / 12)
        widths = np.sqrt(np.linalg.eigvalsh(np.cov(own, bias=True) + blur))
        layout[index] = *own.mean(axis=1), *np.log(widths)
    return layout


def _swapped(own: Array, others: Array) -> Iterator[tuple[int, int]]:
    for pair in map(list, combinations(range(len(own)), 2)):
        known = others[np.isfinite(others[:, pair]).all(axis=(1, 2))][:, pair]
        if len(known) >= 2 and np.isfinite(own[pair]).all():
            # A case is sound if any third of the others are like it.
            plain, swapped = (
                np.quantile(np.linalg.norm(known - each, axis=2).mean(axis=1), 1 / 3)
                for each in (own[pair], own[pair[::-1]])
            )
            if plain > _ODD and swapped < _SWAPPED * plain:
                yield pair[0], pair[1]
