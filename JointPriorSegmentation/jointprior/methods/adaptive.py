"""`adaptive`: a front driven by classes of grey values (Baillard and Barillot 2000).

The paper fits its classes to the whole image, which works when the structure is a large part of
it. So that is done for a large seed, for a prior, and when classes are named by their numbers.
A small seed's classes are fitted where it lies, and floods find its outline before any leak. But
floods take a fork for a leak, so a painted vessel in an image of two classes gets the paper's way.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..cautions import Caution
from ..errors import JointPriorError
from ..imaging.arrays import Array, Box
from ..imaging.scan import Window, cleaned
from ..inputs import Structure
from ..levelset.term import Term
from ..mixtures.classes import Curves, WindowClasses
from ..mixtures.grey_range import GreyRange, GreyScale, halfway_up
from ..mixtures.histogram import BINS, LEVELS
from ..mixtures.seeded import Claim, Seeded, Voxels
from ..priors.posed_shape import PosedShape
from ..progress import Progress, Task, finish, portion
from ..settings import Parameter, Settings
from ..terms.adaptive import STOP_LEAKS, Adaptive
from ..terms.region import IMAGE_WEIGHT
from ..terms.repulsion import REPULSION, Repulsion
from ..terms.shape import FLEXIBILITY, SHAPE_WEIGHT, ShapePull
from ..terms.smoothness import Smoothness
from .adaptive_fronts import Fronts, room_around
from .common import PRIOR_PARAMETERS, REACH, posed_shapes, prior_stage, seed_window
from .method import Densities, Marks, Method, Request, Stage, with_defaults

# In the image's own grey: beyond the values of any scanner.
_ANY_GREY = 1e9
LOWEST_GREY = Parameter(
    "lowest_grey", "Lowest grey", 0, 0, _ANY_GREY,
    "Raise it to leave out darker voxels, in the image's own values. By default it is fitted.",
    unit="grey", scope="structure",
)  # fmt: skip
HIGHEST_GREY = Parameter(
    "highest_grey", "Highest grey", _ANY_GREY, 0, _ANY_GREY,
    "Raise it to take in brighter voxels, in the image's own values. By default it is fitted.",
    unit="grey", scope="structure",
)  # fmt: skip
CLASSES = Parameter(
    "classes", "Classes", 0, 0, 12,
    "Raise it to split the histogram into more laws. 0 counts the histogram's peaks.",
    integer=True, live=False,
)  # fmt: skip
FIRST_INSIDE = Parameter(
    "first_inside", "First inside class", 0, 0, 12,
    "Raise it to leave out darker classes; the darkest is 1. 0 lets the seed decide.",
    scope="structure", integer=True, live=False,
)  # fmt: skip
LAST_INSIDE = Parameter(
    "last_inside", "Last inside class", 0, 0, 12,
    "Raise it to take in brighter classes. 0 lets the seed decide.",
    scope="structure", integer=True, live=False,
)  # fmt: skip

# Of the window's voxels. The paper's box is 7% of its head, and the largest box in a liver is
# under 1% of an abdomen.
_LARGE_SEED = 0.02
# Voxels. A click is never a large seed, however small the picture.
_LEAST_LARGE_SEED = 500
# On the scale of 0 to 1: the end of a range that is open on that side.
_OPEN = 2.0


class _Choice(NamedTuple):
    """What counts as one structure's inside."""

    grey: GreyRange
    by_user: bool
    classes: tuple[bool, ...] = ()
    """Of the window's classes, where those are used."""
    outside: Voxels = ()
    """The clicks that shaped its territory, where it has one."""


class _Fitter:
    """Makes a run's first stage, and another whenever settings or clicks change what is inside."""

    def __init__(self, request: Request, window: Window, shapes: Sequence[PosedShape] = ()) -> None:
        self._request, self._window, self._shapes = request, window, shapes
        if shapes:
            self._structures = shapes[0].placement.model.structures
            self._seeds = [shape.contour().map < 0 for shape in shapes]
        else:
            self._structures = tuple(seed.structure for seed in request.seeds.values())
            self._seeds = [seed.field(window.image) < 0 for seed in request.seeds.values()]
        self._scale = GreyScale.of(window)
        self._seeded = Seeded(window.image, self._seeds)
        self._classes: WindowClasses | None = None
        self._travels = not request.settings.get(STOP_LEAKS.name)

    def first_stage(self) -> Task[Stage]:
        settings, seeded = self._request.settings, np.any(self._seeds, axis=0)
        count, indices = int(settings.get(CLASSES.name)), range(len(self._seeds))
        numbered = count or any(any(_numbers(settings, each)) for each in self._structures)
        large = seeded.sum() > max(_LARGE_SEED * seeded.size, _LEAST_LARGE_SEED)
        asked = bool(self._shapes or numbered or large)
        if asked or all(map(self._seeded.painted, indices)):
            classes = WindowClasses(self._window.image, seeded, count)
            suited = asked or classes.bimodal
            for index, seed in enumerate(self._seeds):
                if suited and not asked:
                    belief = classes.belief(classes.inside(seed), seed)
                    suited = yield from portion(self._seeded.branches(index, belief), 0, 0)
            if suited:
                self._classes, self._travels = classes, True
        stage = yield from self._stage(settings)
        assert stage is not None
        return stage

    def _stage(
        self, settings: Settings, marks: Marks = (), present: Hashable = None
    ) -> Task[Stage | None]:
        """Return the stage for these settings and clicks, or None if the `present` plan stands."""
        choices, count = [], len(self._structures)
        for index in range(count):
            task = self._choose(index, settings, marks)
            choices.append((yield from portion(task, index / count, (index + 1) / count)))
        claims = [] if self._travels else [self._claim(*each) for each in enumerate(choices)]
        beyond = self._clicks_beyond(claims, marks)
        plan = tuple(choices), beyond
        if plan == present:
            return None
        checked = [(settings, tuple(marks))]

        def refit(settings: Settings, marks: Marks) -> Stage | None:
            if (settings, tuple(marks)) == checked[0]:
                return None
            stage = finish(self._stage(settings, marks, plan))
            if stage is None:
                checked[0] = settings, tuple(marks)
            return stage

        densities = cache(partial(self._densities, choices))
        fronts = Fronts(self._window, self._structures, self._seeds, settings, densities, refit)
        if not self._travels:
            return fronts.settled(claims, self._room(claims, beyond), self._notes(claims))
        beliefs = [self._belief(*each) for each in enumerate(choices)]
        if not self._shapes:
            return fronts.travelling(beliefs)
        pull = ShapePull(self._shapes, joint=False)
        terms: list[Term] = [Adaptive(beliefs, self._structures), pull, Repulsion(), Smoothness()]
        stage = prior_stage(self._request, self._shapes, terms)
        stage.densities, stage.refit = densities, refit
        return stage

    def _choose(self, index: int, settings: Settings, marks: Marks) -> Task[_Choice]:
        structure, image = self._structures[index], self._window.image
        others = [point for owner, point in marks if owner != index + 1]
        points = np.reshape(others, (-1, image.ndim)).T
        points = points[:, image.contains(points)]
        if self._classes is not None:
            inside = self._classes.inside(self._seeds[index], self._voxels(points))
            inside = _numbered(inside, settings, structure)
            choice = _Choice(self._classes.grey(inside), False, tuple(inside.tolist()))
        else:
            outside = yield from self._seeded.contradictions(index, self._voxels(points))
            claim = yield from self._seeded.claim(index, outside)
            choice = _Choice(claim.grey(), False, outside=outside)
        grey = self._asked(choice.grey, settings, structure)
        return choice if grey is None else choice._replace(grey=grey, by_user=True)

    def _asked(self, fitted: GreyRange, settings: Settings, of: Structure) -> GreyRange | None:
        """Return the range that the settings ask for, if they give either end."""
        lowest, highest = (settings.get(p.name, of.label) for p in (LOWEST_GREY, HIGHEST_GREY))
        given = lowest != LOWEST_GREY.default, highest != HIGHEST_GREY.default
        if all(given) and lowest >= highest:
            raise JointPriorError(
                f"The range of {of.name} is empty: lowest_grey is {lowest:g} and highest_grey is "
                f"{highest:g}. Give a lowest grey below the highest."
            )
        low, high = (
            float(np.clip(self._scale.scaled(v), -_OPEN, _OPEN)) for v in (lowest, highest)
        )
        if not given[0]:
            low = fitted.low if fitted.low < high else -_OPEN
        if not given[1]:
            high = fitted.high if fitted.high > low else _OPEN
        # An end on the histogram's edge takes in all that was clipped there.
        low, high = -_OPEN if low < 1 / BINS else low, _OPEN if high > 1 - 1 / BINS else high
        return GreyRange(low, high) if any(given) else None

    def _claim(self, index: int, choice: _Choice) -> Claim:
        grey = choice.grey if choice.by_user else None
        return finish(self._seeded.claim(index, choice.outside, grey))

    def _belief(self, index: int, choice: _Choice) -> Array:
        if self._classes is None or choice.by_user:
            values = self._seeded.calm.values
            belief = choice.grey.belief(values)
            if choice.by_user or not (belief > 0.5).any():
                return belief
            return np.asarray(np.maximum(belief, halfway_up(values, belief > 0.5)))
        return self._classes.belief(np.array(choice.classes), self._seeds[index])

    def _room(self, claims: Sequence[Claim], clicks: Sequence[Sequence[float]] = ()) -> Box:
        seeds = [seed.points for seed in self._request.seeds.values()]
        points = np.hstack([*seeds, np.reshape(clicks, (-1, self._window.grid.ndim)).T])
        return room_around(self._window, claims, points)

    def _clicks_beyond(
        self, claims: Sequence[Claim], marks: Marks
    ) -> tuple[tuple[float, ...], ...]:
        """Return the inside clicks for which the room around the territories must be widened."""
        if not claims:
            return ()
        room = self._window.image.cropped(self._room(claims))
        return tuple(p for owner, p in marks if owner and not room.contains(np.c_[list(p)])[0])

    def _voxels(self, points: Array) -> Array:
        image = self._window.image
        last = np.array(image.shape)[:, None] - 1
        voxels: Array = np.clip(np.rint(image.index(points)), 0, last).astype(int)
        return voxels

    def _notes(self, claims: Sequence[Claim]) -> list[str]:
        notes: list[str] = []
        for structure, claim in zip(self._structures, claims, strict=True):
            if not claim.territories:
                kind = "range"
                cause = "is no larger than its seed, which lies outside its range of grey."
                remedy = "Widen the range, or move the seed."
            elif not all(each.enclosed for each in claim.territories):
                kind, cause = "leak", "may have leaked: no edge stops it on most sides."
                remedy = "Click outside it, or narrow its range of grey."
            elif any(each.disputed for each in claim.territories):
                kind, cause = "doubt", "could as well be an outline of quite another size."
                remedy = "If this one is wrong, paint a stroke across the structure as its seed."
            else:
                continue
            cause = f"{structure.name} {cause}"
            notes.append(Caution(cause, remedy, kind=kind, label=structure.label, action="click"))
        return notes

    def _densities(self, choices: Sequence[_Choice]) -> Densities:
        curves: Curves
        if self._classes is not None:
            curves = self._classes.curves(np.any([each.classes for each in choices], axis=0))
        else:
            fitted = [self._claim(k, c._replace(by_user=False)) for k, c in enumerate(choices)]
            curves = self._seeded.curves(fitted)
        scale, shares = self._scale, np.multiply(curves, BINS / curves.counts.sum())
        ranges = {}
        for structure, choice in zip(self._structures, choices, strict=True):
            low, high = map(scale.own, np.clip(choice.grey, LEVELS[0], LEVELS[-1]))
            ranges[structure.label] = low, high
        return Densities(*scale.curves(LEVELS, *shares)).with_ranges(ranges)


def _numbers(settings: Settings, structure: Structure) -> list[float]:
    return [settings.get(each.name, structure.label) for each in (FIRST_INSIDE, LAST_INSIDE)]


def _numbered(inside: Array, settings: Settings, structure: Structure) -> Array:
    """Return the classes that the settings name, where they name any."""
    first, last = _numbers(settings, structure)
    if first or last:
        numbers = np.arange(1, len(inside) + 1)
        first = first or min(numbers[inside][0], last)
        inside = (numbers >= first) & (numbers <= (last or max(numbers[inside][-1], first)))
        if inside.all() or not inside.any():
            raise JointPriorError(
                f"{structure.name} would take {'all' if inside.any() else 'none'} of the image's "
                f"{len(inside)} classes. Change first_inside and last_inside."
            )
    return inside


def _start(request: Request) -> Task[Stage]:
    shapes = [] if request.prior is None else (yield from portion(posed_shapes(request), 0, 0.9))
    begun = 0.9 if shapes else 0.0
    yield Progress(begun, "Fitting the classes")
    window = shapes[0].placement.window if shapes else seed_window(request, "adaptive")
    if np.ptp(window.image.values) == 0 and np.ptp(cleaned(request.scan.raster.values)) == 0:
        raise JointPriorError("The image is constant, so there is nothing to find in it.")
    return (yield from portion(_Fitter(request, window, shapes).first_stage(), begun, 1))


ADAPTIVE = Method(
    "adaptive",
    "Needs only a click: classes of grey fitted around it drive the front (Baillard 2000).",
    with_defaults(
        [
            *PRIOR_PARAMETERS,
            IMAGE_WEIGHT,
            LOWEST_GREY,
            HIGHEST_GREY,
            STOP_LEAKS,
            CLASSES,
            FIRST_INSIDE,
            LAST_INSIDE,
            REACH,
            REPULSION,
            SHAPE_WEIGHT,
            FLEXIBILITY,
        ],
        smoothness=1.0,
        shape_weight=0.6,
        reach=300,
        max_steps=1000,
        tolerance=0.1,
    ),
    _start,
    needs_prior=False,
)
