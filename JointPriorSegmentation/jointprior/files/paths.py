"""File names: formats, case names, and folder listings."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ..errors import JointPriorError

NIFTI_SUFFIXES = (".nii.gz", ".nii")
MGH_SUFFIXES = (".mgz", ".mgh")
SEGMENTATION_SUFFIXES = (".seg.nrrd", ".seg.nhdr")
PICTURE_SUFFIXES = (".png", ".tif", ".tiff")
WRITABLE_SUFFIXES = (
    *NIFTI_SUFFIXES,
    *SEGMENTATION_SUFFIXES,  # Before .nrrd, which they end in.
    *(".nrrd", ".nhdr", ".mha", ".mhd", ".hdr"),
    *MGH_SUFFIXES,
    *PICTURE_SUFFIXES,
)
VOLUME_SUFFIXES = (*WRITABLE_SUFFIXES, ".dcm")
MARKUPS_SUFFIXES = (".mrk.json", ".json", ".fcsv")

_LABEL_ROLES = "seg|segmentation|labels?|mask|gt"
_ROLE = re.compile(rf"[_\-. ]({_LABEL_ROLES}|seeds?|image|img)$|_0000$")


def suffix_of(path: Path) -> str:
    """Return the known extension that ends a name, in lower case, or an empty string."""
    name = path.name.lower()
    return next((s for s in (*VOLUME_SUFFIXES, *MARKUPS_SUFFIXES) if name.endswith(s)), "")


def stem_of(path: Path) -> str:
    return path.name[: len(path.name) - len(suffix_of(path))]


def case_keys(path: Path) -> tuple[str, str]:
    """Return what a case's files share: the name as it stands, then without `_seg` and the like."""
    # macOS decomposes accented letters in file names, and other systems do not.
    key = unicodedata.normalize("NFC", stem_of(path)).casefold()
    return key, _ROLE.sub("", key)


def is_named_as_labels(path: Path) -> bool:
    marked = re.search(rf"[_\-. ]({_LABEL_ROLES})$", case_keys(path)[0])
    return marked is not None or suffix_of(path) in SEGMENTATION_SUFFIXES


def partner(path: Path, candidates: Mapping[Path, tuple[str, str]]) -> Path | None:
    """Return the file of the same case among `candidates`, which map to their `case_keys`."""
    keys = case_keys(path)
    for own, other in [(0, 0), (1, 0), (0, 1), (1, 1)]:
        found = [each for each, theirs in candidates.items() if theirs[other] == keys[own]]
        if len(found) > 1:
            raise JointPriorError(
                f"{path}: both {found[0].name} and {found[1].name} in {found[0].parent} match "
                "this case. Remove or rename one."
            )
        if found:
            return found[0]
    return None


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
    return [entry for entry in entries if not entry.name.startswith((".", "__MACOSX"))]


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise if an output is one of the inputs, under any name, or lies in an input's folder.

    An input that is a folder is a DICOM series.
    """
    sources = {_identity(path) for path in inputs} - {None}
    for output in outputs:
        if _identity(output) in sources or (
            output.exists() and _identity(output.parent) in sources
        ):
            raise JointPriorError(f"{output}: this is one of the inputs. Choose another output.")


def _identity(path: Path) -> tuple[int, int] | str | None:
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network drives number every file 0.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)
