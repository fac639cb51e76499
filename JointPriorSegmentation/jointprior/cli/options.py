"""The options of the commands that read a training folder."""

from __future__ import annotations

import re
from argparse import ArgumentParser, Namespace
from collections import defaultdict
from pathlib import Path

from ..files import TrainingFolder, listing, read_cases, read_names
from ..progress import Progress, Task
from ..training import EFFORTS, USUAL_EFFORT, estimated_seconds
from .console import duration, warn, warn_of_left_out, with_progress


def add_training_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        type=Path,
        metavar="FOLDER",
        help="scans and their labels in any usual layout, labels alone, or a CSV of pairs",
    )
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
    """Return the folder's cases, narrowed to the chosen structures, and warn of any trouble."""
    cases = paired_cases(args.folder, args)
    warn_of_left_out(cases.left_out)
    return checked(cases, args)


def inputs_of(cases: TrainingFolder, args: Namespace) -> list[Path]:
    """Return the files that no output may replace."""
    return [*cases.paths, *(path for path in (args.folder, args.names) if path and path.is_file())]


def checked(cases: TrainingFolder, args: Namespace) -> TrainingFolder:
    """Choose the structures and read every case, so that troubles show before any long work."""
    if args.structures is not None:
        chosen = cases.choose([key for key in args.structures.split(",") if key.strip()])
    else:
        chosen = cases.choose([structure.label for structure in cases.structures])
        if rare := [each for each in cases.counts if each not in cases.structures]:
            names = listing(
                f"{each.name} (label {each.label}, in {cases.counts[each]})" for each in rare
            )
            warn(f"{names}: left out, for being in no more than half of the {len(cases)} cases.")
    for names_and_notes in with_progress(_notes(chosen)):
        (first, note), *others = names_and_notes
        likewise = f" Likewise {listing(name for name, _ in others)}." if others else ""
        warn(f"{first}: {note}{likewise}")
    return chosen


def _notes(cases: TrainingFolder) -> Task[list[list[tuple[str, str]]]]:
    """Return the cases' names and notes, in groups that differ only in their figures."""
    groups = defaultdict(list)
    for index, name in enumerate(cases.names):
        yield Progress(index / len(cases), f"Checking {name}")
        for note in cases[index].notes:
            groups[re.sub(r"[\d.]+(?=%| mm|\.$)", "", note)].append((name, note))
    return list(groups.values())
