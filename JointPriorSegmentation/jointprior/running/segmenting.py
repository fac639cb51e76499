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
from ..training.prior import Prior, model_of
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

    The arguments are those of `segment`.

    Examples
    --------
    >>> run = jp.finish(jp.start_steps(unseen.image, prior))
    >>> run.step_count, run.done
    (0, False)
    """
    chosen = method_named(method)
    if chosen.needs_prior and prior is not None:
        scan = Scan(unpadded(image), model_of(prior).record.soft_tissue)
    else:
        scan = Scan(image)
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
    """Segment an image.

    Parameters
    ----------
    image : Volume
        2D or 3D, as the prior is, with any spacing and orientation.
    prior : Prior, optional
        Every method needs one, except `adaptive`, `chan-vese` and `atlas-mixture`.
    method : str
        A key of `METHODS`.
    seeds : Seeds, optional
        Where some or all of the structures are. With `auto`, each contains its seed points.
    settings : mapping of str to float, optional
        Parameters by name, as `--set` takes them. "smoothness.3" is for label 3 alone.
    corrections : Corrections, optional
        Clicks and strokes, which hold in the result.
    atlas : Atlas, optional
    channels : sequence of Volume
        An atlas, and further images of the same anatomy, for `atlas-mixture`.
    start : Start, optional
        Another beginning for `auto`.

    Returns
    -------
    Result
        Its `labels` have the image's shape and geometry.

    Examples
    --------
    >>> result = jp.segment(unseen.image, prior, settings={"smoothness": 0.5})
    >>> result.labels.shape == unseen.image.shape, np.unique(result.labels.voxels).tolist()
    (True, [0, 1, 2, 3])
    """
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
