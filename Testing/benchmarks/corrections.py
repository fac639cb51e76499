"""How much of the error a user's clicks and strokes mend.

python Testing/benchmarks/corrections.py [clicks] [rescues] [worst_slices]

The clicks come from `clicks.py` beside the data folder: a simulated user who clicks ten times, each
time at the deepest point of the error.
"""

import runpy

import harness as h
import numpy as np

import jointprior

FAILED, RESCUED, LOSS = 0.6, 0.8, 0.01
PICTURES = ("echo", "carotid", "fetal-head", "heart-2d")


def played(name, count=None):
    """Return Dice as (case, click, structure), and a click's CPU time against a first run's."""
    play, prior = runpy.run_path(h.data("..", "clicks.py"))["play"], h.prior_of(name, count)[0]
    paths, waits, first = sorted(h.data(name, "test", "images").iterdir()), [], []
    scores = np.array([play(path, prior, h.LABELS[name], waits) for path in paths])
    for path in paths[:3]:
        image = jointprior.read_image(path)
        with h.cpu(first):
            h.converged(image, prior)
    return scores, np.median(waits) / np.median(first)


def losses(scores):
    return f"{(np.diff(scores.mean(axis=2)) < -LOSS).mean():.1%}"


def clicks():
    h.heading("set", "Dice after 0 / 1 / 3 / 10", "error mended", "clicks that lost", "CPU ratio")
    for name in h.sets("echo", "fetal-head", "heart-2d", "hippocampus", "brain", "abdomen-ct"):
        scores, ratio = played(name)
        curve = scores.mean(axis=(0, 2))
        mended = f"{(curve[-1] - curve[0]) / (1 - curve[0]):.0%}"
        h.row(f"`{name}`", h.slashed(curve[[0, 1, 3, 10]]), mended, losses(scores), f"{ratio:.2f}")


def rescues():
    h.heading("prior from three cases", "failed structures", "rescued", "clicks that lost")
    for name in h.sets(*PICTURES):
        scores = played(name, 3)[0]
        failed = scores[:, 0] < FAILED
        h.row(f"`{name}`", failed.sum(), (scores[:, -1][failed] >= RESCUED).sum(), losses(scores))


def worst_slices():
    """Correct the slice with most wrong voxels along each axis of each hippocampus."""
    prior, gains = h.prior_of("hippocampus")[0], []
    for case in h.cases("hippocampus", "test"):
        run, truth = h.converged(case.image, prior), case.labels.voxels
        before, painted = run.labels().voxels != truth, np.zeros(truth.shape, bool)
        for axis in range(3):
            counts = np.moveaxis(before, axis, 0).sum(axis=(1, 2))
            np.moveaxis(painted, axis, 0)[counts.argmax()] = True
        masks = truth * painted, painted & (truth == 0)
        volumes = (jointprior.Volume(mask, case.labels.voxel_to_ras) for mask in masks)
        run.correct(jointprior.Corrections(*volumes))
        after = h.settled(run).labels().voxels != truth
        assert not after[painted].any()
        gains.append(1 - after[~painted].sum() / before[~painted].sum())
    h.heading("other errors mended: mean", "least")
    h.row(f"{np.mean(gains):.1%}", f"{min(gains):.1%}")


if __name__ == "__main__":
    h.chosen([clicks, rescues, worst_slices])
