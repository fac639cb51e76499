"""The five papers' experiments. Distances are their mean boundary distance.

python Testing/benchmarks/papers.py [joint_prior] [noise] [point_model] [neighbors] [arrow]
                                    [yan_slices] [interaction] [seeds] [adaptive] [tissues]
                                    [two_means]
"""

from dataclasses import replace

import harness as h
import numpy as np
from mixtures import adaptive, tissues, two_means
from point_model import point_model
from yan_slices import yan_slices

from jointprior import Seeds, Volume
from jointprior.phantoms import arrow_case, centre_seeds, ellipses_case

BRAIN = h.LABELS["brain"]
SUBCORTICAL, HIPPOCAMPUS, AMYGDALA = (36, 37, 51, 52, 57, 58), (47, 48), (31, 32)
WHITE_MATTER, FIRST_CORTICAL = (44, 45), 100
NO_NEIGHBORS = {"neighbor_weight": 0, "position_weight": 0}
YAN_CASES = {"A": "chan-vese", "B": "shape", "C": "interaction"}


def distances(case, prior, method, seeds=None, **settings):
    run = h.converged(case.image, prior, method=method, seeds=seeds, settings=settings)
    return h.scores(run.labels(), case, [each.label for each in run.structures])[:, 1]


def mean(found, labels=None, wanted=None):
    """Average (case, label) distances. A contour that vanished has none, so it is counted."""
    found = np.array(found) if wanted is None else np.array(found)[:, np.isin(labels, wanted)]
    lost = int(np.isinf(found).sum())
    return f"{found[np.isfinite(found)].mean():.2f}" + (f" ({lost} lost)" if lost else "")


def noisy(case, times):
    """Add Gaussian noise whose SD is a multiple of the contrast of grey and white matter."""
    grey, labels = case.image.voxels, case.labels.voxels
    contrast = grey[np.isin(labels, WHITE_MATTER)].mean() - grey[labels >= FIRST_CORTICAL].mean()
    added = np.random.default_rng(0).standard_normal(grey.shape, np.float32) * contrast * times
    return replace(case, image=Volume(grey + added.astype("f4"), case.image.voxel_to_ras))


def moved(seeds, millimetres, random):
    """Move each seed its own way."""
    ways = {key: random.standard_normal(3) for key in seeds.points}
    steps = {key: millimetres * way / np.linalg.norm(way) for key, way in ways.items()}
    return Seeds({key: np.add(points, steps[key]) for key, points in seeds.points.items()})


def joint_prior():
    """Yang 2004, Table 3. Both methods start from the placed mean shapes."""
    heads, found = h.cases("brain", "train"), {"chan-vese": [], "joint": []}
    for case in heads:
        prior = h.trained([each for each in heads if each is not case], BRAIN, appearance=False)
        for method, rows in found.items():
            rows.append(distances(case, prior, method))
    h.heading("method", "sub-cortical", "hippocampus", "amygdala")
    for method, rows in found.items():
        h.row(method, *(mean(rows, BRAIN, group) for group in (SUBCORTICAL, HIPPOCAMPUS, AMYGDALA)))


def noise():
    """Yang 2004, Figure 10."""
    prior = h.trained(h.cases("brain", "train"), BRAIN, appearance=False)
    heads = h.cases("brain", "test", 4)
    h.heading("method", "noise SD / contrast", "left ventricle", "all ten")
    for method in ("joint", "shape", "chan-vese"):
        for times in (0, 1, 2):
            found = [distances(noisy(case, times), prior, method) for case in heads]
            h.row(method, times, mean(found, BRAIN, [52]), mean(found))


def shapes_of(scene):
    return h.trained([replace(scene(seed), image=None) for seed in range(12)], None)


def neighbors():
    """Yang 2002. Its baseline has no prior; the middle column has all but the neighbour term."""
    ellipses = shapes_of(ellipses_case)
    scenes = {
        "ellipses": (ellipses, [ellipses_case(seed) for seed in range(30, 40)]),
        "with a patch": (ellipses, [ellipses_case(seed, patch=True) for seed in range(30, 40)]),
    }
    for name, labels, count in [
        ("heart-2d", h.LABELS["heart-2d"], None),
        ("brain", SUBCORTICAL, 4),
    ]:
        prior = h.trained(h.cases(name, "train"), labels, appearance=False)
        scenes[name] = prior, h.cases(name, "test", count)
    h.heading("scene", "no prior", "no neighbour term", "`neighbor-distance`")
    for name, (prior, cases) in scenes.items():
        labels, found = [each.label for each in prior.structures], []
        for case in cases:
            seeds = None if name == "brain" else centre_seeds(case.labels, labels)
            found.append([
                distances(case, prior, "chan-vese", seeds),
                distances(case, prior, "neighbor-distance", seeds, **NO_NEIGHBORS),
                distances(case, prior, "neighbor-distance", seeds),
            ])  # fmt: skip
        h.row(name, *map(mean, np.swapaxes(found, 0, 1)))


def arrow():
    """Yan 2009, Figures 4 and 5."""
    prior, cases = shapes_of(arrow_case), [arrow_case(seed) for seed in range(30, 40)]
    h.heading("method", "start", "triangle / rectangle", "worst", "overlap")
    for method, from_seeds in [*((m, 1) for m in YAN_CASES.values()), ("interaction", 0)]:
        found, overlaps = [], []
        for case in cases:
            settings = {} if method == "chan-vese" else {"from_seeds": from_seeds}
            seeds = centre_seeds(case.labels)
            run = h.converged(case.image, prior, method=method, seeds=seeds, settings=settings)
            found.append(h.scores(run.labels(), case, (1, 2))[:, 1])
            overlaps.append(run.overlap())
        start, errors = "seeds" if from_seeds else "mean shapes", h.slashed(np.mean(found, 0), 2)
        h.row(method, start, errors, f"{np.max(found):.2f}", f"{np.mean(overlaps):.1%}")


def interaction():
    """Yan 2009, Table I and Figures 8 and 9, on the left amygdala and hippocampus."""
    labels = (AMYGDALA[1], HIPPOCAMPUS[1])
    prior = h.trained(h.cases("brain", "train"), labels, appearance=False)
    heads, random = h.cases("brain", "test"), np.random.default_rng(0)
    h.heading("noise SD / contrast", "seeds moved (mm)", *YAN_CASES)
    for times, shift in [(0, 0), (1, 0), (2, 0), (1, 2), (1, 4)]:
        found = []
        for case in (noisy(each, times) for each in heads):
            seeds = moved(centre_seeds(case.labels, labels), shift, random)
            # The reach keeps case A about as near as the prior's window keeps the others.
            found.append([
                distances(case, prior, method, seeds, **({"reach": 25} if name == "A" else {}))
                for name, method in YAN_CASES.items()
            ])  # fmt: skip
        columns = np.swapaxes(found, 0, 1)
        h.row(times, shift, *(f"{mean(each[:, 0])} / {mean(each[:, 1])}" for each in columns))


def seeds():
    """How much `auto` cares where it is clicked."""
    prior, random = h.prior_of("hippocampus")[0], np.random.default_rng(0)
    dice = []
    for case in h.cases("hippocampus", "test"):
        given = h.clicks("hippocampus", case)
        runs = [h.converged(case.image, prior, seeds=s) for s in (given, moved(given, 3, random))]
        dice.append([h.scores(run.labels(), case, (1, 2))[:, 0].mean() for run in runs])
    h.heading("Dice, seeds as given / moved by 3 mm", "largest change in a case")
    h.row(h.slashed(np.mean(dice, axis=0), 4), f"{np.abs(np.diff(dice)).max():.4f}")


if __name__ == "__main__":
    yang, yan = [point_model, neighbors, noise, joint_prior], [arrow, yan_slices, interaction]
    h.chosen([*yang, *yan, seeds, adaptive, tissues, two_means])
