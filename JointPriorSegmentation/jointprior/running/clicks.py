"""A user's clicks and drags, checked and placed in the scan."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array, transform
from ..imaging.scan import Scan
from ..imaging.volume import Volume
from ..inputs import Corrections, Structure
from .seeding import matched_structure


class Click(NamedTuple):
    owner: int
    """One plus the structure's index, or 0 for outside."""
    point: tuple[float, ...]
    """In the scan's millimetres."""
    on_boundary: bool = False

    @property
    def column(self) -> Array:
        return np.array(self.point)[:, None]


def place_clicks(
    corrections: Corrections, structures: Sequence[Structure], scan: Scan, image: Volume
) -> tuple[Click, ...]:
    """Return the clicks, then the points of the boundary. `image` is the scan with its padding."""
    clicks: dict[Click, None] = {}
    marked: dict[tuple[int, ...], int] = {}
    for on_boundary, table in enumerate([corrections.clicks, corrections.boundary]):
        for key, points in table.items():
            owner = _owner(key, structures, outside=not on_boundary)
            for ras in _points(key, points):
                voxel = _voxel(ras, image)
                if not on_boundary and marked.setdefault(voxel, owner) != owner:
                    names = ["outside", *(each.name for each in structures)]
                    raise JointPriorError(
                        f"Two clicks at RAS ({_text(ras)}) contradict each other: one says "
                        f"{names[marked[voxel]]} and one says {names[owner]}. Remove one."
                    )
                index = scan.voxel_coordinates(ras[:, None])[: scan.ndim, 0]
                point = tuple(np.round(index * scan.raster.spacing, 9).tolist())
                clicks[Click(owner, point, bool(on_boundary))] = None
    return tuple(clicks)


def _owner(key: int | str, structures: Sequence[Structure], outside: bool) -> int:
    structure = matched_structure(key, structures)
    if structure is not None:
        return structures.index(structure) + 1
    if outside and str(key).strip().casefold().partition("-")[0] in ("0", "outside", "background"):
        return 0
    listed = ", ".join(f"{each.label} ({each.name})" for each in structures)
    raise JointPriorError(
        f"Click '{key}' names no structure. Name it {'0 (outside), ' * outside}{listed}."
    )


def _points(key: int | str, points: object) -> Array:
    try:
        ras = np.asarray(points, float)
    except (TypeError, ValueError):
        ras = np.array(np.nan)
    if ras.size == 0:
        raise JointPriorError(f"Click '{key}' is empty. Give it a point, or leave it out.")
    if ras.shape[-1:] != (3,) or not np.isfinite(ras).all():
        raise JointPriorError(
            f"Click '{key}' is not a list of RAS points. Give three numbers each."
        )
    return ras.reshape(-1, 3)


def _voxel(ras: Array, image: Volume) -> tuple[int, ...]:
    index = transform(np.linalg.inv(image.voxel_to_ras), ras[:, None])[:, 0]
    last = np.array(image.shape) - 1
    if (index < -0.501).any() or (index > last + 0.501).any():
        raise JointPriorError(
            f"The click at RAS ({_text(ras)}) is outside the image. "
            "Remove it, and check that it was made on this image."
        )
    return tuple(np.clip(np.rint(index), 0, last).astype(int).tolist())


def _text(ras: Array) -> str:
    return ", ".join(f"{number:.4g}" for number in ras)
