"""Volumes from files of any supported format."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ..errors import JointPriorError
from .dicom.headers import is_dicom, read_frames
from .dicom.images import read_series
from .dicom.series import Series, choose, sorted_into_series
from .folders.survey import files_below, survey
from .formats.headed import read_headed
from .formats.itk import matrix_of, read_itk, voxels_of
from .formats.mgh import read_mgh
from .formats.nifti import is_nifti, read_nifti
from .formats.pairs import read_pair
from .formats.pictures import read_picture
from .formats.stored import StoredVolume
from .paths import (
    MGH_SUFFIXES,
    NIFTI_SUFFIXES,
    PICTURE_SUFFIXES,
    VOLUME_SUFFIXES,
    blaming,
    companions,
    existing_file,
    header_of,
    listing,
    suffix_of,
)

# How files begin, for telling a wrong extension from damage.
_SIGNATURES = {
    b"NRRD": (".nrrd", ".nhdr", ".seg.nrrd", ".seg.nhdr"),
    b"ObjectType": (".mha", ".mhd"),
    b"\x89PNG": PICTURE_SUFFIXES,
    b"\xff\xd8\xff": (".jpg", *PICTURE_SUFFIXES),
    b"II*\0": (".tif", *PICTURE_SUFFIXES),
    b"MM\0*": (".tif", *PICTURE_SUFFIXES),
}
_MISNAMED = "its extension does not fit what it holds. End its name in {}."
_REFUSALS = {
    b"RIFF": "it holds WebP or a video, whatever its name says. Save it as PNG.",
    b"PK\x03\x04": "this is a zip archive. Unpack it.",
    b"ENVI": "this header is ENVI's, which cannot be read. Save the scan as NRRD or TIFF.",
    b"!INTERFILE": "this header is Interfile, which cannot be read. Export the scan as DICOM.",
    b"<!DOCTYPE": "this is a web page, as a failed download leaves. Download it again.",
    b"CDF": "this is MINC 1, which cannot be read. Convert it with 'mincconvert -2'.",
    b"version https://git-lfs": "this is only a Git LFS pointer. Fetch it with 'git lfs pull'.",
}


def read_image(path: str | os.PathLike[str], *, series: str = "") -> StoredVolume:
    """Read a scan from a file or from a folder of DICOM files, however deep they lie.

    `series` chooses among several DICOM series, by number, description or identifier. The result
    is a `Volume` whose `notes` list any doubts about the file. A colour picture becomes grey. The
    voxels may be read-only.

    >>> jp.write_labels("dot.nrrd", jp.Volume(np.ones((4, 3, 2), "u1")), [])
    ()
    >>> jp.read_image("dot.nrrd").shape
    (4, 3, 2)
    """
    path = Path(path)
    with reading(path):
        volume = (
            read_series(*series_in(path, series)) if path.is_dir() else _read_file(path, series)
        )
        return replace(volume, path=path)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in any message from the block, and make lack of memory such a message."""
    with blaming(path):
        try:
            yield
        except MemoryError:
            raise JointPriorError(
                "there is not enough memory to read it. Close other programs, or crop it."
            ) from None


def files_of(path: Path) -> list[Path]:
    """Return every file whose content `read_image` may depend on."""
    if path.is_dir():
        return list(files_below(path, []))
    return [header_of(path), *companions(header_of(path))]


def series_in(path: Path, wanted: str = "") -> tuple[Series, list[str]]:
    """Return the chosen series of a DICOM file or folder, and notes on what is left out."""
    if not path.is_dir():
        header, frames = read_frames(path)
        if not frames:
            kind = header.kind if header.kind != "other" else header.modality or "index"
            if path.name.upper() == "DICOMDIR":
                return series_in(path.parent, wanted)
            raise JointPriorError(
                f"this is a DICOM {kind} file, not a scan. Name the scan's folder."
            )
        found = sorted_into_series(frames)
        return (found[0] if len(found) == 1 else choose(found, wanted)), []
    contents = survey(path)
    found = [entry.series for entry in contents.entries if entry.series]
    exact = [each for each in found if each.key == wanted and each.path == path]
    chosen = exact[0] if len(exact) == 1 else choose(found, wanted) if found else None
    folders = {file.parent for file in chosen.files} if chosen else None
    for broken in contents.broken:  # It may be the first or the last slice, which leaves no gap.
        if folders is None or broken.path.parent in folders:
            raise JointPriorError(f"{broken.path}: {broken.reason}.")
    if chosen is None:
        raise JointPriorError("this folder holds no DICOM images. Name an image or a series.")
    others = [] if wanted else [each for each in found if each is not chosen]
    return chosen, [f"The series {chosen} is used, and not {listing(others)}."] * bool(others)


def _read_file(path: Path, series: str) -> StoredVolume:
    dicom = is_dicom(existing_file(path))
    if not dicom and suffix_of(path) not in VOLUME_SUFFIXES:
        raise JointPriorError(
            "JointPrior reads no file of this kind. Give NIfTI, NRRD, MetaImage, MGH, MINC, "
            "DICOM, or a picture such as PNG."
        )
    if not dicom and not header_of(path).exists():
        raise JointPriorError(f"its header, {header_of(path).name}, is missing. Copy both files.")
    try:
        return read_series(*series_in(path, series)) if dicom else _read_by_suffix(header_of(path))
    except JointPriorError as error:
        if cause := _other_kind(path if dicom else header_of(path)):
            raise JointPriorError(cause) from error
        raise


def _read_by_suffix(path: Path) -> StoredVolume:
    for suffixes, read in [
        (NIFTI_SUFFIXES, read_nifti),
        (MGH_SUFFIXES, read_mgh),
        (PICTURE_SUFFIXES, read_picture),
        ((".hdr",), read_pair),
    ]:
        if suffix_of(path) in suffixes:
            return read(path)
    if suffix_of(path).startswith(".mnc"):
        image = read_itk(path)
        return StoredVolume(voxels_of(image), matrix_of(image))
    return read_headed(path)


def _other_kind(path: Path) -> str:
    with path.open("rb") as stream:
        start = stream.read(132)
    own = next((names for mark, names in _SIGNATURES.items() if start.startswith(mark)), ())
    if start[128:] == b"DICM":
        return "" if is_dicom(path) else _MISNAMED.format(".dcm")
    if not own and is_nifti(path):
        own = (".nii", ".nii.gz", ".hdr", ".img", ".img.gz")
    if own and suffix_of(path) not in own:
        return _MISNAMED.format(own[0])
    return next((text for mark, text in _REFUSALS.items() if start.startswith(mark)), "")
