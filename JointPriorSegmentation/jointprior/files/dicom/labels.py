"""DICOM segmentations (SEG) and structure sets (RTSTRUCT), read as labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import JointPriorError
from ...imaging.arrays import Array, affine, transform
from ...imaging.volume import Volume
from ...inputs import Structure
from ..formats.stored import LPS_TO_RAS, StoredVolume
from ..limits import check_claim
from ..masks import Layers, Mask, empty_grid
from ..paths import listing
from .codes import color_of, terminology_of
from .headers import Frame, Header, frame_value, frames_from, header_from, is_dicom, parsed
from .images import stored_frames
from .series import grouped

_OFF_GRID = 0.15  # Of a voxel.


def dicom_segments(path: Path) -> list[Structure] | None:
    """Return the structures that a file lists, or None if it is no SEG or RTSTRUCT."""
    if path.is_dir() or not is_dicom(path):
        return None
    with parsed(path) as dataset:
        kind = header_from(path, dataset).kind
        if kind == "RTSTRUCT":
            return [structure for structure, _ in _outlines(dataset)]
        return _segments(dataset) if kind == "SEG" else None


def is_structure_set(path: Path) -> bool:
    if path.is_dir() or not is_dicom(path):
        return False
    with parsed(path) as dataset:
        return header_from(path, dataset).kind == "RTSTRUCT"


def read_dicom_layers(path: Path, image: Volume | None) -> Layers:
    with parsed(path, pixels=True) as dataset:
        header = header_from(path, dataset)
        if header.kind == "SEG":
            layers = _segmentation(path, dataset, frames_from(header, dataset), image)
        else:
            layers = _structure_set(_outlines(dataset), image)
    return replace(layers, notes=(*layers.notes, *_doubts_of_scan(header, image)))


def _doubts_of_scan(header: Header, image: Volume | None) -> list[str]:
    series = image.series.partition("/")[0] if isinstance(image, StoredVolume) else ""
    note = "Its labels were drawn on another DICOM series. Check that they lie on this one."
    return [note] if series and header.refers_to and series not in header.refers_to else []


def _structure_set(
    outlines: Sequence[tuple[Structure, list[Array]]], image: Volume | None
) -> Layers:
    if image is None:
        raise JointPriorError("a structure set has no voxels of its own. Give its scan as well.")
    to_voxels = np.linalg.solve(image.voxel_to_ras, LPS_TO_RAS)
    masks, cut = [], []
    for structure, contours in outlines:
        placed = [transform(to_voxels, points) for points in contours]
        masks.append(Mask.of(_filled(placed, image.shape)))
        centres = np.rint([points.mean(axis=1) for points in placed])
        if ((centres < 0) | (centres >= image.shape)).any():
            cut.append(structure.name)
    if masks and not any(mask.size for mask in masks):
        raise JointPriorError("its contours lie outside the scan. Give the one they were drawn on.")
    note = f"Contours of {listing(cut)} lie outside the scan, and are lost. Is it whole?"
    return Layers(image, [structure for structure, _ in outlines], masks, (note,) * bool(cut))


def _segments(dataset: Any) -> list[Structure]:
    found = []
    for item in dataset.SegmentSequence:
        structure = Structure.numbered(
            item.SegmentNumber, str(item.get("SegmentLabel") or "").strip()
        )
        if lab := item.get("RecommendedDisplayCIELabValue"):
            structure = replace(structure, color=color_of(lab))
        found.append(replace(structure, terminology=terminology_of(item)))
    return [each for each in found if each.label > 0]  # A labelmap lists its background.


def _segmentation(
    path: Path, dataset: Any, frames: Sequence[Frame], image: Volume | None
) -> Layers:
    structures, kind = _segments(dataset), dataset.get("SegmentationType")
    matrix, starts = _lattice(frames, image)
    width, height = frames[0].shape
    shape = (starts.max(axis=1) + np.array([width, height, 1])).tolist()
    check_claim(shape, 1)
    group = "SegmentIdentificationSequence"
    owners = [frame_value(dataset, f.index, group, "ReferencedSegmentNumber") for f in frames]
    least = dataset.get("MaximumFractionalValue", 255) / 2 if kind == "FRACTIONAL" else 0
    planes, masks = stored_frames(path, dataset), []
    for structure in structures:
        voxels = np.zeros(shape, bool, "F")
        for plane, owner, (i, j, k) in zip(planes, owners, starts.T, strict=True):
            if kind == "LABELMAP" or (owner or structures[0].label) == structure.label:
                inside = plane == structure.label if kind == "LABELMAP" else plane > least
                voxels[i : i + width, j : j + height, k] |= inside.T
        masks.append(Mask.of(voxels))
    note = "Its segments are fractional. Each is cut at half its height."
    return Layers(empty_grid(shape, matrix), structures, masks, (note,) * (kind == "FRACTIONAL"))


def _lattice(frames: Sequence[Frame], image: Volume | None) -> tuple[Array, Array]:
    """Return a matrix, and the voxel (axis, frame) at which each frame starts.

    The file leaves out empty frames, so its frames may lie several slices apart.
    """
    first = frames[0]
    if first.position is None:
        if image is not None and image.shape[2] > 1:
            raise JointPriorError("its frames state no positions. Export it again from Slicer.")
        own = LPS_TO_RAS @ affine(np.c_[first.axes, first.normal])
        return own if image is None else image.voxel_to_ras, np.zeros((3, len(frames)), int)
    offsets = np.array([frame.position for frame in frames]).T - first.position[:, None]
    heights = first.normal @ offsets
    gaps = np.diff(np.unique(heights.round(2)))
    steps = [first.thickness or 0, float(np.min(gaps[gaps > 0.015], initial=np.inf)), 1]
    leans = [first.normal]
    if np.ptp(heights) > 0.015:
        leans.append(
            (offsets[:, heights.argmax()] - offsets[:, heights.argmin()]) / np.ptp(heights)
        )
    if image is not None:
        columns = (LPS_TO_RAS @ image.voxel_to_ras)[:3, :3]
        across = columns[:, np.abs(first.normal @ columns / image.spacing).argmax()]
        leans.insert(0, across / (first.normal @ across))
        steps.insert(0, abs(first.normal @ across))
    # Where several steps fit, slices as thick as the scan's leave no false gaps.
    for axes in (
        np.c_[first.axes, lean * step] for step in steps if 0 < step < np.inf for lean in leans
    ):
        if np.ptp(heights) > 0.015:  # Stated steps are rounded, which adds up over many slices.
            axes[:, 2] *= (count := np.ptp(heights) / (first.normal @ axes[:, 2])) / max(
                round(count), 1
            )
            if abs(count - round(count)) > _OFF_GRID:
                continue
        starts = np.linalg.solve(axes, offsets)
        if np.abs(starts - np.rint(starts)).max() < _OFF_GRID:
            starts = np.rint(starts).astype(int)
            low = starts.min(axis=1)
            return LPS_TO_RAS @ affine(axes, first.position + axes @ low), starts - low[:, None]
    raise JointPriorError("its frames lie on no one grid. Load it in Slicer and save it as NRRD.")


def _outlines(dataset: Any) -> list[tuple[Structure, list[Array]]]:
    """Return each structure that has closed contours, with their LPS points (axis, point)."""
    names = {
        int(item.ROINumber): str(item.get("ROIName") or "").strip()
        for item in dataset.get("StructureSetROISequence") or ()
    }
    found = []
    for item in dataset.get("ROIContourSequence") or ():
        contours = [
            np.array(contour.ContourData, float).reshape(-1, 3).T
            for contour in item.get("ContourSequence") or ()
            if str(contour.get("ContourGeometricType", "CLOSED")).startswith("CLOSED")
        ]
        number = int(item.ReferencedROINumber)
        structure = Structure.numbered(number if number > 0 else max(names) + 1, names.get(number))
        if color := item.get("ROIDisplayColor"):
            red, green, blue = (round(int(part) / 255, 6) for part in color)
            structure = replace(structure, color=(red, green, blue))
        if contours:
            found.append((structure, contours))
    return found


def _filled(contours: Sequence[Array], shape: tuple[int, ...]) -> Array:
    """Fill contours given in voxel coordinates. One within another is a hole."""
    spreads = np.max([np.ptp(points, axis=1) for points in contours], axis=0)
    axis = 2 - int(spreads[::-1].argmin())
    if spreads[axis] > 0.5:
        raise JointPriorError(
            "its contours do not lie in the scan's slices. Give the scan that they were drawn on."
        )
    voxels = np.zeros(shape, bool, "F")
    slices = np.moveaxis(voxels, axis, 0)
    planes = grouped(contours, lambda points: round(float(points[axis].mean()) * 10))
    # Where planes are closer than slices, the nearest is drawn last.
    for plane in sorted(planes, key=lambda p: -abs(p[0][axis, 0] - round(p[0][axis, 0]))):
        if 0 <= (index := round(plane[0][axis].mean())) < len(slices):
            slices[index] = _inside([np.delete(p, axis, 0) for p in plane], slices.shape[1:])
    return voxels


def _inside(polygons: Sequence[Array], shape: tuple[int, ...]) -> Array:
    """Return the pixels whose centres have an odd number of edges before them in their row."""
    (u0, v0), (u1, v1) = np.hstack(polygons), np.hstack([np.roll(p, 1, axis=1) for p in polygons])
    rows = np.arange(shape[0])[:, None]
    row, edge = np.nonzero((u0 <= rows) != (u1 <= rows))
    crossings = v0[edge] + (row - u0[edge]) * (v1 - v0)[edge] / (u1 - u0)[edge]
    turns = np.zeros((shape[0], shape[1] + 1), int)
    np.add.at(turns, (row, np.ceil(crossings).clip(0, shape[1]).astype(int)), 1)
    inside: Array = turns.cumsum(axis=1)[:, :-1] % 2 == 1
    return inside
