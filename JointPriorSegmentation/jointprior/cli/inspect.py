"""`jointprior inspect`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..inputs import Structure
from ..training import Prior
from .console import figure, one_line, print_table

_EXPLAINED = 0.95


def add_parser(subparsers: Any) -> None:
    summary = "show what a prior holds"
    parser = subparsers.add_parser("inspect", help=summary, description=summary.capitalize() + ".")
    parser.add_argument("prior", type=Path, metavar="PRIOR", help="a .jprior file")
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    describe(Prior.load(args.prior), args.prior)
    return 0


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
