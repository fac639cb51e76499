"""What NIfTI and MGH share: a fixed header, then voxels, perhaps inside gzip."""

from __future__ import annotations

import gzip
import io
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import JointPriorError
from ...imaging.arrays import Array
from ..limits import DAMAGED, MOST_COMPRESSION, check_claim
from ..paths import unreadable

_CHUNK = 2**22


class RawFile:
    def __init__(self, stream: io.BufferedIOBase, room: int) -> None:
        self._stream = stream
        self._room = room

    def header(self, layout: np.dtype[Any]) -> Any:
        """Return the start of the file as a record."""
        self._stream.seek(0)
        return np.frombuffer(bytearray(self._stream.read(layout.itemsize)), layout, 1)[0]

    def voxels(self, offset: int, shape: Sequence[int], dtype: np.dtype[Any]) -> Array:
        """Return an array whose first axis runs fastest, holding no second copy of it."""
        check_claim(shape, dtype.itemsize, self._room - offset)
        voxels = np.empty(shape[::-1], dtype)
        buffer = voxels.reshape(-1).view(np.uint8).data
        self._stream.seek(offset)
        for start in range(0, len(buffer), _CHUNK):
            chunk = buffer[start : start + _CHUNK]
            if self._stream.readinto(chunk) < len(chunk):
                raise EOFError
        self._stream.read(_CHUNK)  # Reaching the end makes gzip compare its checksum.
        if not dtype.isnative:
            voxels = voxels.byteswap(inplace=True).view(dtype.newbyteorder())
        return voxels.T


@contextmanager
def opened(path: Path) -> Iterator[RawFile]:
    """Open a file, compressed or not whatever its name says, and report damage as such."""
    size = path.stat().st_size
    try:
        with path.open("rb") as stream:
            if stream.peek(2)[:2] == b"\x1f\x8b":
                yield RawFile(gzip.GzipFile(fileobj=stream), size * MOST_COMPRESSION)
            else:
                yield RawFile(stream, size)
    except (EOFError, gzip.BadGzipFile, OverflowError, ValueError, zlib.error) as error:
        if str(error).startswith("Error -4 "):  # Z_MEM_ERROR
            raise MemoryError from error
        raise JointPriorError(DAMAGED) from error
    except OSError as error:
        raise unreadable(path, error) from error


def write_raw(path: Path, header: bytes, voxels: Array, dtype: np.dtype[Any]) -> None:
    """Write a header and voxels, in gzip if the name ends in z. Equal input gives equal bytes."""
    with path.open("wb") as file:
        packed = path.name.endswith("z")
        with gzip.GzipFile("", "wb", 6, file, mtime=0) if packed else file as stream:
            stream.write(header)
            for plane in voxels.T:
                stream.write(plane.astype(dtype).tobytes())
