"""The values that a caller hands to training and segmentation."""

from __future__ import annotations

import colorsys
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from .imaging.volume import Volume

_GOLDEN_TURN = 0.381966


@dataclass(frozen=True)
class Structure:
    """A label value with its name and its colour (red, green and blue, from 0 to 1).

    `terminology` is Slicer's terminology entry for it, if it has one.
    """

    label: int
    name: str
    color: tuple[float, float, float]
    terminology: str = field(default="", compare=False, repr=False)

    @classmethod
    def numbered(cls, label: int, name: str | None = None) -> Structure:
        """Return a structure with a colour of its own and, unless one is given, a plain name."""
        red, green, blue = colorsys.hsv_to_rgb((0.68 + label * _GOLDEN_TURN) % 1, 0.65, 0.95)
        color = (round(red, 3), round(green, 3), round(blue, 3))
        return cls(int(label), name or f"Structure {label}", color)


@dataclass(frozen=True)
class Case:
    """One training case. `labels` may lie on another grid; `name` only appears in messages.

    `notes` are troubles that were found on reading it, which training repeats. `ignored` is a mask
    of the voxels that nobody has labelled, from which the network learns nothing.
    """

    labels: Volume
    image: Volume | None = None
    name: str = ""
    notes: tuple[str, ...] = ()
    ignored: Volume | None = None


@dataclass(frozen=True)
class Seeds:
    """Where the structures are, roughly.

    `points` maps a label value or a structure's name to RAS positions of shape (point, 3), and
    `radius` makes each a sphere, in millimetres. `regions` is a labelmap on any grid. `names`
    names its values; a named value stands for the structure of that name, if there is one.

    Examples
    --------
    >>> seeds = jp.Seeds({"Amygdala": [[10.0, -4.5, 7.0]], 3: [[2.0, 8.0, 7.0]]}, radius=2)
    """

    points: Mapping[int | str, ArrayLike] = field(default_factory=dict)
    regions: Volume | None = None
    radius: float | None = None
    names: Mapping[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Corrections:
    """What the user knows better. All of it holds in the result.

    Parameters
    ----------
    include, exclude : Volume, optional
        Strokes, on any grid. The non-zero voxels of `include` keep their label, and those of
        `exclude` stay background. Where both are set, `include` wins.
    clicks : mapping of label or name to RAS points (point, 3)
        Label 0 means outside every structure. A click in the middle of an error mends all of it,
        and moves the structures if they were in the wrong place.
    boundary : mapping of label or name to RAS points (point, 3)
        Points to which a structure's boundary is dragged.
    locked : collection of labels
        Structures that stay as they are when first listed, while their neighbours move.
    erased : mapping of label to Volume
        Masks, on any grid, of voxels that this structure may not hold, though others may.

    Examples
    --------
    >>> jp.Corrections(clicks={2: [[10.0, -4.5, 7.0]], 0: [[14.0, -4.5, 7.0]]}).include is None
    True
    """

    include: Volume | None = None
    exclude: Volume | None = None
    clicks: Mapping[Any, ArrayLike] = field(default_factory=dict)
    boundary: Mapping[Any, ArrayLike] = field(default_factory=dict)
    locked: Collection[int] = ()
    erased: Mapping[int, Volume] = field(default_factory=dict)


@dataclass(frozen=True)
class Start:
    """Where `auto` should begin, if not at the best place that it finds.

    Parameters
    ----------
    labels : Volume, optional
        An existing segmentation with the prior's label values, on any grid, to be refined.
    place : int
        Which of the plausible places to take: 0 is the best, up to `Run.place_count` - 1.
    moves : mapping of label to a 4 x 4 matrix
        Acts on the RAS points of the start. Label 0 moves all the structures together.

    Examples
    --------
    >>> shift = np.eye(4)
    >>> shift[0, 3] = 12
    >>> start = jp.Start(moves={0: shift})  # Everything 12 mm to the right.
    """

    labels: Volume | None = None
    place: int = 0
    moves: Mapping[int, ArrayLike] = field(default_factory=dict)


@dataclass(frozen=True)
class Atlas:
    """A template image and a probability map for each label, scaled 0 to 1 or 0 to 255."""

    template: Volume
    maps: Mapping[int, Volume]
