"""`jointprior demo`."""

from __future__ import annotations

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from ..files import read_cases, write_image, write_labels, write_text
from ..phantoms import PHANTOM_STRUCTURES, phantom_case
from ..progress import Progress, Task
from ..training import train_steps
from ..validation import compare
from .console import print_table, warn, with_progress
from .job import Job, job_steps

_TRAINING_CASES = 8
_UNSEEN_SEED = 100


def add_parser(subparsers: Any) -> None:
    summary = "train on generated scans and segment an unseen one"
    parser = subparsers.add_parser("demo", help=summary, description=summary.capitalize() + ".")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("jointprior-demo"),
        metavar="FOLDER",
        help="where the scans, the prior and the picture go (default: %(default)s)",
    )
    parser.set_defaults(run=run)


def run(args: Namespace) -> int:
    from .picture import write_overlay  # Matplotlib takes longer to import than all the rest.

    folder: Path = args.output
    job = Job(
        image=folder / "unseen.nii.gz",
        output=folder / "result.seg.nrrd",
        method="auto",
        settings={},
        prior=(prior := folder / "phantom.jprior"),
    )
    print(f"Generating {_TRAINING_CASES} labelled scans in {folder / 'train'}", flush=True)
    with_progress(_generate(folder / "train"))
    unseen = phantom_case(_UNSEEN_SEED)
    assert unseen.image is not None
    write_image(job.image, unseen.image)
    write_labels(folder / "reference.seg.nrrd", unseen.labels, PHANTOM_STRUCTURES)

    print(f"Training {prior}", flush=True)
    cases = read_cases(folder / "train")
    with_progress(train_steps(cases, PHANTOM_STRUCTURES, effort="quick")).save(prior)
    print(f"Segmenting {job.image}, with no seeds\n", flush=True)
    result = with_progress(job_steps(job))

    rows: list[tuple[str, ...]] = [("Structure", "Dice", "Distance (mm)", "Volume error")]
    for structure in result.structures:
        scores = compare(result.labels, unseen.labels, structure.label)
        figures = f"{scores.dice:.3f}", f"{scores.mean_distance:.2f}", f"{scores.volume_error:+.1%}"
        rows.append((structure.name, *figures))
    print_table(rows)
    for text in result.warnings:
        warn(text)
    write_overlay(folder / "overlay.png", unseen.image, result, unseen.labels)
    print(f"\nWrote {job.output} and {folder / 'overlay.png'}")
    return 0


def _generate(folder: Path) -> Task[None]:
    for seed in range(_TRAINING_CASES):
        name = f"phantom_{seed + 1}.nii.gz"
        yield Progress(seed / _TRAINING_CASES, name)
        case = phantom_case(seed)
        assert case.image is not None
        write_image(folder / "images" / name, case.image)
        write_labels(folder / "labels" / name, case.labels, PHANTOM_STRUCTURES)
    names = {structure.label: structure.name for structure in PHANTOM_STRUCTURES}
    write_text(folder / "dataset.json", json.dumps({"labels": names}, indent=2))
