"""Train the network on each case as the other cases see it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...imaging.arrays import Array, transform
from ...imaging.raster import Raster
from ...learning.perceptron import Network, train_network
from ...progress import Progress, Task, portion
from ..alignment import Alignment
from ..cases import Crop, GreyCrop
from ..locator import Locator
from ..pose import refined_pose
from ..shapes import ShapeModel
from .appearance import MOST_LESSONS, Appearance, equalized
from .features import Opinion, Patches, consult
from .layout import Layout, lay_out
from .voters import Voter, joined, learn_voters

# These three are for two structures and a dozen cases, and grow with more.
_HIDDEN = (128, 64)  # units
_STEPS = 5000  # batches
_SAMPLES = 30_000  # voxels of each case
_BATCH = 256  # voxels
_MOST_EPOCHS = 4  # More only learns the voxels by heart.
_FEWEST_STEPS = 1500  # batches: with fewer, even a small set is not learned
_MOST_VOXELS = 1_200_000  # Of the voters' lattice, on which a scan's time depends.
_BAND = 0.02  # Of the blurred votes: where there are fewer, no contour comes.
# Augmentation, as standard deviations. Grey values have an SD of 1.
_TURN = 0.25  # radians
_STRETCH = 0.2  # Of each axis of a patch.
_GAIN = 0.15  # Of the grey values' scale, offset and bend.
_NOISE = 0.1  # On each grey value.
# The atlases' opinion is shifted by this many times the shapes' own spread. So the more the anatomy
# varies, the more the network learns to look at the image.
_SHIFT = 1.5


@dataclass(frozen=True)
class _Lesson:
    """Voxels of one case near its surfaces, with the atlases' opinion and the right answer."""

    patches: Patches
    voxels: Array
    opinions: Array
    answers: Array


def learn_appearance(
    cases: Sequence[Crop],
    images: Sequence[GreyCrop],
    alignment: Alignment,
    locator: Locator,
    shapes: Sequence[ShapeModel],
    work: float = 1.0,
) -> Task[Appearance]:
    """`images` are the cases' own, in the model's grey values. `work` scales the perceptron's."""
    corners = np.hstack([shape.mean.corners() for shape in shapes])
    lattice = Raster.affordable(corners, 2 * shapes[0].unit, alignment.spacing, _MOST_VOXELS)
    layout = lay_out([shape.mean for shape in shapes], lattice)
    voters = {}
    for number in range(len(cases)):
        yield Progress(0, "Equalising the images")
        voters[number] = _voter(number, cases, images, alignment, layout, lattice)
    atlases = yield from portion(learn_voters(lattice, layout, list(voters.values())), 0, 0.3)

    random = np.random.default_rng(0)
    chosen = np.linspace(0, len(cases) - 1, min(len(cases), MOST_LESSONS)).round().astype(int)
    lessons, misfits = [], []
    growth = float(np.sqrt(max(len(shapes) / 2, 1)))
    spread = np.median([np.median(s.spread[np.abs(s.mean.values) < 2 * s.unit]) for s in shapes])
    shift = _SHIFT * float(spread)
    samples = int(_SAMPLES * growth**1.5 * np.sqrt(work))
    for number, case in enumerate(chosen):
        # The pose comes from the image, as it will in use, so the network meets real errors.
        image = images[case]()
        pose = refined_pose(locator, image, alignment.poses[case])
        start = layout.blend(pose, [shape.refined_pose(image, pose) for shape in shapes])
        span = 0.3 + 0.25 * np.array([number, number + 1]) / len(chosen)
        voter = voters.pop(case)
        task = consult(atlases.without(case), layout, voter.image, start)
        opinion = yield from portion(task, *span)
        misfits.append(opinion.misfit)
        patches = Patches(voter.image, image, pose, lattice.spacing)
        patches.pack()
        truth = image.holding(voter.channels)
        lessons.append(_lesson(patches, opinion, truth, pose, samples, shift, random))

    network = yield from portion(
        _taught(lessons, layout.channel_count, growth, work, random), 0.55, 1
    )
    return Appearance(layout, atlases, network, np.array(misfits))


def with_more_voters(
    appearance: Appearance, cases: Sequence[Crop], images: Sequence[GreyCrop], alignment: Alignment
) -> Task[Appearance]:
    """Let the cases vote that do not yet. The perceptron weighs their votes as it did the rest."""
    voters, layout, known = appearance.atlases, appearance.layout, len(appearance.atlases.images)
    for place, number in enumerate(range(known, len(cases))):
        voter = _voter(number, cases, images, alignment, layout, voters.template.mean)
        span = np.array([place, place + 1]) / (len(cases) - known)
        voters = yield from portion(joined(voters, layout, voter), *span)
    return replace(appearance, atlases=voters)


def _voter(
    number: int,
    cases: Sequence[Crop],
    images: Sequence[GreyCrop],
    alignment: Alignment,
    layout: Layout,
    lattice: Raster,
) -> Voter:
    channels = np.append(0, layout.channels).astype(np.uint8)[cases[number].labels.values]
    start = layout.blend(alignment.poses[number], [own[number] for own in alignment.local_poses])
    return Voter(equalized(images[number](), lattice), channels, start)


def _taught(
    lessons: Sequence[_Lesson],
    channel_count: int,
    growth: float,
    work: float,
    random: np.random.Generator,
) -> Task[Network]:
    hidden = [16 * round(width * np.sqrt(growth) * work**0.25 / 16) for width in _HIDDEN]
    widths = (next(_batches(lessons, random))[0].shape[1], *hidden, channel_count + 1)
    steps = _STEPS * growth * work**0.7 * np.sqrt(max(len(lessons) / 12, 1))
    # Few voxels are soon learned.
    enough = _MOST_EPOCHS * np.sqrt(work) * sum(lesson.voxels.size for lesson in lessons) / _BATCH
    return train_network(
        _batches(lessons, random), widths, int(min(steps, max(enough, _FEWEST_STEPS)))
    )


def _lesson(
    patches: Patches,
    opinion: Opinion,
    truth: Raster,
    pose: Array,
    samples: int,
    shift: float,
    random: np.random.Generator,
) -> _Lesson:
    near = np.zeros(truth.shape, bool)
    near[truth.box_around(transform(pose, opinion.mean.corners()))] = True
    points = opinion.in_atlas_space(truth.points(near).astype(np.float32))
    useful = (opinion.nearness(points) > _BAND) | (truth.values[near] > 0)
    picks = random.choice(np.flatnonzero(useful), min(samples, 2 * int(useful.sum())))
    voxels = np.flatnonzero(near)[picks]
    jitter = random.normal(0, shift, (truth.ndim, picks.size))
    opinions = opinion.at(points[:, picks] + jitter).T.astype(np.float16, order="C")
    return _Lesson(patches, voxels, opinions, truth.values.take(voxels))


def _batches(
    lessons: Sequence[_Lesson], random: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Mix distorted draws from many lessons, for ever."""
    noise = random.standard_normal(_BATCH * 400, np.float32)
    while True:
        draws = [_draw(lessons[k % len(lessons)], noise, random) for k in random.permutation(48)]
        features, answers = (np.concatenate(parts) for parts in zip(*draws, strict=True))
        for batch in random.permutation(len(answers)).reshape(-1, _BATCH):
            yield features.take(batch, axis=0), answers.take(batch)


def _draw(lesson: _Lesson, noise: Array, random: np.random.Generator) -> tuple[Array, Array]:
    picks = random.integers(lesson.voxels.size, size=_BATCH)
    ndim = lesson.patches.ndim
    turn = np.triu(random.normal(0, _TURN, (ndim, ndim)), 1)
    distortion = np.diag(random.normal(1, _STRETCH, ndim)) + turn - turn.T
    grey = lesson.patches.at(lesson.voxels[picks], distortion).T
    start = random.integers(noise.size - grey.size)
    grey += random.uniform(0, 2 * _NOISE) * noise[start : start + grey.size].reshape(grey.shape)
    gain, offset, bend = random.normal(0, _GAIN, 3).tolist()
    grey = grey * (1 + gain) + offset + 0.4 * bend * np.abs(grey)
    return np.hstack([grey, lesson.opinions.take(picks, axis=0)]), lesson.answers[picks]
