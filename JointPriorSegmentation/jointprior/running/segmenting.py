"""Start a run, or do a whole segmentation in one call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..errors import JointPriorError
from ..imaging.padding import unpadded
from ..imaging.scan import Scan
from ..imaging.volume import Volume
from ..inputs import Atlas, Corrections, Seeds, Start
from ..methods import method_named
from ..methods.guided import GuidedRequest
from ..progress import Progress, Task, finish
from ..settings import Settings
from ..training.prior import Prior
from .result import Result
from .run import Run
from .seeding import place_seeds
from .starts import wishes_of


def start_steps(
    image: Volume,
    prior: Prior | None = None,
    *,
    method: str = "auto",
    seeds: Seeds | None = None,
    settings: Mapping[str, float] | None = None,
    corrections: Corrections | None = None,
    atlas: Atlas | None = None,
    channels: Sequence[Volume] = (),
    start: Start | None = None,
) -> Task[Run]:
    """Find the pose and set up the contours, yielding progress. The value is the `Run`.

    `settings` maps parameter names to values, as `--set` does. `channels` are further images of
    the same anatomy, for the methods that read them.
    """
    chosen = method_named(method)
    scan = Scan(unpadded(image) if chosen.needs_prior else image)
    if prior is None and chosen.needs_prior:
        raise JointPriorError(f"The method {method} needs a prior. Train or load one.")
    if prior is not None and prior.ndim != scan.ndim:
        raise JointPriorError(
            f"The prior is {prior.ndim}D and the image is {scan.ndim}D. "
            f"Train a prior on {scan.ndim}D images like this one."
        )
    if atlas is not None and not chosen.uses_atlas:
        raise JointPriorError(f"The method {method} takes no atlas. Use atlas-mixture.")
    if channels and not chosen.uses_channels:
        raise JointPriorError(f"The method {method} reads one image only. Use atlas-mixture.")
    if start is not None and method != "auto":
        raise JointPriorError(f"The method {method} finds its own start. Use auto.")
    defaults = prior.defaults.get(method, {}) if prior else {}

    def settle(values: Mapping[str, float]) -> Settings:
        return Settings(chosen.parameters, {**defaults, **values})

    structures = prior.structures if prior else ()
    placed, wishes = place_seeds(seeds, scan, structures), wishes_of(start, scan, structures)
    request = GuidedRequest(scan, prior, placed, settle(settings or {}), atlas, channels, wishes)
    stage = yield from chosen.start(request)
    run = Run(image, prior, stage, settle, {k: seed.clicks for k, seed in placed.items()})
    if corrections is not None:
        run.correct(corrections)
    yield Progress(1, "Setting up the contours")
    return run


def segment(
    image: Volume,
    prior: Prior | None = None,
    *,
    method: str = "auto",
    seeds: Seeds | None = None,
    settings: Mapping[str, float] | None = None,
    corrections: Corrections | None = None,
    atlas: Atlas | None = None,
    channels: Sequence[Volume] = (),
    start: Start | None = None,
) -> Result:
    """Segment an image. The arguments are those of `start_steps`."""
    run = finish(
        start_steps(
            image,
            prior,
            method=method,
            seeds=seeds,
            settings=settings,
            corrections=corrections,
            atlas=atlas,
            channels=channels,
            start=start,
        )
    )
    while not run.done:
        run.step()
    return run.result()
