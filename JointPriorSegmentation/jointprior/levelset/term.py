"""What the evolution asks of an energy term, and what it shows to one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ..imaging.arrays import Array
from ..imaging.grid import Grid
from ..settings import Settings
from .contour import Contour
from .stencil import Stencil

FREE = -1
"""In `State.locked`, a voxel with no correction. 0 is background, and i + 1 is contour i."""


def barred(index: int) -> int:
    """Return the value in `State.locked` of a voxel that any contour but this one may hold."""
    return FREE - 1 - index


def binds(owners: Array, index: int) -> Array:
    """Tell which values of `State.locked` decide whether a contour holds their voxel."""
    bound: Array = (owners > FREE) | (owners == barred(index))
    return bound


@dataclass
class State:
    """The contours, with the label value of each, and the user's choices."""

    grid: Grid
    contours: list[Contour]
    labels: tuple[int, ...]
    settings: Settings
    locked: Array | None = None
    step: int = 0
    near: list[list[int]] = field(init=False)
    """For each contour, the others whose boxes meet its own, in order of label."""

    def __post_init__(self) -> None:
        self.find_near()

    def find_near(self) -> None:
        """Only near contours can touch, so work grows with the structures and not their pairs."""
        boxes = [contour.box for contour in self.contours]
        low = np.array([[side.start for side in box] for box in boxes])
        high = np.array([[side.stop for side in box] for box in boxes])
        meet = (np.maximum(low[:, None], low) < np.minimum(high[:, None], high)).all(axis=2)
        np.fill_diagonal(meet, False)
        self.near = [sorted(np.flatnonzero(r).tolist(), key=self.labels.__getitem__) for r in meet]

    def weight(self, name: str, *indices: int) -> float:
        """Return a parameter's value for the run, for one contour or for a pair of them."""
        return self.settings.get(name, *(self.labels[index] for index in indices))


class Term(ABC):
    """One part of the energy.

    A force is the energy that one more voxel inside would cost, so a positive force shrinks.
    Forces near 1 move the surface at full speed, and energies count in voxels.
    """

    name: str
    role: Literal["image", "prior", "neither"] = "neither"
    """The side of the `balance` parameter that the term is on."""
    apart = False
    """Whether, after `prepare`, the forces on several contours may be worked out at once."""

    def update(self, state: State) -> None:  # noqa: B027
        """Refit whatever depends on whole contours. Called before each step."""

    def prepare(self, index: int, voxels: Array) -> None:  # noqa: B027
        """Fill whatever the contours share, for the force on one of them."""

    @abstractmethod
    def force(self, state: State, index: int, at: Stencil) -> Array:
        """Return the weighted force on contour `index`, at each of `at.voxels`."""

    def energy(self, state: State) -> float:
        """Return the weighted energy. The default suits a force that is a cost per voxel."""
        total = 0.0
        for index, contour in enumerate(state.contours):
            voxels, occupancy = contour.covered()
            if voxels.size:
                total += float(occupancy @ self.force(state, index, contour.stencil(voxels)))
        return total

    def diffusion(self, state: State) -> float:
        """Return the largest weight that the force puts on curvature, which limits the step."""
        return 0.0

    def brake(self, index: int, at: Stencil) -> Array | float:
        """Return a factor from 0 to 1 on a contour's speed. It changes no resting place."""
        return 1.0

    def memory(self) -> Any:
        """Return what `update` carries between steps. It must never be changed in place."""
        return None

    def recall(self, memory: Any) -> None:  # noqa: B027
        """Take back a value of `memory()`."""

    def estimate(self, index: int, voxels: Array) -> Array | None:
        """Return the signed distance to the term's estimate of a shape, if it keeps one."""
        return None

    def warnings(self, state: State) -> list[str]:
        """Return what the user should know about the contours as they stand."""
        return []
