"""`jointprior inspect`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..files import listing
from ..inputs import Structure
from ..training import Prior
from .console import figure, one_line, print_table
from .options import add_pairing_options, checked, paired_cases

_EXPLAINED = 0.95


def add_parser(subparsers: Any) -> None:
    summary = "show what a prior holds, or how a training folder's files are paired"
    parser = subparsers.add_parser("inspect", help=summary, description=summary.capitalize() + ".")
    parser.add_argument(
        "path",
        type=Path,
        metavar="PRIOR|FOLDER",
        help="a .jprior file, or a folder or CSV as for 'train'",
    )
    add_pairing_options(parser)
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    if args.path.is_dir() or args.path.suffix.lower() in (".csv", ".tsv", ".txt"):
        _describe_folder(args.path, args)
    else:
        describe(Prior.load(args.path), args.path)
    return 0


def _describe_folder(folder: Path, args: Namespace) -> None:
    def short(path: Path | None) -> str:
        base = folder if folder.is_dir() else folder.parent
        return str(path.relative_to(base) if path and base in path.parents else path or "-")

    cases = paired_cases(folder, args)
    kind = "with images" if any(cases.image_paths) else "of labels alone, for a shape-only prior"
    print(f"{folder}: {len(cases)} cases {kind}\n")
    rows = [
        (pair.name, short(pair.image), listing(map(short, pair.labels), 3)) for pair in cases.pairs
    ]
    print_table([("Case", "Image", "Labels"), *rows], left=3)
    if cases.left_out:
        print()
        reasons = [(short(each.path), each.reason) for each in cases.left_out]
        print_table([("Left out", "Because"), *reasons], left=2)
    print(flush=True)
    counts = [(each.name, each.label, count) for each, count in cases.counts.items()]
    print_table([("Structure", "Label", "Cases"), *counts])
    checked(cases, args)


def describe(prior: Prior, path: Path) -> None:
    kind = "shape and intensity" if prior.has_images else "shape-only"
    print(f"{path}: a {prior.ndim}D {kind} prior from {prior.case_count} cases\n")
    heading = ("Structure", "Label", "Mean mL", "SD mL", "Modes", f"For {_EXPLAINED:.0%}")
    print_table([heading, *(_row(prior, structure) for structure in prior.structures)])
    for method, settings in prior.defaults.items():
        values = ", ".join(f"{key}={value:g}" for key, value in settings.items())
        print(f"\n{one_line(f'Its own defaults for {method}: {values}')}")
    if prior.has_images:
        print("\nThe file holds crops of the training images. Share it only as you would them.")


def _row(prior: Prior, structure: Structure) -> tuple[object, ...]:
    mean, deviation = prior.volume_statistics(structure.label)
    variances = prior.mode_variances(structure.label)
    needed = min(int(np.searchsorted(np.cumsum(variances), _EXPLAINED)) + 1, len(variances))
    sizes = figure(mean), figure(deviation, 3)
    return structure.name, structure.label, *sizes, len(variances), needed
