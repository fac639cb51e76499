"""What each departure from a paper is worth: the method as it is, beside the paper's form.

python Testing/benchmarks/departures.py [yang2004] [yang2002] [alignment] [yan] [baillard] [verma]

Where a setting gives the paper's form it is used. Elsewhere the form is patched in for one run.
"""

from contextlib import nullcontext
from unittest.mock import patch

import harness as h
import numpy as np
from mixtures import brainweb, degraded, dice, grey_and_white, tissues_of
from papers import distances, mean, shapes_of
from scipy import ndimage, optimize
from yan_slices import LABELS, errors, simulated_slices

from jointprior import Seeds
from jointprior.methods import neighbors as neighbor_methods
from jointprior.mixtures.classes import WindowClasses
from jointprior.phantoms import carotid_case, centre_seeds, ellipses_case
from jointprior.priors import shapes
from jointprior.terms import atlas_mixture, attraction, neighbor_distance

AS_IS = nullcontext()
HIPPOCAMPI = 12  # Test cases for each row.


def yang2004():
    few, many = h.cases("hippocampus", "train"), h.cases("hippocampus", "more", 32)
    cases, usual = h.cases("hippocampus", "test", HIPPOCAMPI), h.trained(few, (1, 2), False)
    h.heading("`joint` on hippocampi", "Dice", "CPU s")
    for title, training, change, settings in [
        ("as it is", None, AS_IS, {}),
        ("area_weight 0.3", None, AS_IS, {"area_weight": 0.3}),
        ("PCA over the whole box", few, patch.object(shapes, "_MODE_BAND", 1e6), {}),
        ("32 cases, 16 modes", many, AS_IS, {}),
        ("32 cases, all modes", many, patch.object(shapes, "_MOST_MODES", 1000), {}),
    ]:
        with change:
            prior = usual if training is None else h.trained(training, (1, 2), False)
        scores, seconds = [], []
        for case in cases:
            with h.cpu(seconds):
                run = h.converged(case.image, prior, method="joint", settings=settings)
            scores.append(h.scores(run.labels(), case, (1, 2))[:, 0])
        h.row(title, f"{np.mean(scores):.4f}", f"{np.mean(seconds):.2f}")


def yang2002():
    labels = h.LABELS["heart-2d"]
    scenes = [
        (shapes_of(ellipses_case), [ellipses_case(k, patch=True) for k in range(30, 40)], (1, 2)),
        (
            h.trained(h.cases("heart-2d", "train"), labels, False),
            h.cases("heart-2d", "test"),
            labels,
        ),
    ]
    h.heading("`neighbor-distance`, pixels", "ellipses with a patch", "hearts", "CPU s")
    for title, change, settings in [
        ("as it is", AS_IS, {}),
        ("no offset of centroids", AS_IS, {"position_weight": 0}),
        ("full curvature part", patch.object(neighbor_distance, "_TENSION", 1.0), {}),
    ]:
        cells, seconds, method = [], [], "neighbor-distance"
        with change, h.cpu(seconds):
            for prior, cases, wanted in scenes:
                seeded = [(case, centre_seeds(case.labels, wanted)) for case in cases]
                cells.append(mean([distances(c, prior, method, s, **settings) for c, s in seeded]))
        h.row(title, *cells, f"{seconds[0]:.0f}")


def _misfit(source, target, angle, log_scale=0.0, shift=(0.0, 0.0)):
    """Return Yang 2002's equation 1, for a similarity away from equal centroids and areas."""
    own, other = (np.array(ndimage.center_of_mass(each)) for each in (source, target))
    scale = np.sqrt(source.sum() / target.sum()) * np.exp(log_scale)
    back = scale * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    laid = ndimage.affine_transform(source, back, own - back @ (other + shift), order=1)
    return ((laid - target) ** 2).sum() / ((laid + target) ** 2).sum()


def alignment():
    """Lay each right ventricle over its left one: by moments and one turn, or by equation 1."""
    pairs = []
    for case in h.cases("heart-2d", "train"):
        labels = case.labels.voxels[..., 0]
        box = ndimage.find_objects((labels > 0).astype(int))[0]
        pairs.append([np.pad(labels[box] == k, 15).astype(float) for k in h.LABELS["heart-2d"]])
    rows, seconds = [], []
    for source, target in pairs:
        with h.cpu(seconds):
            best = optimize.minimize(
                lambda x, s=source, t=target: _misfit(s, t, x[0], x[1], 10 * x[2:]),
                np.zeros(4),
                method="Nelder-Mead",
                options={"initial_simplex": 0.2 * np.eye(5, 4), "xatol": 0.01, "fatol": 1e-4},
            )
        rows.append([_misfit(source, target, 0), best.fun])
    h.heading("equation 1, by moments / minimised for each case", "CPU s to minimise one pair")
    h.row(h.slashed(np.mean(rows, axis=0)), f"{np.mean(seconds):.2f}")


def yan():
    prior, cases = h.trained(simulated_slices("train"), LABELS, False), simulated_slices("test")
    one_law = patch.object(
        neighbor_methods,
        "best_region",
        lambda shapes: neighbor_methods.Region(shapes[0].placement.image.values, pooled=False),
    )
    h.heading("`interaction` on simulated slices", "amygdala / hippocampus, pixels")
    for title, change, settings in [
        ("as it is", AS_IS, {}),
        ("a step for the attraction's ramp", patch.object(attraction, "_RAMP", 1e-3), {}),
        ("grown from the seeds", AS_IS, {"from_seeds": 1}),
        ("one grey for each side", one_law, {}),
    ]:
        with change:
            h.row(title, h.slashed(errors(prior, cases, "interaction", **settings)[0].mean(0), 2))


def baillard():
    def with_priors(self, inside):
        return self._mixture.posteriors()[inside].sum(axis=0).astype(np.float32)

    (image, labels, box), (vessel, vessel_box) = brainweb(), carotid_case(5)
    brain, necks = np.isin(labels.voxels, (2, 3, 8)), h.cases("carotid", "test")
    scans = [
        (image, box, brain),
        (degraded(image, brain), box, brain),
        (vessel.image, vessel_box, vessel.labels.voxels > 0),
    ]
    h.heading("`adaptive`, Dice", "BrainWeb", "at 9% noise", "a simulated carotid")
    for title, change, settings in [
        ("as it is", AS_IS, {}),
        ("fitted class priors", patch.object(WindowClasses, "_table", with_priors), {}),
        ("smoothness 1.5", AS_IS, {"smoothness": 1.5}),
    ]:
        cells = []
        for scan, seed, truth in scans:
            with change:
                seeds = Seeds(regions=seed)
                run = h.converged(scan, method="adaptive", seeds=seeds, settings=settings)
            cells.append(f"{dice(run.labels().voxels > 0, truth):.4f}")
        h.row(title, *cells)
    scores, published = [], {"classes": 2, "stop_leaks": 0, "smoothness": 4}
    for case in necks:
        seeds = h.clicks("carotid", case)
        run = h.converged(case.image, method="adaptive", seeds=seeds, settings=published)
        scores.append(dice(run.labels().voxels > 0, case.labels.voxels > 0))
    print(f"\nOn `carotid` with {published}, the mean Dice is {np.mean(scores):.3f}.")


def verma():
    every_step = patch.multiple(atlas_mixture, _REFIT_INTERVAL=1, _LAST_REFIT=1e9)
    (image, labels, _), head = brainweb(), h.cases("brain", "train", 1)[0]
    scans = [(image, labels.voxels), (head.image, tissues_of(head))]
    h.heading("`atlas-mixture`: Dice, grey / white", "BrainWeb", "a real head", "CPU s")
    for title, change, settings in [
        ("as it is", AS_IS, {}),
        ("refitted at every step", every_step, {}),
        ("atlas_weight 1", AS_IS, {"atlas_weight": 1}),
    ]:
        with change:
            found = [grey_and_white(*scan, settings=settings) for scan in scans]
        both, seconds = zip(*found, strict=True)
        h.row(title, *(h.slashed(each, 4) for each in both), f"{sum(seconds):.0f}")


if __name__ == "__main__":
    h.chosen([yang2004, yang2002, alignment, yan, baillard, verma])
