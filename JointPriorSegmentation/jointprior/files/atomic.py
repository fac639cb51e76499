"""Writes that either happen whole or leave the old file as it was."""

from __future__ import annotations

import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import JointPriorError
from .paths import stem_of, suffix_of

_PAUSES = (0.05, 0.2, 0.5)
"""Seconds. On Windows, a virus scanner holds each new file open for a moment."""


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft to write to, which replaces `path` only if the block ends without an error.

    The draft has the file's own name, in a hidden folder beside it: libraries still see the
    extension, folder listings pass over it, and the final rename stays on one file system.
    """
    with _reported(path):
        target = _target(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        with _hidden_folder(target.parent) as folder:
            draft = Path(folder, stem_of(Path(path)) + suffix_of(Path(path)))
            yield draft
            # A header goes last, after the file that holds its voxels.
            for each in list(folder.iterdir()):
                if not each.samefile(draft):
                    _move(each, target.with_name(each.name))
            _move(draft, target)


def check_destination(path: str | os.PathLike[str]) -> None:
    """Raise now if a later write has no chance. Nothing is left behind."""
    with _reported(path):
        folder = next(parent for parent in _target(path).parents if parent.exists())
        with _hidden_folder(folder):
            pass


@contextmanager
def _hidden_folder(parent: Path) -> Iterator[Path]:
    """Yield a new folder with the usual permissions.

    On Windows, a file from one of `tempfile`'s folders can be opened by its writer alone, wherever
    it is moved, and `tempfile` retries for hours where it may not write.
    """
    folder = parent / f".jointprior-{uuid.uuid4().hex[:8]}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _reported(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise JointPriorError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Check the free space and the permissions, or write elsewhere."
        ) from error


def _target(path: str | os.PathLike[str]) -> Path:
    target = Path(os.path.realpath(path))  # Write through a link, rather than replace it.
    if target.exists() and not target.is_file():
        raise JointPriorError(f"{path}: this is a folder or a device. Name a file to write.")
    return target


def _move(draft: Path, target: Path) -> None:
    with draft.open("rb+") as stream:
        os.fsync(stream.fileno())
    if target.exists():
        shutil.copymode(target, draft)
    for pause in _PAUSES:
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(pause)
    try:
        draft.replace(target)
    except PermissionError as error:
        raise JointPriorError(
            f"{target}: cannot be written, since it is read-only or open in another program, such "
            "as Excel. Close it, or write elsewhere."
        ) from error


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as they are."""
    with atomic_path(path) as draft:
        draft.write_bytes(text.encode(errors="replace"))
