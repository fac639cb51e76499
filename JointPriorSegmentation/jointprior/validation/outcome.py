"""What a validation found, as plain data for the report, the CSV file and Slicer's tables."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ..imaging.arrays import Array
from ..inputs import Structure
from ..running.result import Measurement
from .metrics import SCORE_TITLES, Scores

Verdict = Literal["", "Check the labels", "A miss", "Look at both"]
"""Whose fault an outlier is. It is empty for a case that does not stand out."""

_SIZES = ("volume_ml", "area_mm2", "perimeter_mm")


class Row(NamedTuple):
    """One structure of one case, segmented by one method with a prior that has not seen it."""

    case: str
    method: str
    structure: Structure
    scores: Scores
    found: Measurement
    labelled: Measurement

    @property
    def confidence(self) -> float | None:
        return float(self.found.confidence) if self.found.confidence_known else None


class Section(NamedTuple):
    """One slice through a case, cropped to its structures and to what was found."""

    image: Array
    reference: Array
    found: Array
    shadows: Array
    """The outlines, seen along the axis, of structures that were found on other slices only."""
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
    verdict: Verdict = ""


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
    troubles: list[str] = field(default_factory=list)
    """What training found wrong with the cases."""
    quality: dict[int, ModelQuality] = field(default_factory=dict)
    curve: list[tuple[int, float]] = field(default_factory=list)
    """The first method's mean Dice against the number of training cases."""
    outliers: list[Outlier] = field(default_factory=list)
    """Every case, the oddest first."""
    tuning: dict[str, Tuning] = field(default_factory=dict)

    @property
    def unit(self) -> str:
        """Of lengths: "mm", or "px" if no scan states its pixel size."""
        return "px" if {row.labelled.unit for row in self.rows} == {"px"} else "mm"

    @property
    def score_titles(self) -> tuple[str, ...]:
        """`SCORE_TITLES`, as they are true of these scans."""
        size = "Area" if any(row.labelled.area_mm2 is not None for row in self.rows) else "Volume"
        return tuple(t.replace("mm", self.unit).replace("Volume", size) for t in SCORE_TITLES)

    def rows_of(self, method: str, label: int) -> list[Row]:
        return [row for row in self.rows if row.method == method and row.structure.label == label]

    def mean(self, method: str, label: int) -> Scores:
        scores = [row.scores for row in self.rows_of(method, label)]
        return Scores(*np.mean(scores, axis=0).tolist())

    def dice_by_case(self, method: str) -> dict[str, float]:
        found: dict[str, list[float]] = {}
        for row in self.rows:
            if row.method == method:
                found.setdefault(row.case, []).append(row.scores.dice)
        return {case: float(np.mean(values)) for case, values in found.items()}

    def table(self) -> list[tuple[object, ...]]:
        """Return a heading, then every row."""
        sizes = [f"{side}{size}" for size in _SIZES for side in ("", "labelled_")]
        heading = ("case", "method", "label", "structure", *Scores._fields)
        body = [
            (
                *(r.case, r.method, r.structure.label, r.structure.name, *r.scores, r.confidence),
                *(getattr(side, size) for size in _SIZES for side in (r.found, r.labelled)),
                r.labelled.unit,
            )
            for r in self.rows
        ]
        return [(*heading, "confidence", *sizes, "unit"), *body]
