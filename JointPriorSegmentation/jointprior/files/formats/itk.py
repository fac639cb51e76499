"""The formats that SimpleITK reads and writes: NRRD, MetaImage, Analyze, PNG, TIFF and DICOM."""

from __future__ import annotations

import math
import os
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ...errors import JointPriorError
from ...imaging.arrays import Array, affine
from ...imaging.volume import Volume
from ..limits import DAMAGED, MOST_COMPRESSION, check_claim
from ..paths import suffix_of

LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])

# MetaIO reports a short or corrupt file in these words, and then returns what it has.
_COMPLAINTS = (b"not read completely", b"Uncompress failed")
_STDERR_LOCK = threading.Lock()


@contextmanager
def guarded(message: str = DAMAGED) -> Iterator[None]:
    """Turn ITK's exceptions, and what its libraries print past Python, into one line."""
    with _STDERR_LOCK, tempfile.TemporaryFile() as log:
        try:
            with ExitStack() as stack:
                with suppress(OSError, AttributeError):  # A windowed program has no stderr.
                    sys.stderr.flush()
                    original = os.dup(2)
                    stack.callback(os.close, original)
                    stack.callback(os.dup2, original, 2)
                    os.dup2(log.fileno(), 2)
                yield
        except RuntimeError as error:
            raise JointPriorError(message) from error
        log.seek(0)
        printed = log.read()
    if any(complaint in printed for complaint in _COMPLAINTS):
        raise JointPriorError(message)


@contextmanager
def _plainly_named(path: Path) -> Iterator[str]:
    """Yield a name that ITK takes: it knows no upper-case extension and only valid Unicode."""
    suffix = suffix_of(path)
    if str(path).isprintable() and path.name.endswith(suffix):
        yield str(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, "volume" + suffix)
        detached = suffix.endswith(("hdr", "mhd"))  # These find their voxels beside them.
        with suppress(OSError):
            if not detached:
                link.symlink_to(path.resolve())
        yield str(link if link.exists() else path)


@contextmanager
def _reader(path: Path) -> Iterator[sitk.ImageFileReader]:
    with _plainly_named(path) as name, guarded():
        reader = sitk.ImageFileReader()
        reader.SetFileName(name)
        if suffix_of(path) in (".mhd", ".nhdr"):
            reader.SetImageIO("MetaImageIO" if suffix_of(path) == ".mhd" else "NrrdImageIO")
        reader.ReadImageInformation()
        yield reader


def read_header(path: Path) -> tuple[int, dict[str, str]]:
    """Return the number of axes and the header's text fields."""
    with _reader(path) as reader:
        keys = reader.GetMetaDataKeys()
        return reader.GetDimension(), {key: reader.GetMetaData(key) for key in keys}


def read_itk(path: Path) -> sitk.Image:
    deflated = suffix_of(path).endswith((".nrrd", ".mha", ".png"))
    # One bit per voxel is the least that these formats store.
    room = 8 * path.stat().st_size * MOST_COMPRESSION if deflated else math.inf
    with _reader(path) as reader:
        check_claim((*reader.GetSize(), reader.GetNumberOfComponents()), 1, room)
        return reader.Execute()


class _Pixels:
    """Lends an image's memory to NumPy, and keeps the image alive for as long as the array."""

    def __init__(self, image: sitk.Image) -> None:
        self._image = image
        self.__array_interface__ = sitk.GetArrayViewFromImage(image).__array_interface__


def voxels_of(image: sitk.Image) -> Array:
    """Return a read-only view, indexed [i, j, k, ..., component] with at least three axes first."""
    voxels = np.asarray(_Pixels(image))
    if voxels.ndim == image.GetDimension():
        voxels = voxels[..., None]
    voxels = np.moveaxis(voxels.T, 0, -1)
    return voxels[:, :, None] if image.GetDimension() == 2 else voxels


def matrix_of(image: sitk.Image) -> Array:
    """Return the voxel-to-RAS matrix."""
    count, kept = image.GetDimension(), min(image.GetDimension(), 3)
    axes = np.reshape(image.GetDirection(), (count, count)) * image.GetSpacing()
    matrix = affine(np.eye(3))
    matrix[:kept, :kept], matrix[:kept, 3] = axes[:kept, :kept], image.GetOrigin()[:kept]
    ras: Array = LPS_TO_RAS @ matrix
    return ras


def write_itk(path: Path, volume: Volume, axes: int, fields: Mapping[str, str]) -> None:
    """Write a volume with 2 or 3 `axes`, and some text fields in its header."""
    image = sitk.GetImageFromArray(volume.voxels.T[0] if axes == 2 else volume.voxels.T)
    matrix = LPS_TO_RAS @ volume.voxel_to_ras
    directions = matrix[:axes, :axes] / volume.spacing[:axes]
    image.SetSpacing(volume.spacing[:axes].tolist())
    image.SetOrigin(matrix[:axes, 3].tolist())
    if abs(np.linalg.det(directions)) > 1e-6:  # A picture of a coronal slice has no directions.
        image.SetDirection(directions.ravel().tolist())
    for key, text in fields.items():
        image.SetMetaData(key, text)
    failure = "cannot be written. Check the free space, or choose another format."
    with guarded(failure):
        sitk.WriteImage(image, str(path), useCompression=True)
    # On a full disk, some of ITK's writers stop short in silence.
    try:
        read_itk(path)
    except JointPriorError as error:
        raise JointPriorError(failure) from error
