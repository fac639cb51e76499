"""From the options of `segment` to jobs, with every check that needs no image."""

from __future__ import annotations

import os
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from ..errors import JointPriorError
from ..files import (
    MARKUPS_SUFFIXES,
    WRITABLE_SUFFIXES,
    blaming,
    case_keys,
    is_named_as_labels,
    is_series,
    list_images,
    partner,
    read_preset,
    stem_of,
    suffix_of,
    visible_entries,
)
from ..methods import method_named
from ..settings import Settings
from ..training import Prior
from .job import Job


class Planner:
    """Gives each image its job. An option that names a folder is matched by case name."""

    def __init__(self, args: Namespace) -> None:
        self._args = args
        self.is_cohort = is_collection(args.image)
        method, settings = _method_and_settings(args)
        _check_method(method, args)
        self._shared = Job(
            args.image,
            Path(args.output),
            method,
            settings,
            args.prior,
            atlas_template=args.atlas_template,
            atlas_maps=_atlas_maps(args),
        )
        matched = list(filter(None, [args.seeds, args.include, args.exclude, *args.channel]))
        self._folders = {path: _listing(path) for path in matched if is_collection(path)}
        given = [*self._shared.inputs.values(), *matched, *filter(None, [args.preset])]
        for path in given:
            if not path.exists():
                raise JointPriorError(f"{path}: there is no such file or folder. Check the path.")
        if args.prior is not None:
            Prior.load(args.prior)
        self.images = _cohort_images(args.image) if self.is_cohort else [args.image]
        listed = [path for listing in self._folders.values() for path in listing]
        self.inputs = [*(path for path in given if not is_collection(path)), *self.images, *listed]

    def outputs(self, image: Path) -> tuple[Path, Path | None]:
        """Return where an image's labels and its uncertainty go."""
        writable = suffix_of(image) in WRITABLE_SUFFIXES and not image.is_dir()
        name = image.name if writable else f"{stem_of(Path(os.path.realpath(image)))}.nii.gz"
        real_valued = f"{stem_of(image)}.tif" if suffix_of(image) == ".png" else name
        uncertainty = self._args.uncertainty and self._placed(self._args.uncertainty, real_valued)
        return self._placed(self._args.output, name), uncertainty or None

    def job(self, image: Path) -> Job:
        output, uncertainty = self.outputs(image)
        args = self._args
        return replace(
            self._shared,
            image=image,
            output=output,
            uncertainty=uncertainty,
            seeds=args.seeds and self._needed(args.seeds, image),
            include=args.include and self._matched(args.include, image),
            exclude=args.exclude and self._matched(args.exclude, image),
            channels=tuple(self._needed(path, image) for path in args.channel),
        )

    def _placed(self, given: str, name: str) -> Path:
        path = Path(given)
        if path.is_dir() or given.endswith(("/", os.sep)):
            return path / name
        if self.is_cohort and (path.exists() or suffix_of(path)):
            raise JointPriorError(
                f"{path}: a folder of images needs a folder of results. Name one."
            )
        return path / name if self.is_cohort else path

    def _matched(self, given: Path, image: Path) -> Path | None:
        return partner(image, self._folders[given]) if given in self._folders else given

    def _needed(self, given: Path, image: Path) -> Path:
        found = self._matched(given, image)
        if found is None:
            raise JointPriorError(f"{image}: no file in {given} has this case's name. Add one.")
        return found


def is_collection(path: Path) -> bool:
    """True for a folder of cases, and false for a file or a folder of DICOM slices."""
    if not is_series(path):
        return path.is_dir()
    others = (entry for entry in list_images(path) if not is_named_as_labels(entry))
    return sum(suffix_of(entry) != ".dcm" for entry in others) > 1


def _listing(folder: Path) -> dict[Path, tuple[str, str]]:
    markups = [entry for entry in visible_entries(folder) if suffix_of(entry) in MARKUPS_SUFFIXES]
    return {path: case_keys(path) for path in [*list_images(folder), *markups]}


def _cohort_images(folder: Path) -> list[Path]:
    images = [path for path in list_images(folder) if not is_named_as_labels(path)]
    if not images:
        inner = [each for each in visible_entries(folder) if each.name.lower().startswith("images")]
        remedy = f"Did you mean {inner[-1]}?" if inner else "Name the folder that holds them."
        raise JointPriorError(f"{folder}: it holds no images. {remedy}")
    return images


def _method_and_settings(args: Namespace) -> tuple[str, dict[str, float]]:
    method = args.method or "auto"
    settings: dict[str, float] = {}
    if args.preset is not None:
        with blaming(args.preset):
            method, settings = read_preset(args.preset)
            method = args.method or method
            Settings(method_named(method).parameters, settings)
    for assignment in args.set:
        key, _, value = assignment.partition("=")
        try:
            settings[key.strip()] = float(value)
        except ValueError:
            raise JointPriorError(
                f"--set {assignment} is not a setting. Write NAME=NUMBER, as in smoothness=0.5."
            ) from None
    Settings(method_named(method).parameters, settings)
    return method, settings


def _check_method(name: str, args: Namespace) -> None:
    method = method_named(name)
    if method.needs_prior and args.prior is None:
        raise JointPriorError(
            f"The method {name} needs a prior. Give --prior, or a --method that needs none."
        )
    for option, given, used in [
        ("--atlas", args.atlas or args.atlas_template, method.uses_atlas),
        ("--channel", args.channel, method.uses_channels),
    ]:
        if given and not used:
            raise JointPriorError(f"The method {name} takes no {option}. Use atlas-mixture.")


def _atlas_maps(args: Namespace) -> dict[int, Path]:
    if bool(args.atlas) != bool(args.atlas_template):
        raise JointPriorError("An atlas has two parts. Give both --atlas-template and --atlas.")
    maps: dict[int, Path] = {}
    for assignment in args.atlas:
        label, _, path = assignment.partition("=")
        if not (label.isdecimal() and int(label) > 0 and path) or int(label) in maps:
            raise JointPriorError(
                f"--atlas {assignment} is not a new label and its map. Write, say, 2=grey.nii.gz."
            )
        maps[int(label)] = Path(path).expanduser()
    return maps
