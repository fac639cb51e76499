"""From one click to the whole error that it points at.

People click in the middle of an error, so the click's depth says how thick the error is, and a
thick error is also a wide one. A logistic rule weighs each voxel near the click by that, by how
sure the model was of it, and by its grey value. The click wins the connected voxels that pass.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..imaging.arrays import Array
from ..imaging.distance import signed_distance
from ..imaging.raster import Raster

# Log odds for each unit of a clue, in 2D and in 3D, fitted to simulated clicks on real scans that
# the priors had not seen. Lengths count in the click's depth, and leads are asinh of log odds.
_RULE = {
    "constant": (4.06, 3.08),
    "gap to the wanted class": (-2.27, -1.53),
    "log distance": (-3.48, -3.7),
    "log distance, squared": (0.48, 0.53),
    "log distance, by log depth in voxels": (-0.08, 0.02),
    "log depth in radii": (-0.82, -1.43),
    "lead of the present class": (-0.08, -0.85),
    "the same at the click": (-0.1, 0.06),
    "the lead beyond the click's": (-0.99, -0.52),
    "won by an earlier click": (-0.94, -1.09),
    "of the clicked voxel's class": (1.45, 0.78),
    "the same, between two structures": (0.27, 0.74),
    "the click says outside": (-0.54, -0.2),
    "the same, by the gap": (0.12, -0.49),
    "grey against the click's": (-0.16, -0.05),
    "grey against the wanted class's": (-0.17, 0.06),
    "the same, where the click has that grey": (-0.03, -0.53),
}
_LEAST_SHARE = 1e-3  # Of a probability: differences below it mean nothing.
_SIGHT = 2.5  # radii around the click, beyond which it wins nothing
_THICKEST = 3.5  # depths: the rule was fitted within this gap...
_WIDEST = 6.0  # ...and within this many widths.
_WIDTH_POWER = 0.6  # An error's width is depth ** this * radius ** (1 - this).
_DRAG_WIDTH = 2.5  # widths: the deviation of the bulge that follows a dragged point...
_DRAG_SHARE = 0.6  # ...up to this share of the radius, so that the far side stays.
_GREY_BLUR = 0.25  # depths


class Scene(NamedTuple):
    """The window as a click finds it."""

    owners: Raster
    """Each voxel's present class: 0, or one plus a structure's index."""
    image: Array
    indices: Array
    """Each voxel's flat index."""
    claimed: Callable[[Array], Array]
    """Tells which flat indices earlier clicks have won."""
    probabilities: Callable[[Array], Array] | None


class _Surroundings:
    """The voxels near a click. `radius` is that of the structure concerned, in millimetres."""

    def __init__(self, scene: Scene, voxel: tuple[int, ...], wanted: int, radius: float) -> None:
        owners, self.wanted, self.radius = scene.owners, wanted, radius
        self.spacing, self.unit = owners.spacing, float(owners.spacing.min())
        point = owners.origin + np.array(voxel) * owners.spacing
        box = owners.box_around(point[:, None], _SIGHT * radius + 2 * owners.spacing)
        self.owners, self.image = owners.values[box], scene.image[box]
        self.indices = scene.indices[box]
        self.here = tuple(k - side.start for k, side in zip(voxel, box, strict=True))
        offsets = zip(self.owners.shape, self.here, self.spacing, strict=True)
        axes = np.ix_(*((np.arange(size) - k) * step for size, k, step in offsets))
        self.away = np.sqrt(sum(np.square(along, dtype=np.float32) for along in axes))
        self.gaps = signed_distance(self.owners == wanted, self.spacing)
        self.depth = min(float(self.gaps[self.here]), radius)
        # A click that is far from all of its class starts a new piece around itself.
        if self.gaps[self.here] > self.depth:
            self.gaps = np.minimum(self.gaps, self.away + self.depth)
        self.width = self.depth**_WIDTH_POWER * radius ** (1 - _WIDTH_POWER)

    def connected(self, won: Array) -> Array:
        """Return the flat indices of the piece of a mask that has the click."""
        won &= self.owners != self.wanted
        won[self.here] = True
        pieces = ndimage.label(won, np.ones((3,) * won.ndim))[0]
        region: Array = self.indices[pieces == pieces[self.here]]
        return region


def dragged_region(scene: Scene, voxel: tuple[int, ...], wanted: int, radius: float) -> Array:
    """Return the flat indices of a smooth bulge of the class `wanted`, which ends at `voxel`."""
    near = _Surroundings(scene, voxel, wanted, radius)
    width = min(_DRAG_WIDTH * near.width, max(_DRAG_SHARE * radius, near.depth))
    bulge = near.depth * np.exp(-0.5 * (near.away / width) ** 2)
    return near.connected(near.gaps <= bulge)


def clicked_region(scene: Scene, voxel: tuple[int, ...], wanted: int, radius: float) -> Array:
    """Return the flat indices of the voxels that a click at `voxel` gives to the class `wanted`."""
    near = _Surroundings(scene, voxel, wanted, radius)
    possible = (near.owners != wanted) & (near.gaps < _THICKEST * near.depth + near.unit)
    possible &= near.away < _WIDEST * near.width + near.unit
    won, column = np.zeros(possible.shape, bool), possible.ndim - 2
    clues = _clues(scene, near, possible)
    won[possible] = sum(_RULE[name][column] * clue for name, clue in clues.items()) > 0
    return near.connected(won)


def _clues(scene: Scene, near: _Surroundings, possible: Array) -> dict[str, Array | float]:
    wanted, clicked = near.wanted, int(near.owners[near.here])
    voxels, present = near.indices[possible], near.owners[possible]
    distance = np.log(near.away[possible] / near.depth + 0.5)
    leads = np.ones(voxels.size + 1)
    if scene.probabilities is not None:
        shares = scene.probabilities(np.append(voxels, near.indices[near.here]))
        held = shares[np.arange(len(shares)), np.append(present, clicked)]
        leads = np.arcsinh(np.log((held + _LEAST_SHARE) / (shares[:, wanted] + _LEAST_SHARE)))

    blur = max(_GREY_BLUR * near.depth, near.unit / 2) / near.spacing
    image = ndimage.gaussian_filter(near.image, blur, output=np.float32)
    greys, beside = image[possible], near.away < 2 * (near.depth + near.unit)
    own = image[beside & (near.owners == wanted)]
    wanted_grey, spread = own.mean() if own.size else image[near.here], greys.std() + 1e-6
    gap, unlike = near.gaps[possible] / near.depth, np.abs(greys - wanted_grey) / spread
    typical = np.exp(-abs(image[near.here] - wanted_grey) / spread)
    return {
        "constant": 1.0,
        "gap to the wanted class": gap,
        "log distance": distance,
        "log distance, squared": distance**2,
        "log distance, by log depth in voxels": distance * np.log(near.depth / near.unit),
        "log depth in radii": np.log(near.depth / near.radius),
        "lead of the present class": leads[:-1],
        "the same at the click": leads[-1],
        "the lead beyond the click's": np.maximum(leads[:-1] - leads[-1], 0),
        "won by an earlier click": scene.claimed(voxels),
        "of the clicked voxel's class": present == clicked,
        "the same, between two structures": (present == clicked) * bool(wanted and clicked),
        "the click says outside": float(not wanted),
        "the same, by the gap": gap * (not wanted),
        "grey against the click's": np.abs(greys - image[near.here]) / spread,
        "grey against the wanted class's": unlike,
        "the same, where the click has that grey": unlike * typical,
    }
