"""`jointprior train`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..errors import JointPriorError
from ..files import blaming, check_destination, refuse_overwriting, suffix_of
from ..training import estimated_seconds, train_steps
from .console import duration, tell, with_progress
from .inspect import describe
from .options import add_training_options, inputs_of, training_folder


def add_parser(subparsers: Any) -> None:
    summary = "build a prior from labelled scans"
    parser = subparsers.add_parser("train", help=summary, description=summary.capitalize() + ".")
    add_training_options(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="PRIOR", help="the .jprior to write"
    )
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    cases = training_folder(args)
    refuse_overwriting([args.output], inputs_of(cases, args))
    if suffix_of(args.output):
        raise JointPriorError(f"{args.output}: a prior is not in this format. End it in .jprior.")
    check_destination(args.output)
    if any(cases.image_paths):
        time = duration(estimated_seconds(args.effort, cases.ndim))
        tell(f"Training on {len(cases)} cases with {args.effort} effort takes about {time}.")
    with blaming(args.folder):
        prior = with_progress(train_steps(cases, cases.structures, effort=args.effort))
    prior.save(args.output)
    describe(prior, args.output)
    return 0
