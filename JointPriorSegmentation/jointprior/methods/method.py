"""What a method is: its parameters, and how it sets up the evolution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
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


class Densities(NamedTuple):
    """The image's histogram and the fitted laws, as densities over `intensities`."""

    intensities: Array
    histogram: Array
    inside: Array
    outside: Array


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
