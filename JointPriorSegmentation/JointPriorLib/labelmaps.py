"""Measuring, comparing and storing labelmaps that lie on an image's grid."""

from __future__ import annotations

import zlib
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from jointprior import Prior, Result, Structure, Volume
from jointprior.files import Figures
from jointprior.imaging import affine, canonical, resampled, trimmed

NOTHING = Volume(np.zeros((1, 1, 1), np.uint8))

_OUTLINE_BLUR = 1.0  # pixels: rounds the staircase, as the engine's own perimeter does
_DOUBT_BLUR = (
    0.02  # of the working box: every contour is doubtful, so only a wide band may stand out
)


def inIndices(labels: Volume, grid: Volume = NOTHING) -> Volume:
    """Trim a crop of `grid`, and place it by voxel index, so that it follows a moved image.

    Without a grid, the crop is placed by index already.
    """
    crop = trimmed(labels)
    start = np.linalg.solve(grid.voxel_to_ras, crop.voxel_to_ras).round()
    return Volume(crop.voxels.copy(), start if crop.voxels.any() else np.eye(4))


def inWorld(crop: Volume, grid: Volume) -> Volume:
    """The inverse of `inIndices`."""
    return Volume(crop.voxels, grid.voxel_to_ras @ crop.voxel_to_ras, grid.calibrated)


def together(*crops: Volume) -> list[Volume]:
    """Return copies of `inIndices` crops, all on the box that holds them."""
    used = [each for each in crops if each.voxels.any()] or crops[:1]
    starts = np.array([each.voxel_to_ras[:3, 3] for each in used])
    low, high = starts.min(axis=0), (starts + [each.shape for each in used]).max(axis=0)
    box = Volume(np.broadcast_to(0, (high - low).astype(int)), affine(np.eye(3), low))
    return [resampled(each, box) for each in crops]


def checksums(crop: Volume) -> dict[str, int]:
    """Return a number for each label of an `inIndices` crop, which changes when its voxels do."""
    sums = {}
    for label, box in enumerate(ndimage.find_objects(crop.voxels * np.uint8(1)), 1):
        if box is not None:
            mask = crop.voxels[box] == label
            start = crop.voxel_to_ras[:3, 3].round().astype(int) + [side.start for side in box]
            place = zlib.crc32(repr([start.tolist(), mask.shape]).encode())
            sums[str(label)] = zlib.crc32(np.packbits(mask).tobytes(), place)
    return sums


def leastCertain(doubt: Volume, grid: Volume) -> list[float]:
    """Return the voxel where the slices with the most doubt cross or, in 2D, the most doubt is."""
    values = doubt.voxels
    if min(grid.shape) == 1:
        blurred = ndimage.gaussian_filter(values, _DOUBT_BLUR * max(values.shape), mode="constant")
        index = list(np.unravel_index(blurred.argmax(), values.shape))
    else:
        index = [values.sum(axis=others).argmax() for others in [(1, 2), (0, 2), (0, 1)]]
    return np.linalg.solve(grid.voxel_to_ras, doubt.voxel_to_ras @ [*index, 1])[:3].tolist()


def figuresOf(result: Result) -> tuple[Figures, ...]:
    """Return a run's measurements as rows of a table."""
    return tuple(
        Figures(
            each.structure.label,
            each.structure.name,
            float(each.volume_ml),
            None if each.z_score is None else float(each.z_score),
            float(each.confidence) if each.confidence_known else None,
            each.area_mm2,
            each.perimeter_mm,
            each.unit,
        )
        for each in result.measurements
    )


def measured(
    crop: Volume, grid: Volume, structures: Sequence[Structure], prior: Prior | None
) -> list[Figures]:
    """Measure an `inIndices` crop. Its confidence is unknown."""
    crop, isFlat = inWorld(crop, grid), min(grid.shape) == 1
    if isFlat:
        crop = trimmed(canonical(resampled(crop, grid)))
    millilitres = abs(np.linalg.det(grid.voxel_to_ras[:3, :3])) / 1000
    known = {each.label for each in prior.structures} if prior and prior.case_count > 1 else set()
    rows = []
    for each in structures:
        mask = crop.voxels == each.label
        row = Figures(each.label, each.name, float(np.count_nonzero(mask) * millilitres))
        if prior is not None and each.label in known:
            mean, deviation = prior.volume_statistics(each.label)
            row = row._replace(z_score=(row.volume_ml - mean) / deviation if deviation else None)
        if isFlat:
            spacing = crop.spacing[:2]
            soft = ndimage.gaussian_filter(
                np.pad(trimmed(Volume(mask)).voxels[..., 0], 5).astype(float), _OUTLINE_BLUR
            )
            length = np.hypot(*np.gradient(soft, *spacing)).sum() * spacing.prod()
            area = np.count_nonzero(mask) * spacing.prod()
            row = row._replace(area_mm2=float(area), perimeter_mm=float(length))
        rows.append(row._replace(unit="mm" if grid.calibrated else "px"))
    return rows
