"""From one click to the whole error that it points at.

People click in the middle of an error, so its depth says how thick the error is, and a thick error
is also a wide one. Within that reach, the voxels go first that the model was least sure of.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..imaging.arrays import Array
from ..imaging.distance import signed_distance
from ..imaging.raster import Raster

P = dict(thick=2.2, width=2.5, power=0.6, trust=0.4, floor=1.0, other=1.3, extra=0.0, deepest=1.0)
_LEAST_SHARE = 1e-4  # Of a probability: differences below it mean nothing.


def won_region(
    owners: Raster,
    indices: Array,
    voxel: tuple[int, ...],
    wanted: int,
    radius: float,
    probabilities: Callable[[Array], Array] | None,
    on_boundary: bool = False,
) -> Array:
    """Return the flat indices of the voxels that a click at `voxel` gives to the class `wanted`.

    `owners` holds each voxel's present class, and `indices` its flat index. `radius` is that of
    the structure concerned, in millimetres. With `on_boundary`, the error ends at the click.
    """
    point = owners.origin[:, None] + np.array(voxel)[:, None] * owners.spacing[:, None]
    unit = float(owners.spacing.min())
    box = owners.box_around(point, 2.5 * radius + 2 * owners.spacing)
    near = owners.cropped(box)
    here = tuple(k - side.start for k, side in zip(voxel, box, strict=True))
    gaps = signed_distance(near.values == wanted, near.spacing)
    axes = np.ix_(
        *((np.arange(n) - k) * s for n, k, s in zip(near.shape, here, near.spacing, strict=True))
    )
    away = np.sqrt(sum(np.square(along, dtype=np.float32) for along in axes))
    # A click that is far from all of its class starts a new piece around itself.
    depth = min(float(gaps[here]), P["deepest"] * radius)
    if gaps[here] > depth:
        gaps = np.minimum(gaps, away + depth)
    width = P["width"] * depth ** P["power"] * radius ** (1 - P["power"])
    reach = (1.0 if on_boundary else P["thick"]) * depth + P["extra"] * unit * (not on_boundary)
    reach = reach * np.exp(-0.5 * (away / width) ** 2)

    possible = (near.values != wanted) & (gaps * (1 - P["trust"]) < reach)
    cost, present = gaps[possible], near.values[possible]
    if probabilities is not None and not on_boundary:
        shares = np.log(
            probabilities(np.append(indices[box][possible], indices[voxel])) + _LEAST_SHARE
        )
        lead = (
            shares[np.arange(len(shares)), np.append(present, owners.values[voxel])]
            - shares[:, wanted]
        )
        lead = np.maximum(lead, 0) + P["floor"]
        cost = (1 - P["trust"]) * cost + P["trust"] * depth * lead[:-1] / lead[-1]
    won = np.zeros(near.shape, bool)
    won[possible] = (
        cost * np.where(present == owners.values[voxel], 1, P["other"]) <= reach[possible]
    )
    won[here] = True
    pieces = ndimage.label(won, np.ones((3,) * won.ndim))[0]
    region: Array = indices[box][pieces == pieces[here]]
    return region
