"""The stages of `adaptive`: a front that travels from its seed, or starts on its territory."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..cautions import Caution
from ..imaging.arrays import Array, Box, box_start
from ..imaging.scan import Window
from ..inputs import Structure
from ..levelset.contour import Contour
from ..mixtures.seeded import Claim
from ..settings import Settings
from ..terms.adaptive import STOP_LEAKS, Adaptive
from ..terms.repulsion import Repulsion
from ..terms.smoothness import Smoothness
from .method import Densities, Marks, Stage, new_evolution

# Voxels of the coarsest stage, on which a step takes a few milliseconds.
_FEW_VOXELS = 200_000
# A coarse voxel hides thin gaps, so it must be this surely inside before the front takes it.
_COARSE_THRESHOLD = 0.7
# Of the smoothness, once the topology is decided. More would close the sulci of a brain.
_POLISH_SMOOTHNESS = 0.2
# Of the smoothness, on a territory.
_TERRITORY_SMOOTHNESS = 0.5
# Of the territories' extent: room around them in which clicks and strokes can move the contour.
_ROOM = 0.15
# Voxels: the least such room.
_LEAST_ROOM = 8
# Of a coarse voxel: a seed's fullest one lies this far inside, so that shrinking loses no seed.
_SEED_DEPTH = 0.1
# The share of a fine voxel that the last stage's reach must cover. One half would clip corners.
_REACHED = 0.25


@dataclass(frozen=True)
class Fronts:
    """What all stages of one fit share. `seeds` are masks on the window."""

    window: Window
    structures: tuple[Structure, ...]
    seeds: Sequence[Array]
    settings: Settings
    densities: Callable[[], Densities]
    refit: Callable[[Settings, Marks], Stage | None]

    def travelling(
        self, beliefs: Sequence[Array], level: int = 0, last: Stage | None = None
    ) -> Stage:
        """Coarse stages travel and decide the topology. The last only polishes their surface."""
        fine, steps = self.window, [1]
        while fine.grid.size / self._factors(steps[0]).prod() > _FEW_VOXELS:
            steps.insert(0, 2 * steps[0])
        step = steps[level]
        window = fine if step == 1 else Window(fine.scan, fine.box, self._factors(step))
        shrunk = [fine.image.holding(each).shrunk(window.shrink).values for each in beliefs]
        fields = [0.5 - fine.image.holding(s).shrunk(window.shrink).values for s in self.seeds]
        fields = [field - max(field.min() + _SEED_DEPTH, 0) for field in fields]
        smoothness, notes = 1 / step, []
        if last is not None:
            earlier, state, coarse = (
                last.evolution.terms[0],
                last.evolution.state,
                last.window.image,
            )
            notes = [*last.notes, *earlier.warnings(state)]
            leaks = {Caution.of(note).label for note in notes}
            stopped = leaks if self.settings.get(STOP_LEAKS.name) else set()
            polishing = step == 1 and len(steps) > 2
            for index, contour in enumerate(state.contours):
                if contour.front.size == 0:
                    continue  # Too thin for that stage, so it starts from its seed in this one.
                fields[index] = coarse.holding(contour.map).regridded(window.image).values
                if polishing or self.structures[index].label in stopped:
                    reach = coarse.holding(ndimage.maximum_filter(contour.map < 0, 3))
                    reached = reach.regridded(window.image).values > _REACHED
                    shrunk[index] = shrunk[index] * reached
                if polishing:
                    smoothness = _POLISH_SMOOTHNESS
        force = Adaptive(shrunk, self.structures, 0.5 if step == 1 else _COARSE_THRESHOLD, True)
        stage = self._stage(window, fields, force, smoothness, notes)
        if step > 1:
            stage.finer = lambda done: self.travelling(beliefs, level + 1, done)
        return stage

    def settled(self, claims: Sequence[Claim], box: Box, notes: Sequence[str]) -> Stage:
        """Start on the territories, in a box of the window, with their votes as the belief."""
        starts = box_start(self.window.box).tolist()
        in_scan = tuple(slice(s.start + k, s.stop + k) for s, k in zip(box, starts, strict=True))
        window = Window(self.window.scan, in_scan)
        beliefs = [
            np.maximum(claim.votes_on(window.image), seed[box])
            for claim, seed in zip(claims, self.seeds, strict=True)
        ]
        if len(beliefs) > 1:
            beliefs = _shared_out(beliefs, [seed[box] for seed in self.seeds], window)
        fields = [(0.5 - each) * window.grid.unit for each in beliefs]
        force = Adaptive(beliefs, self.structures)
        return self._stage(window, fields, force, _TERRITORY_SMOOTHNESS, notes)

    def _stage(
        self,
        window: Window,
        fields: Sequence[Array],
        force: Adaptive,
        smoothness: float,
        notes: Sequence[str],
    ) -> Stage:
        terms = [force, Repulsion(), Smoothness(smoothness, spares_seeds=True)]
        contours = [Contour(window.grid, field) for field in fields]
        return Stage(
            window,
            self.structures,
            new_evolution(window, self.structures, contours, terms, self.settings),
            list(dict.fromkeys(notes)),
            belief=force.belief,
            densities=self.densities,
            refit=self.refit,
        )

    def _factors(self, step: int) -> Array:
        return self.window.image.factors(step * self.window.grid.unit)


def room_around(window: Window, claims: Sequence[Claim], points: Array) -> Box:
    """Return the box of a window that holds the claims and some positions (axis, point)."""
    corners = [each.votes.corners() for claim in claims for each in claim.territories]
    points = np.hstack([points, *corners])
    room = max(_ROOM * np.ptp(points, axis=1).max(), _LEAST_ROOM * window.grid.unit)
    return window.image.box_around(points, room)


def _shared_out(beliefs: Sequence[Array], seeds: Sequence[Array], window: Window) -> list[Array]:
    """Give a voxel that several territories hold to the least product of size and distance.

    The distance is to its seed. The size counts because the larger one is likelier to have leaked.
    """
    held = [each > 0.5 for each in beliefs]
    disputed = np.asarray(np.sum(held, axis=0, dtype=np.uint8) > 1)
    if disputed.any():
        from scipy.spatial import KDTree

        image, points = window.image, window.image.points(disputed).T
        gaps = [
            np.where(
                own[disputed], own.sum() * KDTree(image.points(seed).T).query(points)[0], np.inf
            )
            for own, seed in zip(held, seeds, strict=True)
        ]
        winner = np.argmin(gaps, axis=0)
        for index, belief in enumerate(beliefs):
            belief[disputed] *= winner == index
    return list(beliefs)
