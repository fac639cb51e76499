"""The reasons to distrust a finished result."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from ..cautions import Action, Caution
from ..imaging.arrays import Array, transform
from ..methods.guided import ReadStage
from ..methods.method import Stage
from ..priors.record import TrainingRecord, cut_share, longest_side, pixel_size
from ..training.prior import Prior, model_of
from .labels import owners_of
from .result import Measurement

_DOUBTFUL = 0.7  # Of confidence.
_UNLIKE = 0.5  # Of the training cases' likeness: below it, that is the likely cause of a doubt.
_FALSE_ALARMS = 0.005  # The chance that an ordinary case has any structure's size called unusual.
_LEAST_LOG_SPREAD = 0.15  # A few cases may happen to be of one size.
_CUT = 0.12  # Of `cut_share`, beyond one and a half times the most that training saw.
_OTHER_PIXELS = 1.8  # A factor beyond the training range.
_MUCH_FINER = 5.0  # Finer pixels of the same field of view do no harm, up to this factor.


def cautions_about(
    stage: Stage, measurements: Sequence[Measurement], prior: Prior | None
) -> Iterator[Caution]:
    owners = owners_of(stage).reshape(stage.window.grid.shape)
    doubtful = [m for m in measurements if m.confidence_known and m.confidence < _DOUBTFUL]
    if prior is not None:
        yield from _about_pixels(stage, model_of(prior).record)
    if doubtful and isinstance(stage, ReadStage) and stage.reading.views:
        yield from _about_likeness(stage, len(doubtful) == len(measurements))
    for index, each in enumerate(measurements):
        about = _About(stage, index, owners == index + 1)
        if each.volume_ml == 0:
            yield about.emptiness()
            continue
        if each in doubtful:
            yield about.caution(
                f"is doubtful: its expected Dice is {each.confidence:.2f}.",
                "Look at it, and click wherever it is wrong.",
                "doubt",
                "click",
            )
        if prior is not None and each.structure in prior.structures:
            yield from about.size(each, prior, len(measurements))
        yield from about.cut(prior)


class _About:
    """One structure of a result."""

    def __init__(self, stage: Stage, index: int, mask: Array) -> None:
        self._stage, self._index, self._mask = stage, index, mask
        self._structure = stage.structures[index]

    def caution(
        self, cause: str, remedy: str, kind: str, action: Action, mask: Array | None = None
    ) -> Caution:
        window, structure = self._stage.window, self._structure
        points = window.image.points(self._mask if mask is None else mask)
        if not points.size and isinstance(self._stage, ReadStage):
            placement = self._stage.reading.placement
            points = transform(placement.pose, placement.model.locator.centers[:, [self._index]])
        place = None
        if points.size:
            right, front, up = window.scan.to_ras(points.mean(axis=1, keepdims=True))[:, 0].tolist()
            place = right, front, up
        text = f"{structure.name} {cause}"
        return Caution(text, remedy, kind=kind, label=structure.label, place=place, action=action)

    def emptiness(self) -> Caution:
        if isinstance(self._stage, ReadStage) and self._index in self._stage.absent:
            cause = "was not found, and is left empty: it may be absent, as after surgery."
            return self.caution(cause, "If it is there, click in it.", "absent", "click")
        remedy = "Lower the smoothness, or seed it again."
        return self.caution("has vanished.", remedy, "vanished", "click")

    def size(self, found: Measurement, prior: Prior, structure_count: int) -> Iterator[Caution]:
        volumes = model_of(prior).record.volumes_of(prior.structures.index(self._structure))
        if len(volumes) > 1:
            logs, count = np.log(volumes), len(volumes)
            tail = _FALSE_ALARMS / (2 * structure_count)
            limit = min(-special.stdtrit(count - 1, tail) * np.sqrt(1 + 1 / count), 7)
            spread = max(logs.std(ddof=1), _LEAST_LOG_SPREAD)
            if abs(np.log(found.volume_ml) - logs.mean()) > limit * spread:
                ratio = found.volume_ml / volumes.mean()
                size = "volume" if found.area_mm2 is None else "area"
                cause = f"is unlike the training set: {ratio:.2g} times its mean {size}."
                yield self.caution(cause, "Check the result.", "size", "look")

    def cut(self, prior: Prior | None) -> Iterator[Caution]:
        window, usual = self._stage.window, 0.0
        if prior is not None and self._structure in prior.structures:
            usual = model_of(prior).record.most_cut[prior.structures.index(self._structure)]
        border = np.zeros(self._mask.shape, bool)
        for axis, (side, size) in enumerate(zip(window.box, window.scan.raster.shape, strict=True)):
            faces = np.moveaxis(border, axis, 0)
            faces[0] |= side.start == 0
            faces[-1] |= side.stop == size
        if cut_share(window.image.holding(self._mask), border) > 1.5 * usual + _CUT:
            cause = "is cut by the edge of the scan, so its measurements are too small."
            remedy = "Use a scan that shows all of it."
            yield self.caution(cause, remedy, "cut", "look", self._mask & border)


def _about_pixels(stage: Stage, record: TrainingRecord) -> Iterator[Caution]:
    scan = stage.window.scan
    own, sizes = pixel_size(scan.raster), record.pixel_sizes
    # Sizes that differ among few cases, as where a sonographer zooms, will differ more among many.
    other = _OTHER_PIXELS * (max(sizes) / min(sizes)) ** (2 / len(sizes))
    finest = min(sizes) / max(other, _MUCH_FINER)
    shares = own / min(sizes), longest_side(scan.raster) / min(record.sides)
    shrunken = max(shares) < 1 / other
    if shrunken or not finest <= own <= max(sizes) * other:
        stated = f"{own:.3g} mm" if scan.calibrated else "unknown"
        yield Caution(
            f"The pixel size is {stated}, far from the training set's {np.median(sizes):.3g} mm.",
            "Check the image's spacing, or train on scans like this one.",
            kind="spacing",
            action="train",
        )


def _about_likeness(stage: ReadStage, all_doubtful: bool) -> Iterator[Caution]:
    if all_doubtful and stage.reading.likeness < _UNLIKE:
        yield Caution(
            "The image is unlike the training images, at the best place that was found.",
            "Check the anatomy and the sequence.",
            kind="unlike",
            action="move",
        )
