"""What the benchmarks share: the data sets, timing, scoring and Markdown tables."""

import csv
import os
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

# CPU time is compared on one thread each, since idle worker threads spin and count as work.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"):
    os.environ[variable] = "1"
os.environ["JOINTPRIOR_CORES"] = "1"

import numpy as np  # noqa: E402
from scipy import ndimage  # noqa: E402

import jointprior  # noqa: E402
from jointprior.files import read_cases, read_seeds  # noqa: E402
from jointprior.validation.metrics import compare  # noqa: E402

DATA = Path(os.environ.get("JOINTPRIOR_DATA", Path(__file__).resolve().parents[3] / "shared/data"))
LABELS = {
    "echo": (1, 2, 3),
    "carotid": (1,),
    "fetal-head": (1,),
    "heart-2d": (1, 3),
    "heart-3d": (1, 3),
    "hippocampus": (1, 2),
    "brain": (31, 32, 36, 37, 47, 48, 51, 52, 57, 58),
    "abdomen-ct": (1, 2, 3, 6, 7, 8, 11),
}
CLINICAL = 4  # times the public CT's pixels along each side: 512 x 512
_SCRATCH = tempfile.TemporaryDirectory()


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


def sets(*names):
    """Return the given sets, or all, without those that JOINTPRIOR_SETS leaves out."""
    wanted = os.environ.get("JOINTPRIOR_SETS", "").split() or LABELS
    return [name for name in names or LABELS if name in wanted]


def prior_of(name, count=None, effort="standard"):
    """Return a set's prior, from its first `count` cases, and the CPU seconds of its training.

    If JOINTPRIOR_PRIORS names a folder, priors are kept there between runs.
    """
    stem = name + (f"@{count}" if count else "") + ("" if effort == "standard" else f"-{effort}")
    path = Path(os.environ.get("JOINTPRIOR_PRIORS") or _SCRATCH.name, f"{stem}.jprior")
    if not path.exists():
        training, seconds = cases(name, "train", count), []
        with cpu(seconds):
            prior = jointprior.train(training, LABELS[name], effort=effort)
        for warning in prior.warnings:
            print(f"Training {stem} warned: {warning}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".cpu").write_text(f"{seconds[0]:.1f}")
        prior.save(path)
    return jointprior.Prior.load(path), float(path.with_suffix(".cpu").read_text())


def mean_dice(prior, test):
    labels = [each.label for each in prior.structures]
    return np.mean([dice(jointprior.segment(c.image, prior).labels, c, labels) for c in test])


def dice(found, case, labels):
    pairs = [(found.voxels == label, case.labels.voxels == label) for label in labels]
    return np.array([2 * np.count_nonzero(a & b) / max(a.sum() + b.sum(), 1) for a, b in pairs])


def clinical(volume, order):
    """Return a volume with `CLINICAL` times the pixels along each side of its slices."""
    shrink = np.diag([1 / CLINICAL, 1 / CLINICAL, 1, 1])
    shrink[:2, 3] = (1 / CLINICAL - 1) / 2
    zoom, voxels = (CLINICAL, CLINICAL, 1), volume.voxels.astype(np.int16)
    voxels = ndimage.zoom(voxels, zoom, order=order, mode="nearest", grid_mode=True)
    return jointprior.Volume(voxels, volume.voxel_to_ras @ shrink)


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
