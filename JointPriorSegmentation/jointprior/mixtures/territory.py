"""The region that a seed stands for: floods over several ranges of grey, and their vote.

A click shows one grey value, but not how far the tissue's values spread. Too narrow a range stops
inside the tissue, and too wide a one takes in its neighbours. So several are flooded, and each
outline votes with the weight

    size^2 edge^6 / (surface^7 speed^4 spread^3),

where `size` is its width, `edge` is the geometric mean of the grey step across it, `surface` is its
area for its volume, `speed` is the share of it that is still open, and `spread` is the deviation of
the grey inside it. The powers are tuned on simulated clicks in training cases of ultrasound, CT
and MR, and are the same for every scan.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import softmax

from ..imaging.arrays import Array, Box, bounding_box, box_around, grown
from ..imaging.raster import Raster
from ..progress import Progress, Task
from .flood import SLOW, Halt, halts
from .grey_range import GreyRange, halfway_up

# How far the trial ranges reach below and above the tissue's grey, in contrasts.
_TRIALS = (
    *((w * down, w * up) for w in (0.07, 0.12, 0.2) for down, up in ((1, 1), (1, 3), (3, 1))),
    (0.32, 0.32),
    # A large, even organ differs little from the muscle that it lies against.
    *((0.04, up) for up in (0.04, 0.12, 0.25)),
)
# The powers of edge, surface, speed and spread in a vote.
_POWERS = np.array([6.0, -7.0, -4.0, -3.0])
# The power of size. Without it, one grain of speckle is a better outline than the chamber it is in.
_SIZE_POWER = 2.0
# Added to edge and spread (in contrasts) and to speed, so that no zero decides a vote alone.
_FLOORS = np.array([0.01, 0.0, 0.07, 0.02])
# The logarithm of the vote that an outline loses for having passed a neck.
_PAST_NECK = 3.5
# The same for holding a voxel that the user has put outside. One cut across an organ costs more.
_DISOBEYING = 5.0
# Voxels around a seed in which the first contrast is measured, by dimension.
_SURROUNDINGS = {2: 55, 3: 20}
# The first range reaches this many of the seed's deviations each way, to hold its noise.
_FIRST_DEVIATIONS = 2.0
# It also reaches this share of the ninth decile of the grey differences around the seed.
_FIRST_CONTRAST = 0.14
# A region's contrast is this times the upper quartile of the grey differences around it. Nearly
# all its neighbours then lie within one contrast.
_CONTRAST = 1.6
# On the scale of 0 to 1. A smaller difference of grey is no contrast.
_LEAST_CONTRAST = 0.01
# Times the upper quartile of the nearer differences. In CT, fat lies within this and air beyond.
_FAR = 2.5
# A Gaussian's standard deviation, over its median absolute deviation.
_MAD_TO_DEVIATION = 1.48
# Voxels beyond a seed that are mostly of its own tissue, and show how its grey varies.
_OWN_TISSUE = 4
# Deviations of that tissue. An outside click this far from its grey is of another class.
_OTHER_GREY = 6.0
# The share of a painted seed at each end of its histogram that may be of other tissues.
_STRAY_PAINT = 0.15
# Voxels across a region, by dimension, beyond which its outlines are drawn on fewer voxels.
_WORKING_SIZE = {2: 100, 3: 36}
# An outline is smoothed over this share of its size, which removes sheets of partial volume.
_ROUNDING = 0.02
# Voxels: the least such smoothing.
_LEAST_ROUNDING = 0.8
# The share of the votes that are split. From here on, the image does not decide the fine shape.
_FULL_DOUBT = 0.03
# The votes are then smoothed over this share of the region's depth, which spares thin ones. It
# stands for the paper's higher curvature weight on ultrasound.
_DOUBT_ROUNDING = 0.15
# Smoothing shrinks a convex region, so the smoothed votes are raised by this share.
_SHRINKAGE = 0.14
# On the scale of 0 to 1: half the first range in a flat region, which shows no spread.
_NARROWEST = 1e-3
# Of full belief. A voxel with less of the flood lies only in the tail of its blur.
_TRACE = 0.01
# The smoothed belief at an outline. It is under one half, since smoothing shrinks.
_KEPT = 0.45
# Of a region's size: the depth of the shell that holds its neighbours.
_SHELL = 0.25
# Of the votes. Voxels with fewer are those of a stray leak, and do not widen the lattice.
_FEW_VOTES = 0.1
# Voxels. Less smoothing would change no voxel, so it is skipped.
_LEAST_BLUR = 0.3


class Territory(NamedTuple):
    votes: Raster
    """The share of the votes that each voxel has, on a lattice around the region."""
    grey: GreyRange
    """The range whose outline had most votes."""
    enclosed: bool
    """Whether the floods slowed down at all."""
    contrast: float
    """The difference of grey within which nearly all its neighbours lie."""
    merit: float
    """The logarithm of the best outline's vote, on a scale that all searches of an image share."""
    disputed: bool = False
    """Whether an outline of quite another size fits the same click nearly as well."""

    @property
    def volume(self) -> float:
        return float(self.votes.values.sum() * self.votes.spacing.prod())


class _Outline(NamedTuple):
    box: Box
    inside: Array


def find_territory(
    image: Raster, source: Array, sinks: Array, painted: bool, grey: GreyRange | None = None
) -> Task[Territory | None]:
    """Return the region around `source`, or None if none of that is in range.

    `image` is already blurred. `source` and `sinks` are voxel coordinates (axis, voxel) that lie
    inside and outside. A `painted` source shows the tissue's spread of grey, as a click cannot.
    With `grey`, only that range is flooded.
    """
    values = image.values[tuple(source)]
    middle = float(np.median(values))
    core = np.quantile(values, [_STRAY_PAINT, 1 - _STRAY_PAINT]) if painted else np.full(2, middle)
    limits = _limits(image, source, sinks)
    first_range = grey or _first_range(image, source, core).within(limits)
    first = halts(image, first_range, source, sinks, 0)
    if not first:
        return None
    working = _working(image, first[-1])
    outline = _outline(working, first[-1], first_range)
    if not painted and outline.inside.any():
        core[:] = np.median(working.values[outline.box][outline.inside])
    contrast = _contrast(working, outline, float(core.mean()))
    # An edge to air is no better than an edge to fat.
    working = working.holding(working.values.clip(core[0] - contrast, core[1] + contrast))

    trials = [] if grey else _trial_ranges(core, contrast, limits)
    found = [(halt, first_range) for halt in first]
    for number, trial in enumerate(trials):
        yield Progress(number / len(trials), "Trying ranges of grey")
        level = max(first[-1].level - 1, 0)
        found += [(halt, trial) for halt in halts(image, trial, source, sinks, level)]
    outside = image.origin[:, None] + sinks * image.spacing[:, None]
    outlines, scores = [], []
    for halt, trial in found:
        yield Progress(1, "Trying ranges of grey")
        outlines.append(_outline(working, halt, trial))
        scores.append(_score(working, outlines[-1], halt, contrast, outside))
    shares = softmax(scores)
    speed = shares @ [halt.speed for halt, _ in found]
    winner = found[int(shares.argmax())][1]
    merit = max(scores) + (_POWERS[0] + _POWERS[3]) * np.log(contrast)
    return Territory(_tally(working, outlines, shares), winner, bool(speed < SLOW), contrast, merit)


def _first_range(image: Raster, source: Array, core: Array) -> GreyRange:
    values = image.values[tuple(source)]
    reach = _SURROUNDINGS[image.ndim]
    around = image.values[tuple(slice(max(a.min() - reach, 0), a.max() + reach, 2) for a in source)]
    deviation = _MAD_TO_DEVIATION * np.median(np.abs(values - values.clip(*core)))
    differences = _without_far(np.abs(around - core.mean()), _OTHER_GREY * deviation)
    contrast = _FIRST_CONTRAST * np.quantile(differences, 0.9)
    width = max(_FIRST_DEVIATIONS * deviation + contrast, _NARROWEST)
    return GreyRange(core[0] - width, core[1] + width)


def _trial_ranges(core: Array, contrast: float, limits: GreyRange) -> list[GreyRange]:
    ranges = [(core[0] - below * contrast, core[1] + above * contrast) for below, above in _TRIALS]
    return list(dict.fromkeys(GreyRange(*each).within(limits) for each in ranges))


def _limits(image: Raster, source: Array, sinks: Array) -> GreyRange:
    """Return the range that ends halfway to the outside voxels that are clearly of another grey."""
    near = image.values[box_around(source, _OWN_TISSUE, image.shape)]
    middle = float(np.median(image.values[tuple(source)]))
    deviation = _MAD_TO_DEVIATION * np.median(np.abs(near - middle))
    greys = [np.median(image.values[box_around(s[:, None], 1, image.shape)]) for s in sinks.T]
    steps = np.array(greys) - middle
    steps = steps[np.abs(steps) > _OTHER_GREY * deviation] / 2
    darker, brighter = steps[steps < 0].max(initial=-np.inf), steps[steps > 0].min(initial=np.inf)
    return GreyRange(middle + darker, middle + brighter)


def _size(halt: Halt) -> float:
    """Return the side, in millimetres, of a square or cube as large as the flooded region."""
    return float((halt.taken.sum() * halt.belief.spacing.prod()) ** (1 / halt.belief.ndim))


def _working(image: Raster, halt: Halt) -> Raster:
    stride = image.factors(_size(halt) / _WORKING_SIZE[image.ndim])
    values = image.values[tuple(slice(None, None, each) for each in stride)]
    return Raster(values, image.spacing * stride, image.origin)


def _outline(image: Raster, halt: Halt, grey: GreyRange) -> _Outline:
    """Draw a halt on the image's voxels, with its surface halfway up each edge."""
    box = grown(bounding_box(halt.taken) or (), 2, halt.taken.shape)
    cells, taken = halt.belief.cropped(box), halt.taken[box]
    box = image.box_around(cells.corners())
    near = image.cropped(box)
    own, other = (
        cells.holding(cells.values * side).blurred(cells.spacing / 2).regridded(near).values
        for side in (taken, ~taken)
    )
    belief = grey.belief(near.values) * (own > np.maximum(other, _TRACE))
    rounding = np.maximum(_ROUNDING * _size(halt), _LEAST_ROUNDING * near.spacing)
    inside = near.holding(belief).blurred(rounding).values > _KEPT
    if not inside.any():
        return _Outline(box, belief > 0.5)
    return _Outline(box, halfway_up(near.values, inside))


def _contrast(image: Raster, outline: _Outline, grey: float) -> float:
    depth = max(round(_SHELL * outline.inside.sum() ** (1 / image.ndim)), 3)
    box = grown(outline.box, depth, image.shape)
    inside = np.zeros(image.values[box].shape, bool)
    inside[_within(outline.box, box)] = outline.inside
    shell = image.values[box][ndimage.maximum_filter(inside, 2 * depth + 1) & ~inside]
    upper = np.quantile(_without_far(np.abs(shell - grey), 0), 0.75) if shell.size else 0
    return max(_CONTRAST * float(upper), _LEAST_CONTRAST)


def _without_far(differences: Array, noise: float) -> Array:
    """Drop differences of grey that lie far beyond the rest, as air does beside soft tissue."""
    ordered = np.sort(differences[differences > max(noise, _LEAST_CONTRAST)])
    count = (ordered.size + 1) // 3
    while count:
        reached = int(np.searchsorted(ordered, _FAR * ordered[count * 3 // 4], "right"))
        if reached <= count:
            return np.asarray(differences[differences <= ordered[count - 1]])
        count = reached
    return differences


def _score(image: Raster, outline: _Outline, halt: Halt, contrast: float, outside: Array) -> float:
    """Return the logarithm of an outline's vote. `outside` is positions in millimetres."""
    near, inside = image.cropped(outline.box), outline.inside
    if not inside.any():
        return -1e3
    # The image's border is a surface with no edge on it.
    padded, values = np.pad(inside, 1), np.pad(near.values, 1, mode="edge")
    steps = [np.abs(np.diff(values, axis=a))[np.diff(padded, axis=a)] for a in range(near.ndim)]
    sides = near.spacing / near.spacing.prod() ** (1 / near.ndim)
    area = sum(each.size / side for each, side in zip(steps, sides, strict=True))
    surface = area / inside.sum() ** (1 - 1 / near.ndim)
    measures = (
        np.concatenate(steps) / contrast,
        surface,
        halt.speed,
        near.values[inside].std() / contrast,
    )
    logs = [np.log(each + floor).mean() for each, floor in zip(measures, _FLOORS, strict=True)]
    size = np.log(inside.sum() * near.spacing.prod()) / near.ndim
    score = float(_POWERS @ logs + _SIZE_POWER * size) - _PAST_NECK * halt.past_neck
    outside = outside[:, near.contains(outside)]
    if outside.size:
        deep = near.holding(ndimage.minimum_filter(inside, 3).astype(np.float32))
        score -= _DISOBEYING * bool((deep.sample(outside) > 0.5).any())
    return score


def _tally(image: Raster, outlines: Sequence[_Outline], shares: Array) -> Raster:
    """Add up the votes, and round their sum off as far as they disagree."""
    votes = np.zeros(image.shape, np.float32)
    for outline, share in zip(outlines, shares, strict=True):
        votes[outline.box] += np.float32(share) * outline.inside
    # Outlines that agree on little still have a common part.
    votes /= max(float(votes.max()), 1e-6)
    box = bounding_box(votes > _FEW_VOTES) or outlines[0].box
    kept = votes[box]
    doubt = min(float((kept * (1 - kept)).sum() / max(kept.sum(), 1)) / _FULL_DOUBT, 1)
    depth = ndimage.distance_transform_edt(np.pad(kept > 0.5, 1), image.spacing).max()
    blur = doubt * _DOUBT_ROUNDING * depth
    near = image.holding(votes).cropped(grown(box, 2 + blur / image.spacing, image.shape))
    if blur > _LEAST_BLUR * image.spacing.min():
        near = near.holding(np.minimum(near.blurred(blur).values * (1 + doubt * _SHRINKAGE), 1))
    return near


def _within(box: Box, outer: Box) -> Box:
    pairs = zip(box, outer, strict=True)
    return tuple(slice(side.start - o.start, side.stop - o.start) for side, o in pairs)
