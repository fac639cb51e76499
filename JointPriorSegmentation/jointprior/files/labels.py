"""Labelmaps and segmentations to and from files."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array
from ..imaging.labelmaps import label_values, whole_labels
from ..imaging.volume import Volume
from ..inputs import Structure
from .formats.segmentation import Segment, header_fields, mask_of, read_layers, read_segments
from .geometry import check_geometry
from .images import read_image, write_image
from .limits import MOST_LABEL
from .naming import matched
from .paths import PICTURE_SUFFIXES, SEGMENTATION_SUFFIXES, blaming, existing_file, suffix_of

_FEWEST_GREY_LEVELS = 32


def read_labels(
    path: str | os.PathLike[str],
    structures: Sequence[Structure] = (),
    image: Volume | None = None,
    *,
    on_top: Sequence[Structure] | None = None,
) -> tuple[Volume, tuple[Structure, ...]]:
    """Return a labelmap and the structures in it.

    Segments take the labels of the `structures` that have their names. Where segments overlap,
    those `on_top` (by default, `structures`) win, and then the smaller. With `image`, a header
    that has lost its geometry is refused.
    """
    path = Path(path)
    with blaming(path):
        if segments := segments_of(path):
            labels, found = _flattened(path, segments, structures, on_top or structures)
        else:
            labels = read_image(path, allow_color=False)
            found = _listed(labels, structures)
        if image is not None and _is_picture_of(image, labels, path):
            labels = Volume(labels.voxels, image.voxel_to_ras)
        elif image is not None:
            check_geometry(labels, image)
    return labels, tuple(sorted(set(found), key=lambda structure: structure.label))


def write_labels(
    path: str | os.PathLike[str],
    volume: Volume,
    structures: Sequence[Structure],
    *,
    like: str | os.PathLike[str] | None = None,
) -> None:
    """Write a labelmap as `write_image` does. A .seg.nrrd also gets the names and colours."""
    named = suffix_of(Path(path)) in SEGMENTATION_SUFFIXES
    fields = header_fields(volume, structures) if named else None
    write_image(path, volume, like=like, fields=fields)


def segments_of(path: Path) -> list[Segment]:
    """Return the segments in a file's header. A segmentation may have been renamed to .nrrd."""
    if not suffix_of(path).endswith((".nrrd", ".nhdr")):
        return []
    with blaming(path):
        return read_segments(existing_file(path))


def _flattened(
    path: Path, segments: Sequence[Segment], known: Sequence[Structure], on_top: Sequence[Structure]
) -> tuple[Volume, list[Structure]]:
    layers, matrix = read_layers(path)
    found = matched([segment.structure for segment in segments], known)
    sizes = [int(np.count_nonzero(mask_of(segment, layers))) for segment in segments]
    voxels = np.zeros(layers.shape[:3], np.min_scalar_type(max(each.label for each in found)), "F")
    for index in sorted(range(len(found)), key=lambda k: (found[k] in on_top, -sizes[k])):
        voxels[mask_of(segments[index], layers)] = found[index].label
    return Volume(voxels, matrix), [each for each, size in zip(found, sizes, strict=True) if size]


def _listed(labels: Volume, known: Sequence[Structure]) -> list[Structure]:
    if np.fmax.reduce(labels.voxels, axis=None) > MOST_LABEL:
        raise JointPriorError(f"it has values above {MOST_LABEL}. Give a labelmap.")
    voxels = whole_labels(labels, "it").voxels
    values = label_values(voxels)
    if len(values) > _FEWEST_GREY_LEVELS and _is_speckled(voxels):
        raise JointPriorError(
            f"it has {len(values)} values that change from voxel to voxel, like a scan. "
            "Give a labelmap."
        )
    by_label = {each.label: each for each in known}
    return [by_label.get(value) or Structure.numbered(value) for value in values]


def _is_speckled(voxels: Array) -> bool:
    inside = (voxels[1:] != 0) & (voxels[:-1] != 0)
    return bool(np.count_nonzero(inside & (voxels[1:] != voxels[:-1])) > inside.sum() / 2)


def _is_picture_of(image: Volume, labels: Volume, path: Path) -> bool:
    """A picture has no geometry but a print resolution, so it lies on a picture of its size."""
    upright = np.allclose(image.voxel_to_ras / [*image.spacing, 1], np.diag([-1, -1, 1, 1]))
    return suffix_of(path) in PICTURE_SUFFIXES and labels.shape == image.shape and upright
