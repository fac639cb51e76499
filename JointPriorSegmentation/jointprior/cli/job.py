"""One image's segmentation, from files to files. A job can be sent to another process."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..cautions import Caution
from ..files import (
    blaming,
    check_labels_writable,
    is_labelmap,
    laid_on,
    read_clicks,
    read_image,
    read_labels,
    read_seeds,
    write_image,
    write_labels,
)
from ..imaging import Volume, resampled
from ..inputs import Atlas, Corrections, Start, Structure
from ..progress import Progress, Task, portion
from ..running import Result, Run, start_steps
from ..training import Prior

FILE_KIND = "file"
"""The kind of a warning about how a file was read or written, rather than about the result."""

_NO_SCAN = Caution(
    "Its values look like a labelmap's, and not like a scan's.",
    "Check that it is the right file.",
    kind="labelmap",
)
_START_SHARE = 0.5  # Of the progress bar, for placing the prior.
_USUAL_STEPS = 40  # Of an evolution. The bar is then half way through the rest.


@dataclass(frozen=True)
class Job:
    image: Path
    output: Path
    method: str
    settings: Mapping[str, float]
    prior: Path | None = None
    seeds: Path | None = None
    include: Path | None = None
    exclude: Path | None = None
    channels: tuple[Path, ...] = ()
    atlas_template: Path | None = None
    atlas_maps: Mapping[int, Path] = field(default_factory=dict)
    uncertainty: Path | None = None
    series: str = ""
    clicks: Path | None = None
    start_from: Path | None = None

    @property
    def inputs(self) -> dict[str, Path]:
        """Every file that is read, by its role."""
        roles = (
            "image",
            "prior",
            "seeds",
            "include",
            "exclude",
            "clicks",
            "start_from",
            "atlas_template",
        )
        return {
            **{role: getattr(self, role) for role in roles if getattr(self, role)},
            **{f"channel {index}": path for index, path in enumerate(self.channels)},
            **{f"atlas {label}": path for label, path in self.atlas_maps.items()},
        }

    @property
    def outputs(self) -> tuple[Path, ...]:
        return (self.output,) if self.uncertainty is None else (self.output, self.uncertainty)

    def absolute(self) -> Job:
        """Return the job for a process that has another working folder."""
        return Job(**{name: _absolute(value) for name, value in vars(self).items()})


def _absolute(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_absolute, value))
    if isinstance(value, Mapping):
        return {key: _absolute(item) for key, item in value.items()}
    return value.absolute() if isinstance(value, Path) else value


def job_steps(job: Job) -> Task[Result]:
    """Read the inputs, segment and write the outputs."""
    yield Progress(0, f"Reading {job.image.name}")
    prior = Prior.load(job.prior) if job.prior else None
    image = read_image(job.image, series=job.series)
    check_labels_writable(job.output, image.shape, job.image)
    notes = list(image.notes)

    def labels_in(path: Path, structures: Sequence[Structure]) -> Volume:
        labels = read_labels(path, structures, image)[0]
        notes.extend(f"{path.name}: {note}" for note in labels.notes if note not in image.notes)
        return labels

    known = prior.structures if prior else ()
    seeds = read_seeds(job.seeds, known, image) if job.seeds else None
    if seeds is not None and not known:
        known = tuple(Structure.numbered(label, name) for label, name in seeds.names.items())
    start = start_steps(
        image,
        prior,
        method=job.method,
        seeds=seeds,
        settings=job.settings,
        corrections=Corrections(
            labels_in(job.include, known) if job.include else None,
            read_labels(job.exclude, (), image)[0] if job.exclude else None,
            read_clicks(job.clicks, image) if job.clicks else {},
        ),
        start=Start(labels_in(job.start_from, known)) if job.start_from else None,
        atlas=_atlas(job),
        channels=[_read_beside(path, image) for path in job.channels],
    )
    with blaming(job.image):
        result = yield from _segmenting_steps(start)
    yield Progress(1, f"Writing {job.output.name}")
    if job.uncertainty is not None:
        write_image(job.uncertainty, resampled(result.uncertainty, image), like=image)
    written = write_labels(job.output, result.labels, result.structures, like=image)
    misplaced = [_NO_SCAN] if prior and prior.has_images and is_labelmap(image) else []
    about_files = (Caution(note, kind=FILE_KIND) for note in (*notes, *written))
    return replace(result, warnings=(*result.warnings, *misplaced, *about_files))


def _segmenting_steps(start: Task[Run]) -> Task[Result]:
    """Start a run and step it to its end."""
    run = yield from portion(start, 0, _START_SHARE)
    while not run.done:
        run.step()
        # Nobody knows the number of steps in advance, so the bar slows as it goes.
        left = (1 - _START_SHARE) * _USUAL_STEPS / (_USUAL_STEPS + run.step_count)
        yield Progress(1 - left, f"Step {run.step_count}")
    return run.result()


def _atlas(job: Job) -> Atlas | None:
    if job.atlas_template is None:
        return None
    template = read_image(job.atlas_template)
    maps = {label: _read_beside(path, template) for label, path in job.atlas_maps.items()}
    return Atlas(template, maps)


def _read_beside(path: Path, image: Volume) -> Volume:
    volume = read_image(path)
    with blaming(path):
        return laid_on(image, volume)
