"""Yan 2009's Table I in its own setting: one slice of a simulated brain, in pixels.

python Testing/benchmarks/yan_slices.py
"""

from dataclasses import replace

import harness as h
import numpy as np
from scipy import ndimage

from jointprior import Volume
from jointprior.imaging.volume import canonical
from jointprior.phantoms import centre_seeds

LABELS = (32, 48)  # The left amygdala and hippocampus.
GREYS = {"CSF": 45, "GM": 115, "WM": 150}  # About those of BrainWeb's T1 image.
NOISE = 0.03 * GREYS["WM"]  # BrainWeb's default.
PARTIAL_VOLUME = 0.5  # pixels of blur
HALF_WIDTH = 40  # pixels
ALONE = {"repulsion": 0, "competition": 0, "estimate_repulsion": 0}
# The paper calls B an earlier method, and runs it as C with the interaction turned off.
CASES = {"B": ("shape", {}), "C, no interaction": ("interaction", ALONE), "C": ("interaction", {})}


def simulated_slices(part):
    """Take the sagittal slice that shows most of both, and give each tissue class one grey."""
    greys, random, slices = np.full(256, GREYS["CSF"], float), np.random.default_rng(0), []
    for label, tissue in h.tissue_classes().items():
        greys[label] = GREYS.get(tissue, GREYS["CSF"])
    for case in h.cases("brain", part):
        labels = canonical(case.labels).voxels
        labels = labels[np.prod([(labels == k).sum(axis=(1, 2)) for k in LABELS], axis=0).argmax()]
        # The crop is off centre by chance, so that it does not give the place away.
        middle = np.argwhere(np.isin(labels, LABELS)).mean(axis=0) + random.uniform(-5, 5, 2)
        box = tuple(slice(int(each), int(each) + 2 * HALF_WIDTH) for each in middle)
        labels = np.pad(labels, HALF_WIDTH)[box]
        grey = ndimage.gaussian_filter(greys[labels], PARTIAL_VOLUME)
        grey += random.normal(0, NOISE, grey.shape)
        slices.append(replace(case, image=Volume(grey.astype("f4")), labels=Volume(labels)))
    return slices


def errors(prior, cases, method, **settings):
    """Return the mean distances (case, structure), and the contours' mean overlap."""
    found, overlaps = [], []
    for case in cases:
        seeds = centre_seeds(case.labels, LABELS)
        run = h.converged(case.image, prior, method=method, seeds=seeds, settings=settings)
        found.append(h.scores(run.labels(), case, LABELS)[:, 1])
        overlaps.append(run.overlap())
    return np.array(found), np.mean(overlaps)


def yan_slices():
    training, cases = simulated_slices("train"), simulated_slices("test")
    priors = {
        "shapes alone": h.trained([replace(c, image=None) for c in training], LABELS, False),
        "with images": h.trained(training, LABELS, False),
    }
    h.heading("prior", "case", "amygdala / hippocampus", "overlap", "contours lost")
    rows = [("none", None, "A", ("chan-vese", {}))]
    rows += [(*prior, *case) for prior in priors.items() for case in CASES.items()]
    for title, prior, name, (method, settings) in rows:
        found, overlap = errors(prior, cases, method, **settings)
        means = found.mean(axis=0, where=np.isfinite(found))
        h.row(title, name, h.slashed(means, 2), f"{overlap:.1%}", np.isinf(found).sum())


if __name__ == "__main__":
    yan_slices()
