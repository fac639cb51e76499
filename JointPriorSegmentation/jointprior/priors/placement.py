"""A prior laid over one scan: the working window, the pose of the group and of each structure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..cautions import Caution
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
_UNLIKE = 0.6  # Of the training cases' likeness to their mean.

MIRRORED = Caution(
    "The scan seems to show the other side of the body, so the prior was mirrored to fit it.",
    "Check left and right: the structures keep the names that they had in training.",
    kind="mirrored",
    action="look",
)
AMBIGUOUS = Caution(
    "Another place in the image matches nearly as well.",
    "Check the result, and if it is misplaced, click in a structure.",
    kind="ambiguous",
    action="move",
)


@dataclass(frozen=True)
class Placement:
    """Poses take the model's millimetres to the scan's."""

    model: Model
    window: Window
    image: Raster
    """The window's voxels, in the model's grey values."""
    pose: Array
    notes: tuple[Caution, ...] = ()
    """Reasons to doubt the pose."""


def doubts(found: Found) -> tuple[Caution, ...]:
    if found.likeness is not None and found.likeness < _UNLIKE:
        note = Caution(
            f"The image is unlike the training images: it matches them {found.likeness:.0%} as "
            "well as they match each other.",
            "Check the anatomy and the sequence.",
            kind="unlike",
            action="look",
        )
        return (note,)
    if np.linalg.det(found.pose) < 0:
        return (MIRRORED,)
    return (AMBIGUOUS,) if found.ambiguous else ()


def place(model: Model, scan: Scan, seeds: Mapping[int, Seed]) -> Task[Placement]:
    """Find the structures by the mean image. `seeds` is by label."""
    centers = {
        index: seeds[structure.label].center
        for index, structure in enumerate(model.structures)
        if structure.label in seeds
    }
    found = yield from portion(find_pose(model.locator, scan, centers), 0, 0.9)
    yield Progress(0.9, "Placing the structures")
    return placed(model, scan, found.pose, [seed.points for seed in seeds.values()], doubts(found))


def placed(
    model: Model,
    scan: Scan,
    pose: Array,
    reach: Sequence[Array],
    notes: Sequence[Caution],
    shrink: Array | None = None,
) -> Placement:
    """Open a window on the mean shapes at `pose`, and on the points (axis, point) of `reach`."""
    reach = [*reach, *(transform(pose, shape.mean.corners()) for shape in model.shapes)]
    box = scan.raster.box_around(np.hstack(reach), _MARGIN * model.shapes[0].unit)
    sides = np.array([side.stop - side.start for side in box])
    if sides.min() < 2:
        raise JointPriorError(
            "The structures do not fit in this image. Check its spacing, and that it shows the "
            "anatomy that the prior was trained on."
        )
    window = Window(scan, box, None if shrink is None else np.minimum(shrink, sides // 2))
    values = window.image.values
    if model.locator.template is None:
        grey = grey_of(values.ravel(), np.ones(values.size))
    else:
        grey = grey_in(model.locator, window.image, pose)
    return Placement(model, window, window.image.holding(grey(values)), pose, tuple(notes))
