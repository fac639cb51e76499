"""File names: formats, case names, and folder listings."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import JointPriorError

NIFTI_SUFFIXES = (".nii.gz", ".nii")
MGH_SUFFIXES = (".mgz", ".mgh")
SEGMENTATION_SUFFIXES = (".seg.nrrd", ".seg.nhdr")
TIFF_SUFFIXES = (".tif", ".tiff")
PICTURE_SUFFIXES = (".png", *TIFF_SUFFIXES, ".jpg", ".jpeg", ".bmp", ".gif")
DICOM_SUFFIXES = (".dcm", ".dicom", ".ima")
PAIR_SUFFIXES = (".hdr", ".img", ".img.gz")
WRITABLE_SUFFIXES = (
    *NIFTI_SUFFIXES,
    *SEGMENTATION_SUFFIXES,  # Before .nrrd, which they end in.
    *(".nrrd", ".nhdr", ".mha", ".mhd", ".hdr"),
    *MGH_SUFFIXES,
    *(".png", *TIFF_SUFFIXES),
)
VOLUME_SUFFIXES = (
    *WRITABLE_SUFFIXES,
    *PICTURE_SUFFIXES,
    *DICOM_SUFFIXES,
    *PAIR_SUFFIXES,
    *(".mnc", ".mnc2"),
)
MARKUPS_SUFFIXES = (".mrk.json", ".json", ".fcsv")

_COMPANIONS = (".raw", ".zraw", ".raw.gz", ".img", ".img.gz", ".mat")
_SYSTEM_FILES = (
    "__macosx",
    "thumbs.db",
    "desktop.ini",
    "$recycle.bin",
    "system volume information",
)
_ROLE = re.compile(r"[_\-. ](seg|segmentation|labels?|mask|gt|seeds?|clicks?|image|img)$|_0000$")


def suffix_of(path: Path) -> str:
    """Return the known extension that ends a name, in lower case, or an empty string."""
    name = path.name.lower()
    return next((s for s in (*VOLUME_SUFFIXES, *MARKUPS_SUFFIXES) if name.endswith(s)), "")


def stem_of(path: Path) -> str:
    return path.name[: len(path.name) - len(suffix_of(path))]


def case_keys(stem: str) -> tuple[str, str]:
    """Return what a case's files share: the name as it stands, then without `_seg` and the like."""
    # macOS decomposes accented letters in file names, and other systems do not.
    key = unicodedata.normalize("NFC", stem).casefold()
    return key, _ROLE.sub("", key)


@contextmanager
def blaming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before any message from the block that names no file of its own."""
    try:
        yield
    except JointPriorError as error:
        if str(error).startswith((f"{path}: ", f"{path}{os.sep}")):
            raise
        raise JointPriorError(f"{path}: {error}") from error


def existing_file(path: str | os.PathLike[str]) -> Path:
    """Return `path`, once it is known to be a file that can be read."""
    file = Path(path)
    try:
        if file.is_dir():
            raise JointPriorError(f"{file}: this is a folder. Name a file.")
        file.open("rb").close()
    except FileNotFoundError:
        raise JointPriorError(f"{file}: there is no such file. Check the path.") from None
    except OSError as error:
        raise unreadable(file, error) from error
    return file


def unreadable(path: Path, error: OSError) -> JointPriorError:
    return JointPriorError(
        f"{path}: cannot be read ({error.strerror}). Check the path and its permissions."
    )


def visible_entries(folder: Path) -> list[Path]:
    """List a folder in a fixed order, without `._` files, `.DS_Store` and their kind."""
    try:
        entries = sorted(folder.iterdir(), key=lambda entry: entry.name)
    except OSError as error:
        raise unreadable(folder, error) from error
    return [entry for entry in entries if not is_hidden(entry.name)]


def is_hidden(name: str) -> bool:
    return name.startswith(".") or name.lower() in _SYSTEM_FILES


def companions(header: Path) -> list[Path]:
    """Return the files that belong to a detached header: its voxels, and SPM's geometry."""
    if not suffix_of(header).endswith(("hdr", ".mhd")):
        return []
    spelled = str.upper if header.suffix.isupper() else str.lower
    beside = (header.with_name(stem_of(header) + spelled(suffix)) for suffix in _COMPANIONS)
    return [path for path in beside if path.is_file()]


def header_of(path: Path) -> Path:
    """Return the .hdr of an .img, and any other path as it is."""
    if suffix_of(path) not in PAIR_SUFFIXES[1:]:
        return path
    return path.with_name(stem_of(path) + (".HDR" if path.suffix.isupper() else ".hdr"))


def listing(names: Iterable[object], most: int = 6) -> str:
    """Join some names for a message, and count the rest."""
    texts = [str(name) for name in names]
    if len(texts) > most:
        texts[most:] = [f"{len(texts) - most} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise if an output is one of the inputs, under any name, or lies in an input's folder.

    An input that is a folder is a DICOM series.
    """
    sources = {identity(file) for path in inputs for file in (path, *companions(path))} - {None}
    for output in outputs:
        if identity(output) in sources or (output.exists() and identity(output.parent) in sources):
            raise JointPriorError(f"{output}: this is one of the inputs. Choose another output.")


def identity(path: Path) -> tuple[int, int] | str | None:
    """Return what all the names of one file or folder share, or None if there is none."""
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network drives number every file 0.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)
