"""From the options of `segment` to jobs, with every check that needs no image."""

from __future__ import annotations

import os
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from ..errors import JointPriorError
from ..files import (
    WRITABLE_SUFFIXES,
    Cohort,
    FilesByCase,
    FoundScan,
    LeftOut,
    blaming,
    find_scans,
    listing,
    read_preset,
    result_suffix,
    stem_of,
    suffix_of,
)
from ..methods import method_named
from ..settings import Settings
from ..training import Prior
from .console import warn
from .job import Job

FORMATS = ("nii.gz", "nii", "nrrd", "seg.nrrd", "mha", "mgz", "png", "tif", "dcm")

# Where the labels' format cannot hold fractions.
_REAL_VALUED = {".png": ".tif", ".dcm": ".nrrd", ".seg.nrrd": ".nrrd"}


class Planner:
    """Gives each image its job. An option that names a folder is matched by case name."""

    def __init__(self, args: Namespace) -> None:
        self._args = args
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
        corrections = [args.include, args.exclude, args.clicks]
        matched = list(filter(None, [args.seeds, args.start_from, *corrections, *args.channel]))
        self._folders = {path: FilesByCase(path) for path in matched if FilesByCase.is_one(path)}
        given = [*self._shared.inputs.values(), *matched, *filter(None, [args.preset])]
        for path in given:
            if not path.exists():
                raise JointPriorError(f"{path}: there is no such file or folder. Check the path.")
        if args.prior is not None:
            Prior.load(args.prior)
        others = [*matched, *map(Path, filter(None, [args.output, args.uncertainty]))]
        self.is_cohort, (self.scans, left_out) = _scans(args, others)
        self._takes_channels = method_named(method).uses_channels and not args.channel
        unused = [] if self._takes_channels else [p for scan in self.scans for p in scan.channels]
        reason = f"{method} uses nnU-Net's first channel only"
        self.left_out = (*left_out, *(LeftOut(path, reason) for path in unused))
        for folder in filter(None, map(self._folders.get, corrections if self.is_cohort else ())):
            self.left_out += tuple(folder.unmatched(self.scans))
        self.inputs = [
            *(path for path in given if path not in self._folders and path != args.image),
            *(path for scan in self.scans for path in (scan.path, *scan.channels)),
            *(path for folder in self._folders.values() for path in folder.paths),
        ]

    def title(self, path: Path, name: str = "") -> str:
        """Return what the table calls a case: its file's name, or if that lies deeper, its own."""
        is_direct = path.parent == self._args.image and name in ("", stem_of(path))
        return path.name if is_direct else name or os.path.relpath(path, self._args.image)

    def outputs(self, scan: FoundScan) -> tuple[Path, Path | None]:
        """Return where a scan's labels and its uncertainty go."""
        args = self._args
        suffix = f".{args.format}" if args.format else scan.suffix
        labels = self._placed(args.output, scan.name + suffix)
        if args.format and suffix_of(labels) != suffix:
            raise JointPriorError(f"{labels}: its extension contradicts --format. Leave that out.")
        real_valued = scan.name + _REAL_VALUED.get(suffix.lower(), suffix)
        return labels, self._placed(args.uncertainty, real_valued) if args.uncertainty else None

    def job(self, scan: FoundScan) -> Job:
        output, uncertainty = self.outputs(scan)
        args = self._args
        channels = tuple(self._needed(path, scan) for path in args.channel)
        return replace(
            self._shared,
            image=scan.path,
            series=scan.series,
            output=output,
            uncertainty=uncertainty,
            seeds=args.seeds and self._needed(args.seeds, scan),
            include=args.include and self._matched(args.include, scan),
            exclude=args.exclude and self._matched(args.exclude, scan),
            clicks=args.clicks and self._matched(args.clicks, scan),
            start_from=args.start_from and self._needed(args.start_from, scan),
            channels=scan.channels if self._takes_channels else channels,
        )

    def _placed(self, given: str, name: str) -> Path:
        path = Path(given)
        if _is_folder(given):
            return path / name
        if self.is_cohort and (path.exists() or suffix_of(path)):
            raise JointPriorError(
                f"{path}: a folder of images needs a folder of results. Name one."
            )
        return path / name if self.is_cohort else path

    def _matched(self, given: Path, scan: FoundScan) -> Path | None:
        if given not in self._folders:
            return given
        found = self._folders[given].find(scan.name, scan.path)
        if found is None and not self.is_cohort:
            warn(f"{scan.path}: no file in {given} has this case's name, {scan.name}.")
        return found

    def _needed(self, given: Path, scan: FoundScan) -> Path:
        found = self._folders[given].find(scan.name, scan.path) if given in self._folders else given
        if found is None:
            raise JointPriorError(
                f"{scan.path}: no file in {given} has this case's name, {scan.name}. Add one."
            )
        return found


def _is_folder(given: str) -> bool:
    return Path(given).is_dir() or given.endswith(("/", os.sep))


def _scans(args: Namespace, without: list[Path]) -> tuple[bool, Cohort]:
    """Return whether the input is a cohort, rather than one scan, and its cases."""
    path: Path = args.image
    name = stem_of(Path(os.path.realpath(path)) if path.is_dir() else path)
    alone = FoundScan(name, path, args.series, suffix=result_suffix(path))
    if not path.is_dir():
        return False, Cohort((alone,), ())
    cohort = find_scans(path, series=args.series, without=without)
    errors = [each for each in cohort.left_out if each.level == "error"]
    own = [scan for scan in cohort.scans if scan.path == path]
    to_file = suffix_of(Path(args.output)) in (*WRITABLE_SUFFIXES, ".dcm")
    if to_file and not _is_folder(args.output) and (own or all(s.series for s in cohort.scans)):
        if cohort.scans or errors:  # A folder of DICOM files, which reading will sort out.
            return False, Cohort((alone,), ())
    elif own and len(cohort.scans) == 1 and not errors:
        return False, cohort
    if cohort.scans:
        return True, cohort
    if len(errors) == 1:
        raise JointPriorError(f"{errors[0].path}: {errors[0].reason}.")
    if not errors:
        reasons = listing((f"{each.path.name} ({each.reason})" for each in cohort.left_out), 3)
        raise JointPriorError(
            f"{path}: it holds no scans. {f'Left out: {reasons}. ' * bool(reasons)}Check the path."
        )
    return True, cohort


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
    if args.start_from and name != "auto":
        raise JointPriorError(f"The method {name} takes no --start-from. Use auto, or --seeds.")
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
