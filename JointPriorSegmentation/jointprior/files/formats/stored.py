"""What every reader returns: a volume, with what its file said beyond voxels and a matrix."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import JointPriorError
from ...imaging.arrays import Array, corners, transform
from ...imaging.volume import Volume

LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])

_LUMINANCE = np.array([0.2126, 0.7152, 0.0722], np.float32)
_MILLIMETRES = {
    1e-6: ("nm", "nanometer", "nanometre"),
    1e-3: ("um", "\u03bcm", "\\u00b5m", "micron", "micrometer", "micrometre"),
    1.0: ("mm", "millimeter", "millimetre"),
    10.0: ("cm", "centimeter", "centimetre"),
    25.4: ("in", "inch", "inche"),
    1000.0: ("m", "meter", "metre"),
}


@dataclass(frozen=True, eq=False)
class StoredVolume(Volume):
    """A volume as it was read from a file."""

    notes: tuple[str, ...] = ()
    """Doubts about the file, and parts of it that were left out."""
    rivals: tuple[Array, ...] = ()
    """Other matrices that a program could take from the same file."""
    in_slicer: Array | None = None
    """The matrix that Slicer takes, where it overlooks a part of the file."""
    scaling: tuple[float, float] = (1, 0)
    """The slope and the intercept that have been applied to the stored values."""
    path: Path | None = None
    series: str = ""

    def __post_init__(self) -> None:
        if (count := math.prod(self.voxels.shape[3:])) > 1:
            raise too_many_frames(count)
        super().__post_init__()


def too_many_frames(count: int) -> JointPriorError:
    return JointPriorError(f"it holds {count} frames or channels. Save one as a 2D or 3D image.")


def millimetres_in(unit: str) -> float | None:
    """Return the length of a unit such as "cm" or "microns", or None if it is no known length."""
    name = unit.strip().casefold().removesuffix("s")
    return next((size for size, names in _MILLIMETRES.items() if name in names), None)


def gap(first: Array, second: Array, shape: tuple[int, ...]) -> float:
    """Return the farthest that two matrices put one voxel apart, in millimetres."""
    return float(np.linalg.norm(transform(first - second, corners(shape)), axis=0).max())


def luminance(voxels: Array) -> Array:
    """Return grey levels for an array whose last axis is grey or RGB, with or without alpha."""
    if voxels.shape[-1] < 3 or (voxels[..., :1] == voxels[..., 1:3]).all():
        return voxels[..., 0]
    grey: Array = voxels[..., :3] @ _LUMINANCE
    return grey
