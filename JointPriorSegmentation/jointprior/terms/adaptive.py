"""The two-way force and the stopping factor of Baillard and Barillot 2000, and its leak guard."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..cautions import Caution
from ..imaging.arrays import Array
from ..inputs import Structure
from ..levelset.contour import Contour, ContourSnapshot
from ..levelset.stencil import Stencil
from ..levelset.term import State, Term
from ..settings import Parameter
from .region import IMAGE_WEIGHT

STOP_LEAKS = Parameter(
    "stop_leaks", "Stop leaks", 1, 0, 1,
    "Turn it off (0) to let the front pass every neck, as in a tree of vessels.",
    integer=True, live=False,
)  # fmt: skip

# Of full speed. At 0, a front could not cross one voxel of noise.
_LEAST_SPEED = 0.3
# Steps over which growth is measured: the front then moves about three voxels.
_RATE_STEPS = 8
# Of the fastest growth so far. Below it, the front has filled its chamber.
_STALLED = 0.2
# Growth by this factor over a stall's is a leak, if it also adds the next share to the volume.
_REVIVED = 3.0
# Of the volume at the stall. A smaller gain is a fold of the same structure.
_NOTABLE_GAIN = 0.15


class _Moment(NamedTuple):
    volume: int
    contour: ContourSnapshot


class _Watch(NamedTuple):
    """One contour's growth so far, and after a leak the voxels to which it is confined."""

    moments: tuple[_Moment, ...] = ()
    fence: Array | None = None


class Adaptive(Term):
    """With p(x) the probability that voxel x is of a contour's classes, in `beliefs`::

        E = weight Σ_x inside(x) sign(threshold - p(x))

    The force is minus the sign of equation 6. The brake is the stopping factor of equations 7 to 9,
    with x' the next voxel on the front's way::

        h = 1 - (1 - least speed) p(x' is of the other class)

    With `watches`, a contour whose growth stalls and then speeds up has leaked (section 5.1).
    Unless `stop_leaks` is off, p is then 0 beyond where it stalled, which takes it back there.
    """

    name = "mixture"
    role = "image"

    def __init__(
        self,
        beliefs: Sequence[Array],
        structures: Sequence[Structure],
        threshold: float = 0.5,
        watches: bool = False,
    ) -> None:
        self._beliefs, self._structures, self._threshold = beliefs, structures, threshold
        self._watching = watches
        self._watches = (_Watch(),) * len(beliefs)

    def update(self, state: State) -> None:
        if self._watching and state.step == len(self._watches[0].moments) * _RATE_STEPS:
            pairs = zip(self._watches, state.contours, strict=True)
            stops = bool(state.weight(STOP_LEAKS.name))
            self._watches = tuple(_watched(watch, contour, stops) for watch, contour in pairs)

    def belief(self, index: int, voxels: Array) -> Array:
        belief, fence = self._beliefs[index].take(voxels), self._watches[index].fence
        return belief if fence is None else belief * fence.take(voxels)

    def force(self, state: State, index: int, at: Stencil) -> Array:
        force: Array = np.sign(self._threshold - self.belief(index, at.voxels))
        return state.weight(IMAGE_WEIGHT.name, index) * force

    def brake(self, index: int, at: Stencil) -> Array:
        growing = self.belief(index, at.voxels) > self._threshold
        onward = np.where((at.normals > 0) == growing, at.neighbors[1], at.neighbors[0])
        ahead = (self.belief(index, onward) * at.normals**2).sum(axis=0)
        transition = np.where(growing, 1 - ahead, ahead)
        speed: Array = 1 - (1 - _LEAST_SPEED) * transition
        return speed

    def memory(self) -> tuple[_Watch, ...]:
        return self._watches

    def recall(self, memory: tuple[_Watch, ...]) -> None:
        self._watches = memory

    def warnings(self, state: State) -> list[str]:
        found: list[str] = []
        for structure, watch in zip(self._structures, self._watches, strict=True):
            if watch.fence is not None:
                cause = "was stopped at a neck, beyond which its growth sped up again."
                remedy = "If it goes on there, turn off stop_leaks."
            elif _stall(watch.moments) is not None:
                cause = "may have leaked: its growth nearly stopped, then sped up again."
                remedy = "Turn on stop_leaks, raise the smoothness, or exclude the bridge."
            else:
                continue
            cause = f"{structure.name} {cause}"
            found.append(Caution(cause, remedy, kind="leak", label=structure.label))
        return found


def _watched(watch: _Watch, contour: Contour, stops: bool) -> _Watch:
    moments = (*watch.moments, _Moment(contour.inside().size, contour.snapshot()))
    stall = _stall(moments) if stops and watch.fence is None else None
    if stall is None:
        return _Watch(moments, watch.fence)
    earlier = Contour(contour.grid, contour.map)
    earlier.restore(stall.contour)
    return _Watch(moments, earlier.psi < 0)


def _stall(moments: Sequence[_Moment]) -> _Moment | None:
    """Return the moment before a leak, if there has been one."""
    rates = np.diff([each.volume for each in moments])
    for turn in range(1, len(rates) - 1):
        later = rates[turn + 1 :]
        if (
            rates[turn] < _STALLED * rates[:turn].max()
            and later.max() > _REVIVED * max(rates[turn], 1)
            and later.sum() > _NOTABLE_GAIN * moments[turn + 1].volume
        ):
            return moments[turn + 1]
    return None
