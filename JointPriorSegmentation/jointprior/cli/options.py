"""The options that several commands share, and the training folder that they name."""

from __future__ import annotations

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections import defaultdict
from collections.abc import Collection, Iterable
from pathlib import Path

from ..errors import JointPriorError
from ..files import (
    TrainingFolder,
    check_destination,
    listing,
    read_cases,
    read_names,
    refuse_overwriting,
    suffix_of,
)
from ..progress import Progress, Task
from ..training import EFFORTS, USUAL_EFFORT, estimated_seconds
from .console import duration, warn, warn_of_left_out, with_progress


def add_folder_argument(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        type=Path,
        metavar="FOLDER",
        help="scans and their labels in any usual layout, labels alone, or a CSV of pairs",
    )


def add_prior_output(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="PRIOR", help="the .jprior to write"
    )


def check_prior_output(path: Path, inputs: Iterable[Path]) -> None:
    """Find out now, rather than after the work, that a prior has nowhere to go."""
    refuse_overwriting([path], inputs)
    if suffix_of(path):
        raise JointPriorError(f"{path}: a prior is not in this format. End it in .jprior.")
    check_destination(path)


def add_parallel_options(parser: ArgumentParser, title: str, things: str) -> None:
    add = parser.add_argument_group(title).add_argument
    add("--jobs", type=_count, default=1, metavar="N", help=f"N {things} at a time (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="use a Dask cluster that sees the same files")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"'{text}' is not a whole number from 1 up")
    return int(text)


def add_training_options(parser: ArgumentParser) -> None:
    add_folder_argument(parser)
    add_pairing_options(parser)
    times = "; ".join(
        f"{name}: {duration(estimated_seconds(name, 2))} or {duration(estimated_seconds(name, 3))}"
        for name in EFFORTS
    )
    parser.add_argument(
        "--effort",
        choices=EFFORTS,
        default=USUAL_EFFORT,
        help="more is slower and more accurate (default: %(default)s). One training in 2D or 3D "
        f"takes about this long. {times}",
    )


def add_pairing_options(parser: ArgumentParser) -> None:
    add_series_option(parser)
    parser.add_argument(
        "--structures",
        metavar="1,2",
        help="label values or names (default: those found in most of the cases)",
    )
    parser.add_argument(
        "--names", type=Path, metavar="FILE", help="a colour table or CSV of the labels' names"
    )


def add_series_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--series",
        default="",
        metavar="NAME",
        help="which of a case's scans: a DICOM series' number or description, or a word in the "
        "files' names",
    )


def paired_cases(folder: Path, args: Namespace) -> TrainingFolder:
    return read_cases(folder, read_names(args.names) if args.names else (), series=args.series)


def training_folder(args: Namespace) -> TrainingFolder:
    """Return the folder's cases, narrowed to the chosen structures."""
    cases = paired_cases(args.folder, args)
    warn_of_left_out(cases.left_out)
    return with_structures(cases, args)


def inputs_of(cases: TrainingFolder, args: Namespace) -> list[Path]:
    """Return the files that no output may replace."""
    return [*cases.paths, *(path for path in (args.folder, args.names) if path and path.is_file())]


def with_structures(cases: TrainingFolder, args: Namespace) -> TrainingFolder:
    """Narrow the cases to the structures that the options ask for."""
    if args.structures is not None:
        chosen = cases.choose([key for key in args.structures.split(",") if key.strip()])
        labels = [each.label for each in chosen.counts]
        if missing := [each for each in chosen.structures if each.label not in labels]:
            raise JointPriorError(
                f"{missing[0].name} (label {missing[0].label}) is missing from every case. "
                f"Choose among the labels {listing(sorted(e.label for e in cases.counts), 20)}."
            )
    else:
        chosen = cases.choose([structure.label for structure in cases.structures])
        if rare := [each for each in cases.counts if each not in cases.structures]:
            names = listing(
                f"{each.name} (label {each.label}, in {cases.counts[each]})" for each in rare
            )
            warn(f"{names}: left out, for being in no more than half of the {len(cases)} cases.")
    return chosen


def warn_of_notes(cases: TrainingFolder) -> set[str]:
    """Read every case, so that troubles show before any long work. Return what was told."""
    groups = with_progress(_notes(cases))
    for names_and_notes in groups:
        (first, note), *others = names_and_notes
        likewise = f" Likewise {listing(name for name, _ in others)}." if others else ""
        warn(f"{first}: {note}{likewise}")
    return {note for group in groups for _, note in group}


def warn_of_troubles(cautions: Iterable[str], told: Collection[str]) -> None:
    """Tell what training found, except the notes on files that it repeats."""
    for caution in cautions:
        if not any(note in caution for note in told):
            warn(caution)


def _notes(cases: TrainingFolder) -> Task[list[list[tuple[str, str]]]]:
    """Return the cases' names and notes, in groups that differ only in their figures."""
    groups = defaultdict(list)
    for index, name in enumerate(cases.names):
        yield Progress(index / len(cases), f"Checking {name}")
        for note in cases[index].notes:
            groups[re.sub(r"[\d.]+(?=%| mm|\.$)", "", note)].append((name, note))
    return list(groups.values())
