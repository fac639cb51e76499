"""`jointprior validate`: how far a prior trained on a folder can be trusted."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..errors import JointPriorError
from ..files import refuse_overwriting, write_csv, write_text
from ..methods import METHODS
from ..training import estimated_seconds, train_steps
from ..validation import ODD_SCORE, report_page, validate_steps
from .console import duration, one_line, print_table, tell, warn, with_progress
from .options import add_training_options, inputs_of, training_folder


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("validate", help="cross-validate a training folder")
    add_training_options(parser)
    add = parser.add_argument
    add("--method", action="append", choices=list(METHODS), help="repeat it to compare methods")
    add("--folds", type=int, metavar="K", help="default: leave-one-out, or 5 above 20 cases")
    add("--simulate-seeds", action="store_true", help="click in the middle of each structure")
    add("--no-curve", action="store_true", help="skip accuracy against the number of cases")
    add(
        "--tune",
        type=Path,
        metavar="PRIOR",
        help="search the main weights, and write a prior that has the winners as its defaults",
    )
    add("-o", "--output", type=Path, required=True, metavar="REPORT.html")
    parser.set_defaults(run=_run)


def _run(args: Namespace) -> int:
    if args.output.suffix.lower() not in (".html", ".htm"):
        raise JointPriorError(f"{args.output} is not a web page's name. End it in .html.")
    cases, table = training_folder(args), args.output.with_suffix(".csv")
    outputs = [path for path in (args.output, table, args.tune) if path]
    refuse_overwriting(outputs, inputs_of(cases, args))
    if any(cases.image_paths) and "auto" in (args.method or ["auto"]):
        time = duration(estimated_seconds(args.effort, cases.ndim))
        tell(f"With {args.effort} effort, each fold takes about {time}.")
    outcome = with_progress(
        validate_steps(
            cases,
            cases.structures,
            args.method or ["auto"],
            folds=args.folds,
            seeded=args.simulate_seeds,
            curve=not args.no_curve,
            tune_weights=args.tune is not None,
            effort=args.effort,
        )
    )
    write_text(args.output, report_page(outcome))
    write_csv(table, outcome.table())
    if args.tune:
        prior = with_progress(train_steps(cases, cases.structures, effort=args.effort))
        for method, tuning in outcome.tuning.items():
            prior = prior.with_defaults(method, tuning.settings)
        prior.save(args.tune)

    rows: list[tuple[object, ...]] = [("structure", "method", "Dice", "distance (mm)")]
    for structure in outcome.structures:
        for method in outcome.methods:
            mean = outcome.mean(method, structure.label)
            rows.append((structure.name, method, f"{mean.dice:.3f}", f"{mean.mean_distance:.2f}"))
    print_table(rows)
    for failure in outcome.failures:
        warn(failure)
    for outlier in outcome.outliers:
        if outlier.score > ODD_SCORE:
            warn(f"Check {outlier.case}: {outlier.reason}.")
    print(one_line(f"Wrote {', '.join(map(str, outputs))}"))
    return 0
