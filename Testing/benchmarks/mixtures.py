"""The two methods that need no training set.

python Testing/benchmarks/mixtures.py [adaptive] [heads] [clicks] [tissues] [two_means]
                                      [head_tissues] [threshold_level_set]
"""

import harness as h
import numpy as np
import SimpleITK as sitk

from jointprior import Atlas, Seeds, Volume
from jointprior.files import read_image
from jointprior.imaging.arrays import bounding_box
from jointprior.validation.metrics import compare_masks

WHITE_MATTER = 150  # BrainWeb states its noise as a share of this grey.


def brainweb():
    return (
        read_image(h.data("brainweb", f"{name}.nii.gz")) for name in ("t1", "labels", "seed-box")
    )


def degraded(image, brain):
    """Raise the noise from 3% to 9%, and add 20% of non-uniformity to the 20% that is there."""
    random = np.random.default_rng(0)
    axes = np.indices(image.shape, sparse=True)
    wave = sum(np.sin(axis / 60 + phase) for axis, phase in zip(axes, (0, 2, 4), strict=True))
    shading = 0.9 + 0.2 * (wave - wave[brain].min()) / np.ptp(wave[brain])
    real, imaginary = random.standard_normal((2, *image.shape), np.float32)
    noise = WHITE_MATTER * np.sqrt(0.09**2 - 0.03**2)
    grey = np.hypot(image.voxels * shading + noise * real, noise * imaginary)
    return Volume(grey.astype(np.float32), image.voxel_to_ras)


def agreement(found, truth):
    shares = (found == truth).mean(), found[truth].mean(), 1 - found[~truth].mean()
    return [f"{share:.2%}" for share in shares]


def dice(found, truth):
    return compare_masks(found, truth, np.ones(3)).dice


def adaptive():
    image, labels, box = brainweb()
    brain = np.isin(labels.voxels, (2, 3, 8))
    h.heading("noise, non-uniformity", "right", "sensitivity", "specificity", "warnings")
    for title, scan in [("3%, 20%", image), ("9%, 40%", degraded(image, brain))]:
        run = h.converged(scan, method="adaptive", seeds=Seeds(regions=box))
        h.row(title, *agreement(run.labels().voxels > 0, brain), len(run.warnings()))


def heads():
    """Grey and white matter is every labelled voxel but the fluid spaces."""
    fluid = (0, 4, 11, 46, 49, 50, 51, 52)
    h.heading("head", "Dice", "right", "sensitivity", "specificity", "warnings")
    for case in h.cases("brain", "test"):
        tissue = ~np.isin(case.labels.voxels, fluid)
        box = np.zeros(tissue.shape, np.uint8)
        middles = [(side.start + side.stop) // 2 for side in bounding_box(case.image.voxels)]
        box[tuple(slice(m - r, m + r) for m, r in zip(middles, (35, 50, 35), strict=True))] = 1
        seeds = Seeds(regions=Volume(box, case.image.voxel_to_ras))
        run = h.converged(case.image, method="adaptive", seeds=seeds)
        found = run.labels().voxels > 0
        h.row(
            case.name, f"{dice(found, tissue):.3f}", *agreement(found, tissue), len(run.warnings())
        )


def one_click(name, labels):
    """Each structure has a run of its own, from its click in `test/seeds` and with no settings."""
    cases = h.cases(name, "test")
    h.heading(f"`{name}`", "mean Dice", "median", "worst", "under 0.7 / warned", "CPU s")
    for title, label in labels.items():
        scores, warned, seconds = [], [], []
        for case in (each for each in cases if (each.labels.voxels == label).any()):
            points = {int(key): each for key, each in h.clicks(name, case).points.items()}
            with h.cpu(seconds):
                run = h.converged(case.image, method="adaptive", seeds=Seeds({1: points[label]}))
            scores.append(dice(run.labels().voxels > 0, case.labels.voxels == label))
            warned.append(scores[-1] < 0.7 and bool(run.warnings()))
        figures = (f"{each(scores):.3f}" for each in (np.mean, np.median, np.min))
        failed = f"{np.less(scores, 0.7).sum()} / {sum(warned)}"
        h.row(title, *figures, failed, f"{np.mean(seconds):.1f}")


def clicks():
    one_click("carotid", {"lumen": 1})
    one_click("abdomen-ct", {"liver": 6, "spleen": 1, "right kidney": 2, "left kidney": 3})
    one_click("heart-2d", {"right ventricle": 1, "left ventricle": 3})
    one_click("echo", {"left ventricle": 1, "left atrium": 3})


def icbm152():
    template, grey, white = (
        read_image(h.data("icbm152", f"{n}.nii.gz")) for n in ("t1", "gm", "wm")
    )
    return Atlas(template, {2: grey, 3: white})


def grey_and_white(image, truth, method="atlas-mixture", **options):
    """Return the Dice of labels 2 and 3, and the CPU time."""
    seconds = []
    options = {"atlas": icbm152(), **options} if method == "atlas-mixture" else options
    with h.cpu(seconds):
        found = h.converged(image, method=method, **options).labels().voxels
    return [dice(found == label, truth == label) for label in (2, 3)], seconds[0]


def tissues():
    image, labels, _ = brainweb()
    both, seconds = grey_and_white(image, labels.voxels)
    h.heading("`atlas-mixture` on BrainWeb: Dice, grey / white", "CPU s")
    h.row(h.slashed(both), f"{seconds:.0f}")


def two_means():
    """Verma's baseline. It gets the true tissues inside the seed box to start from."""
    image, labels, box = brainweb()
    start = Volume(labels.voxels * box.voxels * np.isin(labels.voxels, (2, 3)), box.voxel_to_ras)
    options = {"seeds": Seeds(regions=start), "settings": {"max_steps": 120}}
    h.heading("`chan-vese` on BrainWeb: Dice, grey / white")
    h.row(h.slashed(grey_and_white(image, labels.voxels, "chan-vese", **options)[0]))


def tissues_of(head):
    """Return 2 for grey and 3 for white matter, by the classes in `label-names.csv`."""
    table = np.zeros(256, np.uint8)
    for label, tissue in h.tissue_classes().items():
        table[label] = {"GM": 2, "WM": 3}.get(tissue, 0)
    return table[head.labels.voxels]


def head_tissues():
    scores = []
    h.heading("head", "Dice, grey / white", "CPU s")
    for case in h.cases("brain", "test"):
        both, seconds = grey_and_white(case.image, tissues_of(case))
        h.row(case.name, h.slashed(both), f"{seconds:.0f}")
        scores.append(both)
    h.row("mean", h.slashed(np.mean(scores, axis=0)), "")


def threshold_level_set():
    image, labels, box = brainweb()
    ours, theirs = [], []
    with h.cpu(ours):
        found = h.converged(image, method="adaptive", seeds=Seeds(regions=box)).result().labels
    megabytes = h.peak_megabytes()
    grey = sitk.GetImageFromArray(image.voxels.astype(np.float32))
    start = sitk.SignedMaurerDistanceMap(sitk.GetImageFromArray(box.voxels), squaredDistance=False)
    peer = sitk.ThresholdSegmentationLevelSetImageFilter()
    peer.SetLowerThreshold(85)
    peer.SetUpperThreshold(185)
    peer.SetCurvatureScaling(10)
    peer.SetMaximumRMSError(0)
    peer.SetNumberOfIterations(600)
    with h.cpu(theirs):
        other = sitk.GetArrayFromImage(peer.Execute(start, grey)) < 0
    brain = np.isin(labels.voxels, (2, 3, 8))
    h.heading("", "right", "sensitivity", "specificity", "CPU s")
    h.row("`adaptive`", *agreement(found.voxels > 0, brain), f"{ours[0]:.1f}")
    h.row("threshold level set", *agreement(other, brain), f"{theirs[0]:.1f}")
    print(f"\nRatio 1/{theirs[0] / ours[0]:.0f}. `adaptive` peaked at {megabytes} MB.")


if __name__ == "__main__":
    h.chosen([threshold_level_set, adaptive, heads, clicks, tissues, two_means, head_tissues])
