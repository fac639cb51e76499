"""`jointprior train`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from ..files import blaming
from ..training import estimated_seconds, train_steps
from .console import duration, with_progress
from .inspect import describe
from .options import (
    add_prior_output,
    add_training_options,
    check_prior_output,
    inputs_of,
    training_folder,
    warn_of_notes,
    warn_of_troubles,
)


def add_parser(subparsers: Any) -> None:
    summary = "build a prior from labelled scans"
    parser = subparsers.add_parser("train", help=summary, description=summary.capitalize() + ".")
    add_training_options(parser)
    add_prior_output(parser)
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    cases = training_folder(args)
    told = warn_of_notes(cases)
    check_prior_output(args.output, inputs_of(cases, args))
    if any(cases.image_paths):
        time = duration(estimated_seconds(args.effort, cases.ndim))
        print(f"Training with {args.effort} effort takes about {time}.", flush=True)
    with blaming(args.folder):
        prior = with_progress(train_steps(cases, cases.structures, effort=args.effort))
    prior.save(args.output)
    describe(prior, args.output)
    warn_of_troubles(prior.warnings, told)
    return 0
