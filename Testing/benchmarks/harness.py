"""What the benchmarks share: the data sets, timing, scoring and Markdown tables."""

import csv
import os
import sys
import time
from contextlib import contextmanager
from pathlib import Path

# CPU time is compared on one thread each, since idle worker threads spin and count as work.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"):
    os.environ[variable] = "1"

import numpy as np  # noqa: E402

import jointprior  # noqa: E402
from jointprior.files import read_cases, read_seeds  # noqa: E402
from jointprior.validation.metrics import compare  # noqa: E402

DATA = Path(os.environ.get("JOINTPRIOR_DATA", Path(__file__).resolve().parents[3] / "shared/data"))
LABELS = {
    "hippocampus": (1, 2),
    "brain": (31, 32, 36, 37, 47, 48, 51, 52, 57, 58),
    "heart-2d": (1, 3),
    "heart-3d": (1, 3),
}


def data(*parts):
    path = DATA.joinpath(*parts)
    if not path.exists():
        print(f"Skipped: there is no {path}. Set JOINTPRIOR_DATA.")
        sys.exit(0)
    return path


def cases(name, part, count=None):
    folder = read_cases(data(name, part))
    return [folder[number] for number in range(len(folder))[:count]]


def clicks(name, case):
    return read_seeds(data(name, "test", "seeds", f"{case.name}.mrk.json"))


def tissue_classes():
    """Return "GM", "WM" or "CSF" for the labels of `brain`."""
    with data("brain", "label-names.csv").open(encoding="utf-8-sig") as table:
        return {int(row["Label Number"]): row["Class"] for row in csv.DictReader(table)}


def trained(training, labels, appearance=True):
    return jointprior.finish(jointprior.train_steps(training, labels, appearance=appearance))


def converged(image, prior=None, **options):
    run = jointprior.finish(jointprior.start_steps(image, prior, **options))
    return settled(run)


def settled(run):
    while not run.done:
        run.step()
    return run


def scores(found, case, labels):
    """Return Dice and mean boundary distance, as (label, 2)."""
    each = [compare(found, case.labels, label) for label in labels]
    return np.array([(score.dice, score.mean_distance) for score in each])


@contextmanager
def cpu(seconds):
    """Append the block's CPU time to a list."""
    start = time.process_time()
    yield
    seconds.append(time.process_time() - start)


def peak_megabytes():
    """Return this process's peak resident memory, on Linux."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) // 1024


def slashed(values, digits=3):
    return " / ".join(f"{value:.{digits}f}" for value in np.ravel(values))


def heading(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def chosen(parts):
    """Run the functions that the command line names, or all of them."""
    by_name = {part.__name__: part for part in parts}
    unknown = set(sys.argv[1:]) - set(by_name)
    if unknown:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
