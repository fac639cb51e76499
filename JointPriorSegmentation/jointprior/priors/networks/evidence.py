"""What speaks for a pose and against it. Most weights were checked on cases left out."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...imaging.arrays import Array, transform
from ...imaging.scan import Scan, fine_axes
from ...registration.affine import scale_of
from ..hints import Hints
from ..model import Model
from ..pose import is_odd_angle, likeness_share
from .belief import Belief, Part

# The weights, beside that of the refiner's own certainty.
_SHAPE = 0.5
_SCOUT = 0.6  # Of the log of the agreement, since only a low one tells much...
_SCOUT_FLOOR = 0.2  # ...plus this, since the scout can miss altogether.
_STAND_IN = 0.3  # Where the scout has missed, the likeness less this stands for its agreement.
_CLARITY = 0.25
_LIKENESS = 0.5
_HINTS = 1.8  # The user outweighs the scout.
_SIZE = 0.009  # For each squared standard deviation of log size...
_MOST_DEVIATIONS = 4  # ...up to these.
_STRAIN = 0.2  # For the log of the pose's longest stretch over its shortest.
_DETACHMENT = 0.2
_ODD_ANGLE = 0.25  # For an angle to the scanner that no training case had.
_ODD_PLACE = (0.08, 0.6)  # For one far from the habit: in any case, and divided by the cases.

_LEAST_SIZE_SPREAD = 0.15  # Of log size: a few cases may happen to be alike.
_DETACHED = 0.3  # Of the group's radius: a gap this much wider than usual counts in full.
_HINT_POINTS = 20  # Of a seed that is a region.


class Evidence(NamedTuple):
    certainty: float
    """The mean Dice that the refiner expects of itself."""
    agreement: float
    """Its mean Dice with the scout."""
    likeness: float
    """Of the image to the mean image, as a share of the training cases' own."""
    obedience: float
    """How far the hints are met, from 0 to 1."""
    oddness: float
    """Of the place in the picture, from 0 to 1."""
    score: float


def evidence_for(
    model: Model,
    scan: Scan,
    pose: Array,
    belief: Belief,
    parts: list[Part | None],
    sighting: Belief,
    hints: Hints,
) -> Evidence:
    assert model.networks is not None
    each = [_measures(model, k, pose, belief, part, sighting) for k, part in enumerate(parts)]
    certainty, typicality, agreement = np.mean(each, axis=0).tolist()
    likeness, obeyed = likeness_share(model.locator, scan, pose), obedience(belief, hints)
    surprise = abs(np.log(scale_of(pose) / model.networks.scout.zoom(scan.raster)))
    surprise /= max(model.locator.size_spread, _LEAST_SIZE_SPREAD)
    oddness = model.networks.scout.oddness(scan.raster, pose)
    place_cost = _ODD_PLACE[0] + _ODD_PLACE[1] / model.record.case_count
    angle_cost = _ODD_ANGLE * is_odd_angle(model.locator, scan, pose)
    weighted = [
        certainty,
        _SHAPE * typicality,
        _SCOUT * np.log(max(agreement, min(likeness, 1) - _STAND_IN) + _SCOUT_FLOOR),
        _CLARITY * sighting.clarity,
        _LIKENESS * min(likeness, 1),
        _HINTS * obeyed,
        # An odd size or angle is an odd place too, so only the oddest counts.
        -max(_SIZE * min(surprise, _MOST_DEVIATIONS) ** 2, angle_cost, place_cost * oddness),
        -_STRAIN * np.log(np.linalg.cond(pose[:-1, :-1])),
        -_DETACHMENT * _detachment(model, pose, belief, parts),
    ]
    return Evidence(certainty, agreement, likeness, obeyed, oddness, float(sum(weighted)))


def _measures(
    model: Model, index: int, pose: Array, belief: Belief, part: Part | None, sighting: Belief
) -> tuple[float, float, float]:
    if part is None:
        return 0.0, 0.0, 0.0
    count, points = int(part.mask.sum()), belief.points(part)
    certainty = belief.certainty(index, part)
    volume = count * belief.spacing.prod()

    def dice(precision: float, other_volume: float) -> float:
        return float(2 * min(precision * volume, other_volume) / (volume + other_volume))

    within = model.shapes[index].mean.sample_distance(transform(np.linalg.inv(pose), points)) < 0
    typicality = dice(within.mean(), model.mean_volumes[index] * scale_of(pose) ** len(points))
    seen = sighting.chosen({index: points[:, ::20]})[index]
    seen_volume = seen.mass * sighting.spacing.prod() if seen else 0.0
    return certainty, typicality, dice(sighting.at(points)[:, index + 1].mean(), seen_volume)


def obedience(belief: Belief, hints: Hints) -> float:
    """Return 1 if the hints hold, falling as they lie farther from where they would."""
    met = []
    for index, points in hints.inside.items():
        some = points[:, :: points.shape[1] // _HINT_POINTS + 1]
        part = belief.chosen({index: some})[index]
        if part is None:
            met += [0.0] * some.shape[1]
            continue
        free = fine_axes(belief.spacing)
        radius = 0.5 * (part.mass * belief.spacing.prod()) ** (1 / len(free))
        gaps = np.array([belief.gap(part, point[:, None]) for point in some.T])
        met += np.maximum(belief.at(some)[:, index + 1], 0.8 * np.exp(-gaps / radius)).tolist()
    if hints.outside is not None:
        met += (0.4 + 0.6 * belief.at(hints.outside)[:, 0]).tolist()
    return float(np.mean(met)) if met else 1.0


def _detachment(model: Model, pose: Array, belief: Belief, parts: list[Part | None]) -> float:
    """Return from 0 to 1 how much farther some structure lies from the others than is usual."""
    present = [index for index, part in enumerate(parts) if part is not None]
    if len(present) < 2:
        return 0.0
    found = _gaps([belief.points(part) / scale_of(pose) for part in parts if part is not None])
    bodies = [model.bodies[index] for index in present]
    usual = _gaps(bodies)
    size = np.sqrt(np.hstack(bodies).var(axis=1).sum())
    return float(np.clip((found - usual).max() / (_DETACHED * size), 0, 1))


def _gaps(bodies: list[Array]) -> Array:
    """Return each set of points' distance from the nearest other."""
    squares = np.full((len(bodies),) * 2, np.inf)
    for pair in combinations(range(len(bodies)), 2):
        first, second = (bodies[k].astype(np.float32) for k in pair)
        nearest = ((first * first).sum(axis=0)[:, None] - 2 * first.T @ second).min(axis=0)
        squares[pair] = squares[pair[::-1]] = (nearest + (second * second).sum(axis=0)).min()
    gaps: Array = np.sqrt(np.maximum(squares.min(axis=1), 0))
    return gaps
