"""`jointprior segment`."""

from __future__ import annotations

import textwrap
from argparse import Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import JointPriorError
from ..files import check_destination, check_labels_writable, check_writable, refuse_overwriting
from ..methods import METHODS
from ..running import Measurement
from ..validation import sizes_of
from .cohort import TABLE, segment_cohort
from .console import figure, print_table, warn, warn_of_left_out, with_progress
from .job import job_steps
from .options import add_parallel_options, add_series_option
from .planning import FORMATS, Planner


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "segment",
        help="segment one scan, or a folder of scans",
        description="Segment one scan, or a folder of scans. Where an option names a folder,\n"
        "its files are matched to the scans by case name.",
        epilog=_methods(),
        formatter_class=RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    either = "FILE|FOLDER"
    add("image", type=Path, metavar="IMAGE|FOLDER", help="a scan, or a folder of scans")
    add("-o", "--output", required=True, metavar=either, help="the extension picks the format")
    add("--format", choices=FORMATS, help="of results in a folder (default: each scan's own)")
    add_series_option(parser)
    add("--prior", type=Path, help="a .jprior file from 'train'")
    add("--method", metavar="NAME", help="one of the methods below (default: auto)")
    add("--seeds", type=Path, metavar=either, help="named points, a labelmap or a segmentation")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="change a parameter")
    add("--preset", type=Path, metavar="FILE", help="a method and settings, as saved in Slicer")
    add("--uncertainty", metavar=either, help="also write the uncertainty, from 0 to 1")

    add = parser.add_argument_group("corrections").add_argument
    add("--clicks", type=Path, metavar=either, help="points named for a structure, or 'outside'")
    add("--start-from", type=Path, metavar="LABELS", help="refine an existing segmentation")
    add("--include", type=Path, metavar="LABELMAP", help="non-zero voxels keep their label")
    add("--exclude", type=Path, metavar="MASK", help="non-zero voxels stay background")

    add = parser.add_argument_group("for atlas-mixture").add_argument
    add("--atlas-template", type=Path, metavar="IMAGE", help="the atlas's own scan")
    add("--atlas", action="append", default=[], metavar="LABEL=MAP", help="a probability map")
    add("--channel", action="append", default=[], type=Path, metavar="IMAGE", help="a further scan")

    add_parallel_options(parser, "for a folder", "scans")
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    planner = Planner(args)
    _check_outputs(planner, Path(args.output))
    warn_of_left_out(each for each in planner.left_out if each.level != "error")
    if planner.is_cohort:
        return segment_cohort(planner, Path(args.output), args.jobs, args.scheduler)
    if args.scheduler:
        raise JointPriorError(f"{args.image}: --scheduler is for a folder of scans. Leave it out.")
    job = planner.job(planner.scans[0])
    result = with_progress(job_steps(job))
    _print_measurements(result.measurements)
    for text in result.warnings:
        warn(f"{job.image}: {text}")
    print(f"\nWrote {' and '.join(map(str, job.outputs))}")
    return 0


def _print_measurements(found: Sequence[Measurement]) -> None:
    columns: dict[str, list[object]] = {
        "Structure": [each.structure.name for each in found],
        "Label": [each.structure.label for each in found],
    }
    for each in found:
        for title, size in sizes_of(each).items():
            columns.setdefault(title, []).append(figure(size))
    columns["z-score"] = ["-" if m.z_score is None else f"{m.z_score:+.1f}" for m in found]
    if any(each.confidence_known for each in found):
        columns["Confidence"] = [
            f"{m.confidence:.2f}" if m.confidence_known else "-" for m in found
        ]
    print_table([list(columns), *zip(*columns.values(), strict=True)])
    if any(each.unit == "px" for each in found):
        print("\nThe scan states no pixel size, so it is measured in pixels.")


def _check_outputs(planner: Planner, folder: Path) -> None:
    """Find out now, rather than after the work, that a result has nowhere to go."""
    pairs = [planner.outputs(scan) for scan in planner.scans]
    outputs = [path for pair in pairs for path in pair if path is not None]
    refuse_overwriting([*outputs, *([folder / TABLE] if planner.is_cohort else [])], planner.inputs)
    for scan, (labels, uncertainty) in zip(planner.scans, pairs, strict=True):
        check_labels_writable(labels, (1, 1, 1), scan.path)
        if uncertainty is not None:
            check_writable(uncertainty, dtype=float)
    seen = set()
    for path in outputs:
        # Windows and macOS take names that differ only in case for one.
        if (key := str(path.resolve()).casefold()) in seen:
            raise JointPriorError(f"{path}: two outputs would share this file. Rename one.")
        seen.add(key)
    for path in filter(None, pairs[0] if pairs else [folder / TABLE]):
        check_destination(path)


def _methods() -> str:
    lines = ["methods, and their parameters for --set:"]
    for method in METHODS.values():
        need = "" if method.needs_prior else " Needs no prior."
        defaults = " ".join(f"{each.name}={each.default:g}" for each in method.parameters)
        lines.append(f"  {method.name}")
        for text in (method.summary + need, defaults):
            lines += textwrap.wrap(
                text, 79, initial_indent=" " * 6, subsequent_indent=" " * 6, break_on_hyphens=False
            )
    return "\n".join(lines)
