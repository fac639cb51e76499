"""The formats that SimpleITK reads and writes: NRRD, MetaImage, MINC and others."""

from __future__ import annotations

import locale
import math
import os
import platform
import re
import shutil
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
from .stored import LPS_TO_RAS

# MetaIO reports a short or corrupt file in these words, and then returns what it has.
_COMPLAINTS = (b"not read completely", b"Uncompress failed")
_NO_MEMORY = re.compile(
    r"bad.alloc|(failed to|couldn't|cannot) (re|c)?alloc|out of memory", re.IGNORECASE
)
_UNSUPPORTED = re.compile(r"[^:\n]*(not (supported|available)|unsupported)[^\n]*", re.IGNORECASE)
_READERS = {".mhd": "MetaImageIO", ".nhdr": "NrrdImageIO", ".dcm": "GDCMImageIO"}
_STDERR_LOCK = threading.Lock()


@contextmanager
def guarded(message: str = DAMAGED) -> Iterator[None]:
    """Turn ITK's exceptions, and what its libraries print past Python, into one line."""
    with _STDERR_LOCK, tempfile.TemporaryFile() as log:
        try:
            with _utf8_paths(), ExitStack() as stack:
                with suppress(OSError, AttributeError):  # A windowed program has no stderr.
                    sys.stderr.flush()
                    original = os.dup(2)
                    stack.callback(os.close, original)
                    stack.callback(os.dup2, original, 2)
                    os.dup2(log.fileno(), 2)
                yield
        except RuntimeError as error:
            if _NO_MEMORY.search(str(error)):
                raise MemoryError from error
            if feature := _UNSUPPORTED.search(str(error)):
                message = f"ITK cannot handle it ({feature[0].strip(' .')}). Use another format."
            raise JointPriorError(message) from error
        log.seek(0)
        printed = log.read()
    if any(complaint in printed for complaint in _COMPLAINTS):
        raise JointPriorError(message)


@contextmanager
def _utf8_paths() -> Iterator[None]:
    """On Windows, ITK opens a path with non-ASCII letters only under a UTF-8 locale."""
    with ExitStack() as stack:
        if platform.system() == "Windows":
            with suppress(locale.Error):
                before = locale.setlocale(locale.LC_CTYPE)
                locale.setlocale(locale.LC_CTYPE, ".UTF-8")
                stack.callback(locale.setlocale, locale.LC_CTYPE, before)
        yield


@contextmanager
def _plainly_named(path: Path) -> Iterator[str]:
    """Yield a name that ITK takes: it knows no upper-case extension and only valid Unicode."""
    suffix = suffix_of(path)
    is_detached = suffix.endswith(("hdr", "mhd"))  # These find their voxels beside them.
    if is_detached or (str(path).isprintable() and path.name.endswith(suffix)):
        yield str(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, "volume" + suffix)
        try:
            link.symlink_to(path.resolve())
        except OSError:  # On Windows, a link needs a privilege.
            shutil.copyfile(path, link)
        yield str(link)


@contextmanager
def _reader(path: Path) -> Iterator[sitk.ImageFileReader]:
    with _plainly_named(path) as name, guarded():
        reader = sitk.ImageFileReader()
        reader.SetFileName(name)
        reader.SetImageIO(_READERS.get(suffix_of(path), ""))
        reader.ReadImageInformation()
        yield reader


def header_matrix(path: Path) -> Array | None:
    """Return the voxel-to-RAS matrix that Slicer takes from a file, if it can read it at all."""
    with suppress(JointPriorError), _reader(path) as reader:
        return matrix_of(reader)
    return None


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


def matrix_of(image: sitk.Image | sitk.ImageFileReader) -> Array:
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
