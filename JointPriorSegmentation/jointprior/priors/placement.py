"""A prior laid over one scan: the working window, the pose of the group and of each structure."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array, transform
from ..imaging.raster import Raster
from ..imaging.scan import Scan, Window
from ..progress import Progress, Task, portion
from ..registration.mean_image import grey_of
from .locator import grey_in
from .model import Model
from .pose import Found, find_pose
from .seed import Seed

_MARGIN = 7  # Voxels of the model, beyond each structure's own lattice.
_UNLIKE = 0.6


@dataclass(frozen=True)
class Placement:
    """Poses take the model's millimetres to the scan's."""

    model: Model
    window: Window
    image: Raster
    """The window's voxels, in the model's grey values."""
    pose: Array
    notes: tuple[str, ...]
    """Reasons to doubt the pose."""
    unlike: bool = False
    """Whether a note says that the image is unlike the training images."""


def _is_unlike(found: Found) -> bool:
    return found.likeness is not None and found.likeness < _UNLIKE


def _doubts(found: Found) -> tuple[str, ...]:
    if _is_unlike(found):
        note = (
            f"The image is unlike the training images: it matches them {found.likeness:.0%} as "
            "well as they match each other. Check the anatomy and the sequence, or give seeds."
        )
        return (note,)
    note = "Another place in the image matches nearly as well. Check the result, or give seeds."
    return (note,) if found.ambiguous else ()


def place(model: Model, scan: Scan, seeds: Mapping[int, Seed]) -> Task[Placement]:
    """Find the structures. `seeds` is by label."""
    centers = {
        index: seeds[structure.label].center
        for index, structure in enumerate(model.structures)
        if structure.label in seeds
    }
    found = yield from portion(find_pose(model.locator, scan, centers), 0, 0.9)
    yield Progress(0.9, "Placing the structures")
    reach = [transform(found.pose, shape.mean.corners()) for shape in model.shapes]
    reach += [seed.points for seed in seeds.values()]
    box = scan.raster.box_around(np.hstack(reach), _MARGIN * model.shapes[0].unit)
    if any(side.stop - side.start < 2 for side in box):
        raise JointPriorError(
            "The structures do not fit in this image. Check its spacing, and that it shows the "
            "anatomy that the prior was trained on."
        )
    window = Window(scan, box)
    values = window.image.values
    if model.locator.template is None:
        grey = grey_of(values.ravel(), np.ones(values.size))
    else:
        grey = grey_in(model.locator, window.image, found.pose)
    image = window.image.holding(grey(values))
    return Placement(model, window, image, found.pose, _doubts(found), _is_unlike(found))
