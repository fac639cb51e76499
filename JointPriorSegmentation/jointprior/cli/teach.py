"""`jointprior teach`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..errors import JointPriorError
from ..files import blaming, listing, read_cases
from ..training import Prior, add_case_steps
from .console import warn, warn_of_left_out, with_progress
from .inspect import describe
from .options import (
    add_folder_argument,
    add_prior_output,
    add_series_option,
    check_prior_output,
    warn_of_notes,
    warn_of_troubles,
)


def add_parser(subparsers: Any) -> None:
    summary = "add labelled scans to a prior, in a fraction of the time of training"
    parser = subparsers.add_parser("teach", help=summary, description=summary.capitalize() + ".")
    parser.add_argument("prior", type=Path, metavar="PRIOR", help="a .jprior file from 'train'")
    add_folder_argument(parser)
    add_series_option(parser)
    add_prior_output(parser)
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    prior = Prior.load(args.prior)
    if not prior.holds_scans:
        raise JointPriorError(
            f"{args.prior}: it was exported without its scans, so it cannot learn more. "
            "Teach the full prior, and export that again."
        )
    found = read_cases(args.folder, prior.structures, series=args.series)
    table = [args.folder] if args.folder.is_file() else []
    check_prior_output(args.output, [args.prior, *found.paths, *table])
    warn_of_left_out(found.left_out)
    labels = [each.label for each in prior.structures]
    if others := [f"{e.name} (label {e.label})" for e in found.counts if e.label not in labels]:
        warn(f"{listing(others)}: left out, since the prior has no such structure.")
    cases = found.choose(labels)
    told = warn_of_notes(cases)
    with blaming(args.folder):
        taught = with_progress(add_case_steps(prior, *cases))
    taught.save(args.output)
    describe(taught, args.output)
    warn_of_troubles(taught.warnings, told)
    return 0
