"""The voxels of a DICOM series."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import JointPriorError
from ...imaging.arrays import Array
from ..formats.itk import read_itk, voxels_of
from ..formats.stored import StoredVolume, luminance
from ..limits import DAMAGED, check_claim
from .headers import Frame, frame_value, parsed
from .series import Series, matrix_of, places

_SCALE = ("RescaleSlope", "RescaleIntercept")


def read_series(series: Series, notes: Sequence[str] = ()) -> StoredVolume:
    """Place each frame by its own position, and scale it by its own slope and intercept."""
    slices = places(series.frames)
    first = slices[0][0]
    check_claim((*first.shape, len(slices)), 1)
    matrix = matrix_of([same[0] for same in slices])
    files = {path: _scaled_frames(path) for path in series.files}

    def pixels(frame: Frame) -> Array:
        return files[frame.header.path][frame.index]

    for kept, *others in slices:
        for other in others:
            if not np.array_equal(pixels(kept), pixels(other)):
                raise JointPriorError(
                    f"two different DICOM slices lie in one place, in {kept.header.path.name} and "
                    f"{other.header.path.name}. Export one time point, echo or patient."
                )
    notes = list(notes)
    if copies := len(series.frames) - len(slices):
        notes.append(f"Copied slices are left out: {copies}.")
    if len(slices) > 1 and first.position is None:
        notes.append("Its frames state no positions, and are stacked in their order.")
    voxels = np.stack([pixels(same[0]) for same in slices]).T
    return StoredVolume(voxels, matrix, first.spacing is not None, tuple(notes), series=series.key)


def stored_frames(path: Path, dataset: Any) -> Array:
    """Return the values as stored, indexed [frame, row, column]. Colours become grey."""
    shape = (int(dataset.get("NumberOfFrames") or 1), dataset.Rows, dataset.Columns)
    is_grey = str(dataset.get("PhotometricInterpretation", "MONO")).startswith("MONO")
    if is_grey or "SegmentSequence" in dataset:
        try:
            return np.reshape(dataset.pixel_array, shape)
        except Exception as error:
            # pydicom lacks some decoders, and which error says so depends on its release.
            if (
                isinstance(error, MemoryError)
                or not dataset.file_meta.TransferSyntaxUID.is_compressed
            ):
                raise
    return _decoded_by_gdcm(path, dataset).reshape(shape)


def _scaled_frames(path: Path) -> list[Array]:
    with parsed(path, pixels=True) as dataset:
        if "MOSAIC" in str(dataset.get("ImageType")):
            raise JointPriorError(
                f"{path}: it is a mosaic, with all slices in one picture. Convert it with dcm2niix."
            )
        group = "PixelValueTransformationSequence"
        scales = [
            [frame_value(dataset, index, group, keyword) for keyword in _SCALE]
            for index in range(int(dataset.get("NumberOfFrames") or 1))
        ]
        is_negative = dataset.get("PhotometricInterpretation") == "MONOCHROME1"
        frames = stored_frames(path, dataset)
        if is_negative:  # Slicer turns it positive too.
            frames = (0 if dataset.PixelRepresentation else 2**dataset.BitsStored) - 1 - frames
        return [
            _scaled(frame, float(slope or 1), float(intercept or 0))
            for frame, (slope, intercept) in zip(frames, scales, strict=True)
        ]


def _scaled(frame: Array, slope: float, intercept: float) -> Array:
    if (slope, intercept) == (1, 0):
        return frame
    values = frame * slope + intercept
    is_whole = frame.dtype.kind != "f" and slope.is_integer() and intercept.is_integer()
    return values.astype(np.int16 if is_whole and np.abs(values).max() < 2**15 else np.float32)


def _decoded_by_gdcm(path: Path, dataset: Any) -> Array:
    """ITK knows more compressions and colour models. It gets a copy that it cannot rescale."""
    for keyword in (*_SCALE, "SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"):
        dataset.pop(keyword, None)
    for keyword in ("ImageOrientationPatient", "SpacingBetweenSlices", "PixelSpacing"):
        dataset.pop(keyword, None)
    if dataset.PhotometricInterpretation == "MONOCHROME1":
        dataset.PhotometricInterpretation = "MONOCHROME2"
    with tempfile.TemporaryDirectory() as folder:
        try:
            dataset.save_as(copy := Path(folder, "frames.dcm"))
        except (AttributeError, TypeError, ValueError):  # It is not encoded as it says.
            if dataset.get("SamplesPerPixel") != 3:
                raise
            copy = path  # Colours have no scale.
        try:
            return luminance(voxels_of(read_itk(copy))).T.copy()
        except JointPriorError as error:
            syntax = dataset.file_meta.TransferSyntaxUID
            if syntax.is_transfer_syntax and not syntax.is_compressed:
                raise JointPriorError(f"{path}: {DAMAGED}") from error
            raise JointPriorError(
                f"{path}: its pixels, stored as {syntax.name}, cannot be decoded. "
                "Export it uncompressed."
            ) from error
