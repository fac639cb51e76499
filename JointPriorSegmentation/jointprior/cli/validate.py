"""`jointprior validate`: how far a prior trained on a folder can be trusted."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import JointPriorError
from ..files import TrainingFolder, check_destination, refuse_overwriting, write_csv, write_text
from ..methods import METHODS
from ..progress import Progress, Task, finish
from ..training import estimated_seconds, train_steps
from ..validation import Piece, Validation, in_turn, report_page, validate_steps, whole_trainings
from .cluster import on_cluster
from .console import duration, one_line, print_table, warn, with_progress
from .options import (
    add_parallel_options,
    add_training_options,
    check_prior_output,
    inputs_of,
    training_folder,
    warn_of_notes,
    warn_of_troubles,
)
from .workers import in_processes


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
    add_parallel_options(parser, "in parallel, with the same results", "folds")
    parser.set_defaults(run=_run)


def _run(args: Namespace) -> int:
    if args.output.suffix.lower() not in (".html", ".htm"):
        raise JointPriorError(f"{args.output} is not a web page's name. End it in .html.")
    if args.scheduler:
        args.folder = args.folder.absolute()  # Its workers have another working folder.
    cases, table = training_folder(args), args.output.with_suffix(".csv")
    told = warn_of_notes(cases)
    refuse_overwriting([args.output, table], inputs_of(cases, args))
    check_destination(args.output)
    if args.tune:
        check_prior_output(args.tune, inputs_of(cases, args))
    methods = args.method or ["auto"]
    if any(cases.image_paths):
        _tell_time(cases, methods, args)
    is_serial = args.jobs == 1 and not args.scheduler
    outcome = with_progress(
        validate_steps(
            cases,
            cases.structures,
            methods,
            folds=args.folds,
            seeded=args.simulate_seeds,
            curve=not args.no_curve,
            tune_weights=args.tune is not None,
            effort=args.effort,
            spread=in_turn if is_serial else partial(_in_parallel, args.jobs, args.scheduler),
        )
    )
    write_text(args.output, report_page(outcome))
    write_csv(table, outcome.table())
    if args.tune:
        prior = with_progress(train_steps(cases, cases.structures, effort=args.effort))
        for method, tuning in outcome.tuning.items():
            prior = prior.with_defaults(method, tuning.settings)
        prior.save(args.tune)
    warn_of_troubles(outcome.troubles, told)
    _summarise(outcome)
    print(one_line(f"Wrote {', '.join(str(p) for p in (args.output, table, args.tune) if p)}"))
    return 0


def _tell_time(cases: TrainingFolder, methods: Sequence[str], args: Namespace) -> None:
    tunes = args.tune is not None
    count = whole_trainings(
        len(cases), methods, folds=args.folds, curve=not args.no_curve, tune_weights=tunes
    )
    if not count + tunes:
        return
    one = estimated_seconds(args.effort, cases.ndim)
    whole = duration(one * (math.ceil(count / args.jobs) + tunes))
    total = "on the cluster's workers" if args.scheduler else f"and about {whole} in all"
    print(
        f"Trainings with {args.effort} effort: {count + tunes}, of about {duration(one)} each, "
        f"{total}.",
        flush=True,
    )


def _in_parallel(count: int, scheduler: str | None, pieces: Sequence[Piece]) -> Task[list[Any]]:
    calls, values = [partial(_value_of, piece) for piece in pieces], {}
    yield Progress(0, f"0 of {len(pieces)} trainings")
    with closing(on_cluster(calls, scheduler) if scheduler else in_processes(calls, count)) as ends:
        for index, end in ends:
            if isinstance(end, JointPriorError):
                raise JointPriorError(f"A fold failed: {end}") from end
            values[index] = end
            yield Progress(len(values) / len(pieces), f"{len(values)} of {len(pieces)} trainings")
    return [values[index] for index in range(len(pieces))]


def _value_of(piece: Piece) -> Any:
    return finish(piece())


def _summarise(outcome: Validation) -> None:
    rows: list[tuple[object, ...]] = [("structure", "method", "Dice", f"distance ({outcome.unit})")]
    for structure in outcome.structures:
        for method in outcome.methods:
            mean = outcome.mean(method, structure.label)
            rows.append((structure.name, method, f"{mean.dice:.3f}", f"{mean.mean_distance:.2f}"))
    print_table(rows)
    for failure in outcome.failures:
        warn(failure)
    for outlier in outcome.outliers:
        if outlier.verdict:
            warn(f"{'Check ' * (outlier.verdict != 'A miss')}{outlier.case}: {outlier.reason}.")
