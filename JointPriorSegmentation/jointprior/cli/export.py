"""`jointprior export`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..files import blaming
from ..training import Prior
from .inspect import describe
from .options import add_prior_output, check_prior_output


def add_parser(subparsers: Any) -> None:
    summary = "write a copy of a prior that holds no single patient's scan"
    parser = subparsers.add_parser("export", help=summary, description=summary.capitalize() + ".")
    parser.add_argument("prior", type=Path, metavar="PRIOR", help="a .jprior file from 'train'")
    parser.add_argument(
        "--without-scans",
        action="store_true",
        required=True,
        help="leave out each case's voxels and outlines. The copy cannot learn more",
    )
    add_prior_output(parser)
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    check_prior_output(args.output, [args.prior])
    prior = Prior.load(args.prior)
    with blaming(args.prior):
        copy = prior.without_scans()
    copy.save(args.output)
    describe(copy, args.output)
    return 0
