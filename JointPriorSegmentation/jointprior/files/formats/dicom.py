"""A folder that holds one DICOM series."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ...errors import JointPriorError
from ...imaging.arrays import Array
from ..limits import check_claim
from ..paths import suffix_of, visible_entries
from .itk import LPS_TO_RAS, guarded, matrix_of, read_itk, voxels_of

_SERIES = "0020|000e"
_LARGEST_SLIP = 0.1  # of the distance between slices


def is_dicom(path: Path) -> bool:
    if suffix_of(path):
        return suffix_of(path) == ".dcm"
    try:
        with path.open("rb") as stream:
            return stream.read(132)[128:] == b"DICM" and path.name.upper() != "DICOMDIR"
    except OSError:
        return False


def is_series(folder: Path) -> bool:
    return folder.is_dir() and any(map(is_dicom, visible_entries(folder)))


def read_series(folder: Path) -> tuple[Array, Array]:
    """Return the voxels and the voxel-to-RAS matrix, which is sheared if the gantry was tilted."""
    files = [entry for entry in visible_entries(folder) if is_dicom(entry)]
    if not files:
        raise JointPriorError("this folder holds no DICOM files. Name an image or a series.")
    if len(files) == 1:
        image = read_itk(files[0])
        return voxels_of(image), matrix_of(image)
    headers = [_header(file) for file in files]
    if len({_identity(header) for header in headers}) > 1:
        raise JointPriorError("this folder holds several DICOM series. Give each its own folder.")
    check_claim((*headers[0].GetSize(), len(files)), 1)
    positions = np.array([header.GetOrigin() for header in headers])
    order = np.argsort(positions @ np.reshape(headers[0].GetDirection(), (3, 3))[:, 2])
    step = _even_step(positions[order])
    # One by one, since each slice may have its own rescale slope, and so its own type.
    slices = [read_itk(files[index]) for index in order]
    matrix = matrix_of(slices[0])
    matrix[:3, 2] = LPS_TO_RAS[:3, :3] @ step
    return np.concatenate([voxels_of(each) for each in slices], axis=2), matrix


def _header(file: Path) -> sitk.ImageFileReader:
    with guarded(f"{file.name} is damaged or holds no image. Export the series again."):
        reader = sitk.ImageFileReader()
        reader.SetImageIO("GDCMImageIO")
        reader.SetFileName(str(file))
        reader.ReadImageInformation()
    return reader


def _identity(header: sitk.ImageFileReader) -> tuple[object, ...]:
    series = header.GetMetaData(_SERIES) if header.HasMetaDataKey(_SERIES) else ""
    return series, header.GetSize(), header.GetNumberOfComponents()


def _even_step(positions: Array) -> Array:
    step: Array = (positions[-1] - positions[0]) / (len(positions) - 1)
    slip = np.linalg.norm(np.diff(positions, axis=0) - step, axis=1).max()
    if not slip < _LARGEST_SLIP * np.linalg.norm(step):
        raise JointPriorError(
            "the DICOM slices are unevenly spaced: some are missing or repeated. "
            "Export one whole volume, or load it in Slicer and save it as NRRD."
        )
    return step
