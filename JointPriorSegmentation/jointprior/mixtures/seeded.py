"""What the seeds say about an image: each structure's classes, range of grey and territory."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy import ndimage

from ..imaging.arrays import Array, bounding_box, box_start, transform
from ..imaging.raster import Raster
from ..progress import Task, portion
from .classes import Curves, curves_around
from .grey_range import GreyRange, blur_needed
from .territory import Territory, find_territory

# Separate pieces of one structure's seed that get a flood each, at about a second in 3D.
_MOST_PIECES = 12
# Voxels across. A piece of seed that is wider was painted, and shows how the tissue's grey spreads.
_WIDEST_CLICK = 7
# Searches that are kept, so that Undo and a drag back cost nothing.
_MOST_KEPT = 40
# Searches for a territory that holds no outside click. Each may uncover a click that the last left.
_MOST_SEARCHES = 3
# Of a territory's size. An outside click that lies less deep only mends the outline where it is.
_DEEP = 0.05
# Voxels: the least such depth.
_LEAST_DEEP = 2.0
# The logarithm of the vote that an outline may lose by avoiding outside clicks. One that loses more
# has lost part of the structure too.
_WORSE = 2.0
# Times the sum of their interquartile ranges: two greys this far apart are two tissues. The two
# halves of one Gaussian lie 0.8 apart.
_APART = 1.5
# Voxels around a click in which its tissue may prove mottled.
_AROUND_CLICK = 6
# Quantiles of the grey there: of a dark patch, then the two between which the brighter tissue lies.
_BRIGHTER = (0.2, 0.65, 0.9)
# Contrasts between the first and the last of those. A liver has a third of this, and a kidney more.
_MOTTLED = 0.15
# Times the click's own territory. Tissue that is larger still surrounds a lesion, which was meant.
_MOST_PATCHES = 60
# The power of volume by which the larger of the two is preferred, since it explains the smaller.
_VOLUME_POWER = 1.5
# The logarithm of the most vote that either preference is worth.
_MOST_CREDIT = 3.0
# Voxels across. A smaller territory is a speck, whose smooth outline gets more votes than is due.
_SPECK = 5.5
# The ratio of two searches' volumes from which one has leaked, or the other has stopped short.
_DISAGREEING = 5.0
# The probability of the voxels that a front passes, as on the coarse grids that it travels on.
_SURE = 0.7
# The share of a territory that such a front must reach. Its rim is less sure than that.
_FILLED = 0.7
# Times a territory's volume: room for the branches of a vessel. A leak into a body takes far more.
_MOST_GAIN = 4.0
# Times its volume. Below this the two agree, and the territory's outline is the better one.
_LEAST_GAIN = 1.5

Voxels = tuple[tuple[int, ...], ...]


class Claim(NamedTuple):
    """The territories of one structure's seeds. It has none if no seed is in range."""

    territories: tuple[Territory, ...]

    def votes_on(self, lattice: Raster) -> Array:
        votes = np.zeros(lattice.shape, np.float32)
        for each in self.territories:
            box = lattice.box_around(each.votes.corners())
            np.maximum(
                votes[box], each.votes.regridded(lattice.cropped(box)).values, out=votes[box]
            )
        return votes

    def holds(self, points: Array) -> Array:
        """Mark the positions (axis, point) that most outlines of some territory hold."""
        held = np.zeros(points.shape[1], bool)
        for votes in (each.votes for each in self.territories):
            held |= votes.contains(points) & (votes.sample(points) > 0.5)
        return held

    def engulfs(self, points: Array) -> Array:
        """Mark the positions (axis, point) that lie deep in some territory, as in a leak."""
        deep = np.zeros(points.shape[1], bool)
        for votes in (each.votes for each in self.territories if self.holds(points).any()):
            inside = votes.values > 0.5
            size = (inside.sum() * votes.spacing.prod()) ** (1 / votes.ndim)
            depth = votes.holding(ndimage.distance_transform_edt(inside, votes.spacing))
            least = max(_DEEP * size, _LEAST_DEEP * votes.spacing.min())
            deep |= votes.contains(points) & (depth.sample(points) > least)
        return deep

    def merit(self) -> float:
        return float(np.mean([each.merit for each in self.territories] or [-np.inf]))

    def grey(self) -> GreyRange:
        lows, highs = np.transpose([each.grey for each in self.territories] or [GreyRange(0, 1)])
        return GreyRange(float(lows.min()), float(highs.max()))


class Seeded:
    """An image from 0 to 1, with a mask of seeds on it for each structure."""

    def __init__(self, image: Raster, seeds: Sequence[Array]) -> None:
        self._image = image
        self._pieces = [_pieces(seed) for seed in seeds]
        self._claims: dict[Hashable, Claim] = {}

    @cached_property
    def calm(self) -> Raster:
        """The image, blurred until its tissues have grey values of their own."""
        return self._image.blurred(blur_needed(self._image))

    def contradictions(self, index: int, clicks: Array) -> Task[Voxels]:
        """Return the voxels that a structure must be told to leave, as `claim` takes them.

        They are those of the outside `clicks` (axis, voxel), and of the other structures' seeds,
        that would lie deep in it, as long as a fair outline avoids them.
        """
        others = [p for k, each in enumerate(self._pieces) if k != index for p in each]
        voxels = np.column_stack([clicks, *(each[:, each.shape[1] // 2] for each in others)])
        held, outside = np.zeros(voxels.shape[1], bool), cast(Voxels, ())
        claim = first = yield from self.claim(index)
        for _ in range(_MOST_SEARCHES):
            held |= claim.engulfs(transform(self._image.matrix, voxels))
            wanted = tuple(sorted(map(tuple, voxels.T[held].tolist())))
            if wanted == outside:
                break
            claim = yield from self.claim(index, wanted)
            if claim.merit() < first.merit() - _WORSE and not self._parts_greys(first, claim):
                break
            outside = wanted
        return outside

    def claim(self, index: int, outside: Voxels = (), grey: GreyRange | None = None) -> Task[Claim]:
        """Return what a structure's seeds stand for: in the range `grey`, or in the best one."""
        key = index, outside, grey
        claim = self._claims.pop(key, None)
        if claim is None:
            claim = yield from self._search(index, outside, grey)
        self._claims[key] = claim
        if len(self._claims) > _MOST_KEPT:
            del self._claims[next(iter(self._claims))]
        return claim

    def painted(self, index: int) -> bool:
        return all(map(_is_painted, self._pieces[index]))

    def branches(self, index: int, belief: Array) -> Task[bool]:
        """Tell whether a front under `belief` would fill the territory, and go on a little."""
        claim = yield from self.claim(index)
        own, parts = claim.votes_on(self._image) > 0.5, ndimage.label(belief > _SURE)[0]
        seeded = parts[tuple(np.hstack(self._pieces[index]))]
        reached = np.isin(parts, seeded[seeded > 0])
        gain = reached.sum() / max(own.sum(), 1)
        return bool(_LEAST_GAIN < gain < _MOST_GAIN and reached[own].mean() > _FILLED)

    def curves(self, claims: Sequence[Claim]) -> Curves:
        """Return the histogram and the classes in and around the territories."""
        regions = [each.votes for claim in claims for each in claim.territories]
        everything = self.calm.holding(np.ones(self.calm.shape, np.float32))
        parts = [curves_around(self.calm, votes) for votes in regions or [everything]]
        return Curves(*np.sum(parts, axis=0))

    def _parts_greys(self, whole: Claim, part: Claim) -> bool:
        """Tell whether what a claim has given up is a tissue of another grey."""
        corners = np.hstack([each.votes.corners() for each in whole.territories])
        near = self.calm.cropped(self.calm.box_around(corners))
        kept = part.votes_on(near) > 0.5
        sides = near.values[kept], near.values[(whole.votes_on(near) > 0.5) & ~kept]
        if not all(side.size for side in sides):
            return False
        low, middle, high = np.transpose([np.quantile(side, [0.25, 0.5, 0.75]) for side in sides])
        return bool(np.ptp(middle) > _APART * (high - low).sum())

    def _search(self, index: int, outside: Voxels, grey: GreyRange | None) -> Task[Claim]:
        image, pieces = self.calm, self._pieces[index]
        sinks = np.array(outside, int).reshape(-1, image.ndim).T
        found: list[Territory] = []
        for number, piece in enumerate(pieces):
            if Claim(tuple(found)).holds(transform(image.matrix, piece)).mean() > 0.5:
                continue
            task = _territory(image, piece, sinks, grey)
            territory = yield from portion(task, number / len(pieces), (number + 1) / len(pieces))
            if territory is not None:
                found.append(territory)
        return Claim(tuple(found))


def _territory(
    image: Raster, piece: Array, sinks: Array, grey: GreyRange | None
) -> Task[Territory | None]:
    """Search from a piece of seed, and again from the brighter voxels around a mottled click.

    A click may fall on a dark patch of its organ, such as a pyramid of the kidney.
    """
    painted = _is_painted(piece)
    own = yield from portion(find_territory(image, piece, sinks, painted, grey), 0, 0.7)
    if own is None or painted or grey is not None:
        return own
    center = transform(image.matrix, piece.mean(axis=1, keepdims=True))
    radius = _AROUND_CLICK * float(image.spacing.min())
    points = image.cropped(image.box_around(center, radius)).points()
    around = np.rint(image.index(points[:, np.linalg.norm(points - center, axis=0) <= radius]))
    around = around.astype(int)
    values = image.values[tuple(around)]
    dark, low, high = np.quantile(values, _BRIGHTER)
    speck = _SPECK**image.ndim * float(image.spacing.prod())
    if high - dark < _MOTTLED * own.contrast and own.volume >= speck:
        return own
    source = around[:, (values >= low) & (values <= high)]
    if not source.size:
        return own
    other = yield from portion(find_territory(image, source, sinks, painted=True), 0.7, 1)
    if other is None or not own.volume * other.volume:
        return own
    return _likelier(own, other, speck)


def _likelier(own: Territory, brighter: Territory, speck: float) -> Territory:
    """Choose between a click's own territory and that of the brighter voxels around it."""
    if brighter.volume > _MOST_PATCHES * max(own.volume, speck):
        return own
    gain = brighter.volume / own.volume
    if own.volume < speck:
        whole = gain > _DISAGREEING and brighter.enclosed
        return brighter._replace(disputed=True) if whole else own
    leaked = gain < 1 / _DISAGREEING and brighter.volume > speck
    credit = _MOST_CREDIT if leaked else min(_VOLUME_POWER * np.log(gain), _MOST_CREDIT)
    margin = brighter.merit + credit - own.merit
    disputed = abs(margin) < _MOST_CREDIT and (leaked or gain > _DISAGREEING)
    return (brighter if margin > 0 else own)._replace(disputed=bool(disputed))


def _is_painted(piece: Array) -> bool:
    return bool(np.ptp(piece, axis=1).max() >= _WIDEST_CLICK)


def _pieces(seed: Array) -> list[Array]:
    """Return the voxel coordinates (axis, voxel) of a mask's largest connected pieces."""
    box = bounding_box(seed)
    if box is None:
        return []
    parts = ndimage.label(seed[box], np.ones((3,) * seed.ndim))[0]
    largest = np.argsort(-np.bincount(parts.ravel())[1:], kind="stable")[:_MOST_PIECES] + 1
    return [np.array(np.nonzero(parts == each)) + box_start(box)[:, None] for each in largest]
