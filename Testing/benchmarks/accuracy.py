"""Every trained method on the test sets, trained on train/ with default settings.

python Testing/benchmarks/accuracy.py [hippocampus] [brain] [heart_2d] [heart_3d]
"""

import harness as h
import numpy as np

import jointprior

TRAINED = ("auto", "joint", "interaction", "neighbor-distance", "shape")
ABLATIONS = {
    "auto": {},
    "without appearance": {"appearance_weight": 0},
    "without the joint region term": {"image_weight": 0},
    "without the shape pull": {"shape_weight": 0},
    "without repulsion": {"repulsion": 0},
    "without smoothness": {"smoothness": 0},
    "appearance alone": {"image_weight": 0, "shape_weight": 0, "repulsion": 0, "smoothness": 0},
}


def measure(name, runs):
    """`runs` lists each method with whether it gets seeds, and its settings."""
    labels, test, seconds = h.LABELS[name], h.cases(name, "test"), []
    training = h.cases(name, "train")
    with h.cpu(seconds):
        prior = h.trained(training, labels)
    print(f"\n{name}: {len(test)} cases, labels {labels}, trained in {seconds[0]:.0f} s")
    h.heading(
        "method", "seeds", "Dice", "mean", "worst", "distance (mm)", "overlap", "warned", "CPU s"
    )
    for method, seeded, settings in runs:
        found, overlaps, warned, seconds = [], [], 0, []
        for case in test:
            seeds = h.clicks(name, case) if seeded else None
            with h.cpu(seconds):
                run = h.converged(case.image, prior, method=method, seeds=seeds, settings=settings)
                result = run.result()
            found.append(h.scores(result.labels, case, labels))
            overlaps.append(run.overlap())
            warned += bool(result.warnings)
        dice, distance = np.transpose(found)
        h.row(
            f"`{method}`" + (", starting shape" if settings else ""),
            "yes" if seeded else "no",
            h.slashed(dice.mean(axis=1)),
            f"{dice.mean():.3f}",
            f"{dice.min():.3f}",
            h.slashed(distance.mean(axis=1), 2),
            f"{max(overlaps):.2%}",
            warned,
            f"{np.mean(seconds):.2f}",
        )
    ablate(name, prior, test, seeded=runs[0][1])
    return prior, test


def ablate(name, prior, test, seeded):
    dice = {title: [] for title in ABLATIONS}
    overlaps = {title: [] for title in ABLATIONS}
    for case in test:
        seeds = h.clicks(name, case) if seeded else None
        run = jointprior.finish(jointprior.start_steps(case.image, prior, seeds=seeds))
        beginning = run.snapshot()
        for title, settings in ABLATIONS.items():
            run.configure(settings)
            run.restore(beginning)
            dice[title].append(h.scores(h.settled(run).labels(), case, h.LABELS[name])[:, 0])
            overlaps[title].append(run.overlap())
    h.heading("", *dice)
    h.row("Dice", *(f"{np.mean(each):.4f}" for each in dice.values()))
    h.row("overlap", *(f"{np.mean(each):.2%}" for each in overlaps.values()))


def correct_three_slices(prior, test):
    gains, held = [], True
    for case in test:
        run = h.converged(case.image, prior)
        truth, matrix = case.labels.voxels, case.labels.voxel_to_ras
        painted = np.zeros(truth.shape, bool)
        i, j, k = np.argwhere(truth).mean(axis=0).round().astype(int)
        painted[i] = painted[:, j] = painted[:, :, k] = True
        before = (run.labels().voxels != truth)[~painted].sum()
        include, exclude = truth * painted, painted & (truth == 0)
        run.correct(
            jointprior.Corrections(*(jointprior.Volume(m, matrix) for m in (include, exclude)))
        )
        wrong = h.settled(run).labels().voxels != truth
        held &= not wrong[painted].any()
        gains.append(1 - wrong[~painted].sum() / before)
    print(f"\nThree corrected slices hold: {held}. Errors elsewhere fall by {np.mean(gains):.1%}.")


def hippocampus():
    runs = [(method, False, {}) for method in TRAINED] + [("joint", False, {"max_steps": 0})]
    runs += [(method, True, {}) for method in ("joint", "shape", "chan-vese")]
    prior, test = measure("hippocampus", [*runs, ("joint", True, {"max_steps": 0})])
    correct_three_slices(prior, test)
    hearts = [jointprior.segment(case.image, prior) for case in h.cases("heart-3d", "test", 4)]
    print(f"Hearts warned about: {sum(bool(each.warnings) for each in hearts)} of {len(hearts)}.")


def brain():
    measure("brain", [(method, False, {}) for method in TRAINED[:3]])


def heart_2d():
    measure("heart-2d", [(method, True, {}) for method in TRAINED] + [("auto", False, {})])


def heart_3d():
    measure("heart-3d", [(method, True, {}) for method in TRAINED[:3]])


if __name__ == "__main__":
    h.chosen([hippocampus, heart_2d, heart_3d, brain])
