"""The options of the commands that read a training folder."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..files import TrainingFolder, read_cases, read_names
from .console import warn


def add_training_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        type=Path,
        metavar="FOLDER",
        help="images/ and labels/, a Decathlon or nnU-Net folder, or labels alone",
    )
    parser.add_argument(
        "--structures",
        metavar="1,2",
        help="label values or names (default: those found in most of the cases)",
    )
    parser.add_argument(
        "--names", type=Path, metavar="FILE", help="a colour table or CSV of the labels' names"
    )


def training_folder(args: Namespace) -> TrainingFolder:
    """Return the folder's cases, narrowed to the chosen structures."""
    cases = read_cases(args.folder, read_names(args.names) if args.names else ())
    if cases.unlabelled:
        first, more = cases.unlabelled[0], len(cases.unlabelled) - 1
        warn(f"{first}{f' and {more} more' if more else ''}: left out, for lack of a label.")
    if args.structures is not None:
        return cases.choose([key for key in args.structures.split(",") if key.strip()])
    for structure, count in cases.counts.items():
        if structure not in cases.structures:
            warn(
                f"{structure.name} (label {structure.label}) is left out, since it is missing "
                f"from {len(cases) - count} of the {len(cases)} cases."
            )
    return cases.choose([structure.label for structure in cases.structures])
