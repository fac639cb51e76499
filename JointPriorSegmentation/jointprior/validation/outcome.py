"""What a validation found, as plain data for the report, the CSV file and Slicer's tables."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..imaging.arrays import Array
from ..inputs import Structure
from .metrics import Scores


class Row(NamedTuple):
    """One structure of one case, segmented by one method with a prior that has not seen it."""

    case: str
    method: str
    structure: Structure
    scores: Scores


class Section(NamedTuple):
    """One slice through a case, cropped to its structures and to what was found."""

    image: Array
    reference: Array
    found: Array
    aspect: float


class ModelQuality(NamedTuple):
    """One structure's shape model with 1, 2, ... modes."""

    compactness: Array
    """The share of the variance that the modes hold."""
    generalisation: Array
    """The RMS error, in millimetres, with which they rebuild a shape that was left out."""
    specificity: Array
    """The RMS distance, in millimetres, from a random shape to the nearest training shape."""


class Outlier(NamedTuple):
    case: str
    score: float
    """Robust standard deviations beyond the other cases."""
    reason: str


class Tuning(NamedTuple):
    settings: dict[str, float]
    default_dice: float
    nested_dice: float
    """Of the whole search, on cases that took no part in it."""


@dataclass
class Validation:
    structures: tuple[Structure, ...]
    methods: tuple[str, ...]
    cases: list[str]
    folds: int
    seeded_methods: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    sections: dict[tuple[str, str], Section] = field(default_factory=dict)
    """By case and method."""
    failures: list[str] = field(default_factory=list)
    misses: set[tuple[str, str]] = field(default_factory=set)
    """The cases and methods whose result lay elsewhere, or was doubted by the method itself."""
    quality: dict[int, ModelQuality] = field(default_factory=dict)
    curve: list[tuple[int, float]] = field(default_factory=list)
    """The first method's mean Dice against the number of training cases."""
    outliers: list[Outlier] = field(default_factory=list)
    """Every case, the oddest first."""
    tuning: dict[str, Tuning] = field(default_factory=dict)

    def mean(self, method: str, label: int) -> Scores:
        rows = [r.scores for r in self.rows if r.method == method and r.structure.label == label]
        return Scores(*np.mean(rows, axis=0).tolist())

    def dice_by_case(self, method: str) -> dict[str, float]:
        found: dict[str, list[float]] = {}
        for row in self.rows:
            if row.method == method:
                found.setdefault(row.case, []).append(row.scores.dice)
        return {case: float(np.mean(values)) for case, values in found.items()}

    def table(self) -> list[tuple[object, ...]]:
        """Return a heading, then every row."""
        heading = ("case", "method", "label", "structure", *Scores._fields)
        body = [
            (r.case, r.method, r.structure.label, r.structure.name, *r.scores) for r in self.rows
        ]
        return [heading, *body]
