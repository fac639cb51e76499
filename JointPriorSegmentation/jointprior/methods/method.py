"""What a method is: its parameters, and how it sets up the evolution."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import NamedTuple

from ..imaging.arrays import Array
from ..imaging.scan import Scan, Window
from ..imaging.volume import Volume
from ..inputs import Atlas, Structure
from ..levelset.contour import Contour
from ..levelset.evolution import Evolution
from ..levelset.term import State, Term
from ..priors.seed import Seed
from ..progress import Task
from ..settings import Parameter, Settings
from ..training.prior import Prior


@dataclass(frozen=True)
class Request:
    """A caller's checked input. `seeds` is by label, and may be empty."""

    scan: Scan
    prior: Prior | None
    seeds: dict[int, Seed]
    settings: Settings
    atlas: Atlas | None
    channels: Sequence[Volume]


class _Curves(NamedTuple):
    intensities: Array
    histogram: Array
    inside: Array
    outside: Array


class Densities(_Curves):
    """The histogram and the fitted laws. It unpacks as its four curves.

    Attributes
    ----------
    intensities : array of shape (bin,)
        The middles of equal bins, in the image's own grey values.
    histogram : array of shape (bin,)
        The density of the voxels that the classes were fitted to. For `adaptive` those lie in and
        around the structures, and are lightly blurred. It stays as it is when a range is set.
    inside, outside : arrays of shape (bin,)
        The fitted classes of each side. Their sum is close to `histogram`.
    ranges : dict of label to (lowest, highest)
        The grey values that now count as inside each structure, within those of `intensities`.
        Only `adaptive` has ranges.

    Notes
    -----
    The settings `lowest_grey` and `highest_grey` override the ends of a range, in the image's own
    grey values. With a label, as in `lowest_grey.6`, they hold for that structure alone::

        low, high = run.densities().ranges[6]
        run.configure({"lowest_grey.6": low, "highest_grey.6": high + 20})

    The run then starts again from its seeds, `ranges` shows the new ends at once, and `step` goes
    on as usual. An end whose setting is left out is fitted again. Ends that cross raise
    `JointPriorError`, and change nothing. These two parameters have the unit "grey", and bounds
    wide enough for any scanner, so a panel should show them on the histogram and not as sliders.
    """

    ranges: Mapping[int, tuple[float, float]] = MappingProxyType({})

    def with_ranges(self, ranges: Mapping[int, tuple[float, float]]) -> Densities:
        copy = Densities(*self)
        copy.ranges = ranges
        return copy


Marks = Sequence[tuple[int, tuple[float, ...]]]
"""Clicks, each as its class (0 for outside, i + 1 for contour i) and its place in millimetres."""


@dataclass
class Stage:
    """An evolution in a window of the scan, with one contour for each structure."""

    window: Window
    structures: tuple[Structure, ...]
    evolution: Evolution
    notes: Sequence[str] = ()
    """Warnings that are known before the first step."""
    finer: Callable[[Stage], Stage] | None = None
    """Makes the stage that takes over when this one is done."""
    belief: Callable[[int, Array], Array] | None = None
    """The probability that voxels belong to a contour, if the forces are not its log odds."""
    trust: float = 1.0
    """Scales the confidence, because beliefs mean little on an image unlike any in training."""
    densities: Callable[[], Densities] | None = None
    refit: Callable[[Settings, Marks], Stage | None] | None = None
    """Makes the stage to start again from, if these settings and clicks change the classes."""


def new_evolution(
    window: Window,
    structures: Sequence[Structure],
    contours: list[Contour],
    terms: Sequence[Term],
    settings: Settings,
) -> Evolution:
    labels = tuple(structure.label for structure in structures)
    return Evolution(State(window.grid, contours, labels, settings), terms)


@dataclass(frozen=True)
class Method:
    """A named list of terms, with defaults."""

    name: str
    summary: str
    parameters: tuple[Parameter, ...]
    start: Callable[[Request], Task[Stage]]
    needs_prior: bool = True
    uses_atlas: bool = False
    uses_channels: bool = False


def with_defaults(parameters: Sequence[Parameter], **defaults: float) -> tuple[Parameter, ...]:
    """Return the parameters, some with a method's own default."""
    return tuple(replace(p, default=defaults.get(p.name, p.default)) for p in parameters)
