"""CPU time beside peers, each in the same run, and how time and memory scale.

python Testing/benchmarks/speed.py [chan_vese] [fusion_hippocampus] [fusion_brain]
                                   [structures] [clinical_ct] [training_memory] [two_cores]

The two label fusion parts need `pip install antspyx`.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import harness as h
import numpy as np
import SimpleITK as sitk

import jointprior
from jointprior.cores import side_by_side
from jointprior.files import write_image
from jointprior.imaging.arrays import bounding_box, grown


def chan_vese():
    prior = h.trained(h.cases("hippocampus", "train"), (1, 2), appearance=False)
    ours, theirs = [], []
    for case in h.cases("hippocampus", "test", 10):
        with h.cpu(ours):
            jointprior.segment(case.image, prior, method="joint")
        image = sitk.RescaleIntensity(sitk.GetImageFromArray(case.image.voxels.astype("f4")))
        start = sitk.GetImageFromArray((case.labels.voxels == 1).astype("u1"))
        start = sitk.SignedMaurerDistanceMap(start, squaredDistance=False)
        with h.cpu(theirs):
            sitk.ScalarChanAndVeseDenseLevelSet(start, image, 0.0, numberOfIterations=50)
    h.heading("`joint`, pose included", "SimpleITK's Chan-Vese, 50 iterations", "ratio")
    h.row(f"{np.mean(ours):.2f} s", f"{np.mean(theirs):.2f} s", f"{sum(ours) / sum(theirs):.2f}")


def around_structures(case, labels):
    """Crop to the true structures, which spares the peer most of a head."""
    import ants

    wanted = np.where(np.isin(case.labels.voxels, labels), case.labels.voxels, 0)
    box = grown(bounding_box(wanted), 10, wanted.shape)
    grey = case.image.voxels[box].astype("f4")
    grey = np.clip(grey / np.percentile(grey, 99), 0, 1)
    return box, *(ants.from_numpy(np.ascontiguousarray(a, "f4")) for a in (grey, wanted[box]))


def label_fusion(case, atlases, labels):
    import ants

    box, target, _ = around_structures(case, labels)
    images, maps = [], []
    with tempfile.TemporaryDirectory() as folder:
        for number, (_, image, labelmap) in enumerate(atlases):
            found = ants.registration(target, image, "SyN", outprefix=f"{folder}/{number}")
            images.append(found["warpedmovout"])
            maps.append(
                ants.apply_transforms(target, labelmap, found["fwdtransforms"], "genericLabel")
            )
        mask = ants.from_numpy(np.any([each.numpy() > 0 for each in maps], axis=0).astype("f4"))
        # Shifted by one, so that the background competes as a label of its own.
        fused = ants.joint_label_fusion(
            target, mask, images, rad=2, r_search=2, label_list=[each + 1 for each in maps],
            output_prefix=f"{folder}/fusion",
        )  # fmt: skip
    result = np.zeros(case.labels.shape, np.uint8)
    result[box] = np.maximum(fused["segmentation"].numpy() - 1, 0)
    return jointprior.Volume(result, case.labels.voxel_to_ras)


def beside_fusion(name, count):
    labels, training = h.LABELS[name], h.cases(name, "train")
    atlases = [around_structures(case, labels) for case in training]
    (prior, learning), ours, theirs, dice = h.prior_of(name), [], [], []
    for case in h.cases(name, "test", count):
        with h.cpu(ours):
            found = jointprior.segment(case.image, prior).labels
        with h.cpu(theirs):
            fused = label_fusion(case, atlases, labels)
        dice.append([h.scores(each, case, labels)[:, 0].mean() for each in (found, fused)])
    h.heading(
        "set", "cases", "Dice, `auto` / fusion", "CPU s, `auto` / fusion", "ratio", "training"
    )
    h.row(
        name,
        count,
        h.slashed(np.mean(dice, axis=0)),
        h.slashed([np.mean(ours), np.mean(theirs)], 2),
        f"1/{sum(theirs) / sum(ours):.0f}",
        f"{learning:.0f} s, or {learning / np.mean(theirs):.2f} fusion cases",
    )


def fusion_hippocampus():
    beside_fusion("hippocampus", 6)


def fusion_brain():
    beside_fusion("brain", 1)


def row_of_balls(count, seed):
    random = np.random.default_rng(seed)
    x, y, z = np.indices((15 * count + 14, 30, 30))
    labels = np.zeros(x.shape, np.uint8)
    for label in range(1, count + 1):
        a, b, c = np.array([15 * label, 15, 15]) + random.normal(0, 0.5, 3)
        labels[(x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2 < random.normal(8, 0.3) ** 2] = label
    grey = (labels > 0) + random.normal(0, 0.2, x.shape)
    return jointprior.Case(jointprior.Volume(labels), jointprior.Volume(grey))


def structures():
    h.heading(
        "structures",
        "`interaction`, ms per step",
        "per structure",
        "`neighbor-distance`",
        "per structure",
    )
    for count in (2, 5, 10, 20):
        prior = h.trained([row_of_balls(count, seed) for seed in range(5)], None, appearance=False)
        cells = []
        for method in ("interaction", "neighbor-distance"):
            image, seconds = row_of_balls(count, 9).image, []
            run = jointprior.finish(jointprior.start_steps(image, prior, method=method))
            beginning = run.snapshot()
            for _ in range(15):
                run.restore(beginning)  # The first step moves all of every contour.
                with h.cpu(seconds):
                    run.step()
            cells += [f"{1e3 * np.median(seconds) / share:.1f}" for share in (1, count)]
        h.row(count, *cells)


def clinical_ct():
    """Each run is the command line in a process of its own, reading and writing files."""
    script = (
        "import sys, time, harness; from jointprior.cli import main; main(sys.argv[1:]); "
        "print(harness.peak_megabytes(), time.process_time())"
    )
    labels, rows = h.LABELS["abdomen-ct"], {1: [], h.CLINICAL: []}
    with tempfile.TemporaryDirectory() as folder:
        h.prior_of("abdomen-ct")[0].save(f"{folder}/p.jprior")
        for small in h.cases("abdomen-ct", "test", 3):
            large = jointprior.Case(h.clinical(small.labels, 0), h.clinical(small.image, 1))
            for zoom, case in zip(rows, (small, large), strict=True):
                scan, result = f"{folder}/in.nii", f"{folder}/{small.name}-{zoom}.nii"
                write_image(scan, case.image)
                arguments = ["segment", scan, "--prior", f"{folder}/p.jprior", "-o", result]
                command = [sys.executable, "-c", script, *arguments]
                output = subprocess.check_output(command, cwd=Path(__file__).parent, text=True)
                dice = h.dice(jointprior.read_image(result), case, labels).mean()
                rows[zoom].append([*map(float, output.split()[-2:]), dice])
    h.heading("slices", "peak MB", "CPU s", "Dice")
    for zoom, found in rows.items():
        megabytes, seconds, dice = np.transpose(found)
        h.row(128 * zoom, f"{megabytes.max():.0f}", f"{seconds.mean():.1f}", f"{dice.mean():.3f}")


def training_memory():
    """Each prior is trained in a process of its own, from files, with `quick` effort."""
    script = (
        "import sys, harness; from jointprior.cli import main; main(sys.argv[1:]); "
        "print(harness.peak_megabytes())"
    )
    h.heading("slices", "cases", "peak MB")
    for zoom, count in ((1, 4), (h.CLINICAL, 4), (h.CLINICAL, 8)):
        with tempfile.TemporaryDirectory() as folder:
            for case in h.cases("abdomen-ct", "train", count):
                for order, part, volume in ((0, "labels", case.labels), (1, "images", case.image)):
                    Path(folder, part).mkdir(exist_ok=True)
                    large = h.clinical(volume, order) if zoom > 1 else volume
                    write_image(Path(folder, part, f"{case.name}.nii"), large)
            labels = ",".join(map(str, h.LABELS["abdomen-ct"]))
            arguments = ["train", folder, "--structures", labels, "--effort", "quick"]
            command = [sys.executable, "-c", script, *arguments, "-o", f"{folder}/p.jprior"]
            output = subprocess.check_output(command, cwd=Path(__file__).parent, text=True)
        h.row(128 * zoom, count, output.split()[-1])


def wall_seconds(cores, work, *arguments):
    os.environ["JOINTPRIOR_CORES"], start = str(cores), time.perf_counter()
    work(*arguments)
    os.environ["JOINTPRIOR_CORES"] = "1"
    return time.perf_counter() - start


def all_shared():
    """What the machine's second core is worth at best: a virtual one may be far from a whole."""
    matrix = np.ones((600, 600), np.float32)
    side_by_side(lambda _: np.tanh(matrix @ matrix).sum(), range(100))


def two_cores():
    """Wall time, so the machine must be idle. Training on one core is its processes' CPU time."""
    h.heading("work", "s, one core / two", "ratio")
    for name in h.sets("echo", "hippocampus"):
        training, before = h.cases(name, "train"), sum(os.times()[:4])
        wall = wall_seconds(2, jointprior.train, training, h.LABELS[name])
        seconds = sum(os.times()[:4]) - before, wall
        h.row(f"Training `{name}`", h.slashed(seconds, 0), f"{seconds[1] / seconds[0]:.2f}")
    for name in h.sets("brain", "abdomen-ct"):
        prior, images = h.prior_of(name)[0], [case.image for case in h.cases(name, "test", 4)]
        images = [h.clinical(each, 1) for each in images] if name == "abdomen-ct" else images
        jointprior.segment(images[0], prior)
        times = [
            [[wall_seconds(n, *work) for n in (1, 2)] for work in works]
            for works in [((jointprior.segment, each, prior), (all_shared,)) for each in images] * 3
        ]
        titles = f"A scan of `{name}`", "Meanwhile, work that is all shared"
        for title, seconds in zip(titles, np.mean(times, axis=0), strict=True):
            h.row(title, h.slashed(seconds, 2), f"{seconds[1] / seconds[0]:.2f}")


if __name__ == "__main__":
    h.chosen(
        [
            chan_vese,
            fusion_hippocampus,
            fusion_brain,
            structures,
            clinical_ct,
            training_memory,
            two_cores,
        ]
    )
