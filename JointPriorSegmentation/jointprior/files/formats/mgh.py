"""FreeSurfer's MGH and MGZ, which SimpleITK does not read."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...errors import JointPriorError
from ...imaging.arrays import affine
from ...imaging.volume import Volume
from .raw import opened, write_raw
from .stored import StoredVolume

_HEADER = np.dtype(
    [
        ("version", ">i4"),
        ("shape", ">i4", 4),
        ("type", ">i4"),
        ("degrees_of_freedom", ">i4"),
        ("has_geometry", ">i2"),
        ("spacing", ">f4", 3),
        ("directions", ">f4", (3, 3)),
        ("center", ">f4", 3),
    ]
)
_VOXEL_OFFSET = 284
_TYPES = {0: ">u1", 4: ">i2", 10: ">u2", 1: ">i4", 3: ">f4"}
_WRITTEN_TYPES = (0, 4, 1)  # Older programs lack unsigned 16-bit voxels.
_FLOAT = 3


def read_mgh(path: Path) -> StoredVolume:
    with opened(path) as file:
        header = file.header(_HEADER)
        if header["version"] != 1 or header["type"] not in _TYPES:
            raise JointPriorError(
                "this is not an MGH volume. Give it its own extension, or export it again."
            )
        shape = header["shape"].tolist()
        voxels = file.voxels(_VOXEL_OFFSET, shape, np.dtype(_TYPES[header["type"]]))
    if header["has_geometry"] <= 0:
        return StoredVolume(voxels, calibrated=False)
    with np.errstate(all="ignore"):
        axes = header["directions"].T.astype(float) * header["spacing"]
        return StoredVolume(voxels, affine(axes, header["center"] - axes @ shape[:3] / 2))


def write_mgh(path: Path, volume: Volume) -> None:
    fitting = (code for code in _WRITTEN_TYPES if np.can_cast(volume.voxels.dtype, _TYPES[code]))
    code = next(fitting, _FLOAT)
    axes, origin = volume.voxel_to_ras[:3, :3], volume.voxel_to_ras[:3, 3]
    center = origin + axes @ volume.shape / 2
    fields = (1, (*volume.shape, 1), code, 0, 1, volume.spacing, (axes / volume.spacing).T, center)
    header = np.array(fields, _HEADER).tobytes().ljust(_VOXEL_OFFSET, b"\0")
    write_raw(path, header, volume.voxels, np.dtype(_TYPES[code]))
