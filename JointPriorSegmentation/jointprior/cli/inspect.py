"""`jointprior inspect`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..files import listing
from ..inputs import Structure
from ..training import Prior
from ..validation import training_sizes
from .console import figure, one_line, print_table
from .options import add_pairing_options, paired_cases, warn_of_notes, with_structures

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
    warn_of_notes(with_structures(cases, args))


def describe(prior: Prior, path: Path) -> None:
    kind = "shape and intensity" if prior.has_images else "shape-only"
    cases = "1 case" if prior.case_count == 1 else f"{prior.case_count} cases"
    effort = f", trained with {prior.effort} effort" * prior.has_images
    print(f"{path}: a {prior.ndim}D {kind} prior from {cases}{effort}\n")
    rows = [_row(prior, structure) for structure in prior.structures]
    expected = [prior.expected_dice(structure.label) for structure in prior.structures]
    if known := any(dice is not None for dice in expected):
        for row, dice in zip(rows, expected, strict=True):
            row["Expected Dice"] = "-" if dice is None else f"{dice:.2f}"
    print_table([list(rows[0]), *(list(row.values()) for row in rows)])
    if known:
        print("\nThe Dice is that of the few cases left out at first. 'validate' tests every case.")
    elif prior.has_images:
        print("\nTraining left no case out, so no Dice is known. 'validate' measures it.")
    for method, settings in prior.defaults.items():
        values = ", ".join(f"{key}={value:g}" for key, value in settings.items())
        print(f"\n{one_line(f'Its own defaults for {method}: {values}')}")
    print(f"\n{_contents(prior)}")


def _contents(prior: Prior) -> str:
    if not prior.holds_scans:
        return (
            "The file holds no single case's voxels or outlines, and cannot learn more. It still\n"
            "holds what was learned from the cases, and their sizes. Ask before you share it."
        )
    held = "crops of the training images" if prior.has_images else "the training outlines"
    return f"The file holds {held}. Share it only as you would them."


def _row(prior: Prior, structure: Structure) -> dict[str, object]:
    mean, deviation, unit = training_sizes(prior, structure.label)
    variances = prior.mode_variances(structure.label)
    needed = int(np.searchsorted(np.cumsum(variances), _EXPLAINED)) + 1
    return {
        "Structure": structure.name,
        "Label": structure.label,
        f"Mean {unit}": figure(mean),
        f"SD {unit}": figure(deviation, 3),
        "Modes": len(variances),
        f"For {_EXPLAINED:.0%}": needed if needed <= len(variances) else "-",
    }
