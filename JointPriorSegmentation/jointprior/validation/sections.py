"""The slice of a case that the report shows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..imaging.arrays import Array, bounding_box, grown
from ..imaging.scan import Scan, cleaned
from ..imaging.volume import Volume, resampled
from ..inputs import Case, Structure
from .outcome import Section

_MARGIN = 8  # Of the finest voxels: enough to show the edges that an outline should lie on.


def section_of(case: Case, found: Volume, structures: Sequence[Structure]) -> Section:
    """Cut the slice with the most of the labels, in a box that holds them and the result whole."""
    assert case.image is not None
    image = Scan(case.image).volume
    labels = [structure.label for structure in structures]
    reference, ours = (resampled(each, image).voxels for each in (case.labels, found))
    wanted = np.isin(reference, labels)
    margin = np.ceil(_MARGIN * image.spacing.min() / image.spacing)
    box = grown(bounding_box(wanted | (ours > 0)) or (), margin, image.shape)
    counts = [wanted[box].sum(axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
    axis = int(np.argmax([count.max() for count in counts]))

    def cut(voxels: Array) -> Array:
        plane: Array = voxels[box].take(counts[axis].argmax(), axis).T.copy()
        return plane

    truth, shown = cut(reference), cut(ours)
    elsewhere = [label for label in labels if (truth == label).any() and not (shown == label).any()]
    shadows = np.where(np.isin(ours[box], elsewhere), ours[box], 0).max(axis=axis).T
    across, up = np.delete(image.spacing, axis)
    return Section(cleaned(cut(image.voxels)), truth, shown, shadows, float(up / across))
