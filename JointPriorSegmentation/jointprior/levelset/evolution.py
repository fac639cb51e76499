"""The one loop: any number of level sets under a list of terms, stepped by the caller."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ..cores import side_by_side
from ..imaging.arrays import Array
from ..settings import Parameter, Settings
from .contour import ContourSnapshot
from .motion import Motion, MotionSnapshot
from .stencil import Stencil
from .term import FREE, State, Term, binds

BALANCE = Parameter(
    "balance", "Image versus prior", 0.5, 0, 1,
    "Raise it to trust the prior more and the image less.", basic=True,
)  # fmt: skip
TOLERANCE = Parameter(
    "tolerance", "Tolerance", 0.02, 0.001, 0.2,
    "Movement per step that counts as rest. Raise it to stop sooner.", unit="voxels",
)  # fmt: skip
MAX_STEPS = Parameter(
    "max_steps", "Step limit", 200, 0, 5000,
    "Raise it to let a contour that is still moving go on for longer.", integer=True,
)  # fmt: skip

# Time step times curvature weight, in voxels squared. An explicit step is unstable from 0.25.
_DIFFUSION_LIMIT = 0.2
# Of a front's voxels. This many may still move in a contour that counts as resting.
_RESTLESS_SHARE = 0.005
# Forces also change where a contour rests, so all of it is tried once in this many steps.
_FULL_STEP_INTERVAL = 5
# Voxels by which a corrected voxel's centre stays on its side of the surface.
_LOCK_MARGIN = 0.05
# On thick slices the values never quite rest, so it also counts that voxels stop changing sides.
# This share of a front may do so in a unit of time.
_STILL_SHARE = 3e-4
# Units of time for which that must hold: two rounds of full steps.
_STILL_TIME = 10
# Voxels of the second largest front. With fewer, threads only wait for Python's lock.
_SHARED_VOXELS = 5000


@dataclass(frozen=True)
class EvolutionSnapshot:
    contours: list[ContourSnapshot]
    motions: list[MotionSnapshot]
    memories: list[Any]
    locked: Array | None
    settings: Settings
    clock: tuple[int, int, float, float]
    rest: tuple[bool, bool]


class Evolution:
    """Moves every contour of a state down the sum of the terms' energies."""

    def __init__(self, state: State, terms: Sequence[Term]) -> None:
        self.state = state
        self.terms = tuple(terms)
        self.time = 0.0
        self.converged = False
        self._motions = [Motion(contour) for contour in state.contours]
        self._starts = [contour.snapshot() for contour in state.contours]
        self._woken_at = 0
        self._still_since = 0.0
        self._resting = False
        self._update_terms()

    @property
    def done(self) -> bool:
        """Whether the contours rest, or have used up their steps since the last change."""
        steps = self.state.step - self._woken_at
        return self.converged or steps >= self.state.weight(MAX_STEPS.name)

    def step(self) -> None:
        """Move all contours at once, so that their order does not matter."""
        state = self.state
        whole = self._resting or (state.step - self._woken_at) % _FULL_STEP_INTERVAL == 0
        diffusion = sum(self._share(term) * term.diffusion(state) for term in self.terms)
        time_step = _DIFFUSION_LIMIT / max(diffusion, _DIFFUSION_LIMIT)
        tolerance = state.weight(TOLERANCE.name) * time_step
        visits = [(k, m.contour.front if whole else m.awake) for k, m in enumerate(self._motions)]
        visits = sorted((each for each in visits if each[1].size), key=lambda each: -each[1].size)
        is_large = len(visits) > 1 and visits[1][1].size > _SHARED_VOXELS
        apart = is_large and all(term.apart for term in self.terms)
        if apart:
            for (index, voxels), term in product(visits, self.terms):
                term.prepare(index, voxels)

        def proposed(visit: tuple[int, Array]) -> tuple[Motion, Stencil, Array]:
            index, voxels = visit
            motion, at = self._motions[index], state.contours[index].stencil(voxels)
            brake = math.prod(term.brake(index, at) for term in self.terms)
            values = motion.propose(at, self.force(index, at), time_step * brake)
            return motion, at, self._within_locks(index, voxels, values)

        moves = side_by_side(proposed, visits, apart)
        counts = side_by_side(lambda move: move[0].apply(*move[1:], tolerance), moves, is_large)
        self._resting = True
        self.time += time_step
        for (motion, at, values), moved in zip(moves, counts, strict=True):
            flips = np.count_nonzero((values < 0) != (at.values < 0))
            if flips > _STILL_SHARE * time_step * motion.contour.front.size:
                self._still_since = self.time
            self._resting &= moved <= _RESTLESS_SHARE * motion.contour.front.size
        self.converged = whole and (self._resting or self.time - self._still_since > _STILL_TIME)
        state.step += 1
        self._update_terms()

    def force(self, index: int, at: Stencil, terms: Sequence[Term] | None = None) -> Array:
        """Return the force on one contour, of all terms or of some."""
        total = np.zeros(at.voxels.size, np.float32)
        for term in self.terms if terms is None else terms:
            total += self._share(term) * term.force(self.state, index, at)
        return total

    def energies(self) -> dict[str, float]:
        return {term.name: self._share(term) * term.energy(self.state) for term in self.terms}

    def configure(self, settings: Settings) -> None:
        self.state.settings = settings
        self.lock(self.state.locked)

    def lock(self, locked: Array | None) -> None:
        """Hold voxels in a contour or out of all, from now on. See `FREE` for the values."""
        state = self.state
        state.locked = locked
        # A contour that has vanished has no surface to move, so it gets its first one back.
        for contour, start in zip(state.contours, self._starts, strict=True):
            if contour.front.size == 0:
                contour.restore(start)
        if locked is not None:
            voxels = np.flatnonzero(locked != FREE)
            for index, contour in enumerate(state.contours):
                wanted = locked[voxels] == index + 1
                wrong = (wanted != (contour.psi[voxels] < 0)) & binds(locked[voxels], index)
                if wrong.any():
                    # The band's outer values would put the new surface hard against these voxels.
                    field = np.clip(contour.psi, -state.grid.unit, state.grid.unit)
                    field[voxels[wrong]] = np.where(wanted[wrong], -0.5, 0.5) * state.grid.unit
                    contour.reset(field.reshape(state.grid.shape))
        self._wake()

    def snapshot(self) -> EvolutionSnapshot:
        return EvolutionSnapshot(
            [contour.snapshot() for contour in self.state.contours],
            [motion.snapshot() for motion in self._motions],
            [term.memory() for term in self.terms],
            self.state.locked,
            self.state.settings,
            (self.state.step, self._woken_at, self.time, self._still_since),
            (self._resting, self.converged),
        )

    def restore(self, snapshot: EvolutionSnapshot) -> None:
        """Go back to a snapshot's contours, under the present settings and corrections."""
        for motion, contour, memory in zip(
            self._motions, snapshot.contours, snapshot.motions, strict=True
        ):
            motion.contour.restore(contour)
            motion.restore(memory)
        for term, memory in zip(self.terms, snapshot.memories, strict=True):
            term.recall(memory)
        self.state.find_near()
        self.state.step, self._woken_at, self.time, self._still_since = snapshot.clock
        self._resting, self.converged = snapshot.rest
        if snapshot.locked is not self.state.locked or snapshot.settings is not self.state.settings:
            self.lock(self.state.locked)

    def _wake(self) -> None:
        for motion in self._motions:
            motion.wake()
        self._woken_at, self._still_since = self.state.step, self.time
        self._resting = self.converged = False
        self._update_terms()

    def _update_terms(self) -> None:
        self.state.find_near()
        for term in self.terms:
            term.update(self.state)

    def _share(self, term: Term) -> float:
        if term.role == "neither":
            return 1.0
        balance = self.state.weight(BALANCE.name)
        return 2 * (balance if term.role == "prior" else 1 - balance)

    def _within_locks(self, index: int, voxels: Array, values: Array) -> Array:
        if self.state.locked is None:
            return values
        owner = self.state.locked.take(voxels)
        margin = np.float32(_LOCK_MARGIN * self.state.grid.unit)
        held = np.where(owner == index + 1, np.minimum(values, -margin), np.maximum(values, margin))
        return np.where(binds(owner, index), held, values)
