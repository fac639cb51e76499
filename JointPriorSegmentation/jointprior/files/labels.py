"""Labelmaps and segmentations to and from files."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array
from ..imaging.labelmaps import label_values, whole_labels
from ..imaging.volume import Volume, resampled
from ..inputs import Structure
from .atomic import atomic_path
from .colours import Legend, Painting, extended, read_painting
from .dicom.headers import is_dicom
from .dicom.labels import dicom_segments, read_dicom_layers
from .dicom.writing import write_segmentation
from .formats.segmentation import header_fields, read_layers, read_segments
from .formats.stored import StoredVolume
from .geometry import laid_on
from .images import read_image, reading, series_in
from .masks import Layers, Mask, empty_grid, flattened, joined
from .naming import matched
from .paths import SEGMENTATION_SUFFIXES, blaming, existing_file, listing, suffix_of
from .values import as_labels
from .writing import Like, check_writable, scan_of, write_image

Labels = tuple[StoredVolume, tuple[Structure, ...]]


def read_labels(
    path: str | os.PathLike[str],
    structures: Sequence[Structure] = (),
    image: Volume | None = None,
    *,
    on_top: Sequence[Structure] | None = None,
    legend: Legend | None = None,
) -> Labels:
    """Return a labelmap, whose `notes` tell of any trouble, and the structures in it.

    Segments take the labels of the `structures` that have their names, and a picture's colours
    those of the `legend`. Where segments overlap, those `on_top` (by default, `structures`) win,
    and then the smaller. With `image`, a header that has lost its geometry is refused.
    """
    path = Path(path)
    with reading(path):
        if layers := _layers(path, image):
            layers = replace(layers, structures=matched(layers.structures, structures))
            return _flattened(layers, on_top or structures)
        if not path.is_dir() and (painting := read_painting(existing_file(path))):
            legend = extended(legend or {}, painting, structures)
            labels, structures = _from_colours(path, painting, legend), list(legend.values())
        else:
            labels = read_image(path)
            voxels, notes = as_labels(labels)
            labels = replace(labels, voxels=voxels, notes=(*labels.notes, *notes))
        by_label = {each.label: each for each in structures}
        values = label_values(whole_labels(labels, "it").voxels)
        found = tuple(by_label.get(value) or Structure.numbered(value) for value in values)
        return labels if image is None else laid_on(image, labels), found


def read_masks(
    paths: Mapping[Structure, Path], image: Volume | None, on_top: Sequence[Structure] = ()
) -> Labels:
    """Join one file for each structure into a labelmap, as `read_labels` does a file's segments."""
    files = []
    for structure, path in paths.items():
        labels, found = read_labels(path, (), image)
        if len(found) > 1:
            raise JointPriorError(
                f"{path}: it has {len(found)} labels, so it is no mask of one structure, yet "
                f"{listing(each.name for each in paths.values())} label one image. Keep one of "
                "them, or list the pairs in a CSV."
            )
        grid = empty_grid(labels.shape, labels.voxel_to_ras)
        files.append(Layers(grid, [structure], [Mask.of(labels.voxels >= 0.5)], labels.notes))
    return _flattened(joined(files, image), on_top)


def read_segment_files(
    paths: Sequence[Path],
    structures: Sequence[Structure],
    image: Volume | None,
    on_top: Sequence[Structure] | None = None,
) -> Labels:
    """Join DICOM files that each name other structures, as `read_labels` does one's segments."""
    files = []
    for path in paths:
        with reading(path):
            files.append(read_dicom_layers(path, image))
    layers = joined(files, image)
    layers = replace(layers, structures=matched(layers.structures, structures))
    return _flattened(layers, on_top or structures)


def write_labels(
    path: str | os.PathLike[str],
    volume: Volume,
    structures: Sequence[Structure],
    *,
    like: Like = None,
) -> tuple[str, ...]:
    """Write a labelmap atomically, in the format that the extension names. Return any warnings.

    A .seg.nrrd and a DICOM segmentation (.dcm) also get the `structures`' names and colours. `like`
    is the scan, as `read_image` gave it, or its path: the result then states its geometry as the
    scan does. A .dcm needs it, and the scan must be DICOM.

    >>> labels = jp.Volume(np.ones((4, 3, 2), "u1"))
    >>> jp.write_labels("a.seg.nrrd", labels, [jp.Structure.numbered(1, "Liver")])
    ()
    """
    path, scan = Path(path), scan_of(like)
    check_labels_writable(path, volume.shape, scan.path if scan else None)
    if suffix_of(path) != ".dcm":
        named = suffix_of(path) in SEGMENTATION_SUFFIXES
        fields = header_fields(volume, structures) if named else None
        return write_image(path, volume, like=scan, fields=fields)
    assert scan is not None
    assert scan.path is not None
    series, _ = series_in(scan.path, scan.series)
    if not structures:
        raise JointPriorError(f"{path}: a DICOM segmentation needs a structure. Name one.")
    with blaming(path), atomic_path(path) as draft:
        write_segmentation(draft, resampled(volume, scan).voxels, structures, series)
    return ()


def check_labels_writable(path: Path, shape: tuple[int, ...], scan: Path | None) -> None:
    """Raise unless labels of this shape, for this scan, can be written in the path's format."""
    if suffix_of(path) != ".dcm":
        check_writable(path, shape)
    elif scan is None or not (scan.is_dir() or is_dicom(scan)):
        raise JointPriorError(f"{path}: a DICOM segmentation needs a DICOM scan. Write .seg.nrrd.")


def segments_of(path: Path) -> list[Structure]:
    """Return the segments in a file's header. A segmentation may have been renamed to .nrrd."""
    with reading(path):
        if suffix_of(path).endswith((".nrrd", ".nhdr")):
            return [segment.structure for segment in read_segments(existing_file(path))]
        return dicom_segments(path) or []


def _layers(path: Path, image: Volume | None) -> Layers | None:
    if suffix_of(path).endswith((".nrrd", ".nhdr")):
        layers = read_layers(existing_file(path))
        if layers is None or image is None:
            return layers
        return replace(layers, grid=laid_on(image, layers.grid))
    return None if dicom_segments(path) is None else read_dicom_layers(path, image)


def _flattened(layers: Layers, on_top: Sequence[Structure]) -> Labels:
    voxels, notes = flattened(layers, on_top)
    found = {each for each, mask in zip(layers.structures, layers.masks, strict=True) if mask.size}
    labels = StoredVolume(voxels, layers.grid.voxel_to_ras, notes=(*layers.notes, *notes))
    return labels, tuple(sorted(found, key=lambda structure: structure.label))


def _from_colours(path: Path, painting: Painting, legend: Legend) -> StoredVolume:
    values = [0, *(legend[colour].label for colour in painting.colours)]
    voxels: Array = np.array(values, np.min_scalar_type(max(values)))[painting.regions]
    note = "Its colours have soft edges, from smoothing or JPEG. Each takes the nearest solid one."
    picture = read_image(path)
    return replace(picture, voxels=voxels, notes=(*picture.notes, *[note] * painting.is_soft))
