"""The prior's container: a zip of one JSON header and plain .npy arrays.

Nothing in it is ever unpickled, and equal contents give equal bytes.
"""

from __future__ import annotations

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ..errors import JointPriorError
from ..imaging.arrays import Array
from .atomic import atomic_path
from .limits import MOST_COMPRESSION, MOST_PRIOR_BYTES, MOST_TEXT_BYTES
from .paths import blaming, existing_file

FORMAT = "jointprior"

_HEADER = "header.json"
_FOREIGN = "this is not a prior. Choose a .jprior file, as written by training."
_DAMAGED = "the prior is truncated or damaged. Copy it again, or train it again."
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,  # Encrypted members, unknown zip features and endlessly nested JSON.
    SyntaxError,
    TokenError,
    TypeError,
    ValueError,
)


def write_archive(
    path: str | os.PathLike[str], header: Mapping[str, Any], arrays: Mapping[str, Array]
) -> None:
    with atomic_path(path) as draft, draft.open("wb") as stream:
        _pack(stream, header, arrays)


def archive_bytes(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> bytes:
    stream = io.BytesIO()
    _pack(stream, header, arrays)
    return stream.getvalue()


def read_archive(
    source: str | os.PathLike[str] | bytes, newest: int, name: str
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the header and the arrays of a file, or of its bytes, up to format `newest`."""
    stream = io.BytesIO(source) if isinstance(source, bytes) else existing_file(source).open("rb")
    with stream, blaming(name):
        try:
            return _unpack(stream, newest)
        except _DAMAGE as error:
            raise JointPriorError(_DAMAGED) from error


def _pack(stream: IO[bytes], header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    with zipfile.ZipFile(stream, "w") as archive:
        text = json.dumps({"format": FORMAT, **header}, sort_keys=True)
        archive.writestr(_member(_HEADER), text)
        for name, array in sorted(arrays.items()):
            with archive.open(_member(f"{name}.npy"), "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(array, order="C"), (1, 0), allow_pickle=False)


def _member(name: str) -> zipfile.ZipInfo:
    member = zipfile.ZipInfo(name)  # Dated 1980, so the file tells nothing of when it was made.
    member.compress_type = zipfile.ZIP_DEFLATED
    member.create_system = 3
    return member


def _unpack(stream: IO[bytes], newest: int) -> tuple[dict[str, Any], dict[str, Array]]:
    signature = stream.read(4)
    if not b"PK\x03\x04".startswith(signature):
        raise JointPriorError(_FOREIGN)
    size = stream.seek(0, os.SEEK_END)
    with zipfile.ZipFile(stream) as archive:
        members = {member.filename: member for member in archive.infolist()}
        if _HEADER not in members:
            raise JointPriorError(_FOREIGN)
        _check_sizes(members, size)
        header = _checked_header(json.loads(archive.read(members.pop(_HEADER))), newest)
        return header, {Path(name).stem: _array(archive, each) for name, each in members.items()}


def _check_sizes(members: Mapping[str, zipfile.ZipInfo], file_size: int) -> None:
    claimed = sum(member.file_size for member in members.values())
    if claimed > MOST_PRIOR_BYTES or members[_HEADER].file_size > MOST_TEXT_BYTES:
        raise JointPriorError(
            f"the prior claims {claimed / 2**30:.1f} GiB, and the limits are "
            f"{MOST_PRIOR_BYTES >> 30} GiB in all and {MOST_TEXT_BYTES >> 20} MiB of header. "
            "Train on fewer cases or structures."
        )
    methods = {member.compress_type for member in members.values()}
    known = methods <= {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}
    if not known or claimed > MOST_COMPRESSION * file_size:
        raise JointPriorError(_DAMAGED)


def _checked_header(header: object, newest: int) -> dict[str, Any]:
    if not isinstance(header, dict) or header.pop("format", None) != FORMAT:
        raise JointPriorError(_FOREIGN)
    version = header.get("version")
    if not isinstance(version, int) or version < 1:
        raise JointPriorError(_DAMAGED)
    if version > newest:
        raise JointPriorError(
            f"the prior has format {version}, and this release reads up to {newest}. "
            "Update JointPrior."
        )
    return header


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    with archive.open(member) as stream:
        if npy.read_magic(stream) != (1, 0):
            raise JointPriorError(_DAMAGED)
        shape, fortran_order, dtype = npy.read_array_header_1_0(stream)
        size = math.prod(shape) * dtype.itemsize
        if dtype.kind not in "biuf" or size != member.file_size - stream.tell():
            raise JointPriorError(_DAMAGED)
        values = np.frombuffer(bytearray(stream.read()), dtype)
    return values.reshape(shape, order="F" if fortran_order else "C")
