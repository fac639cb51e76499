"""How much work training does. It is counted in steps, so that equal input gives equal output."""

from __future__ import annotations

from typing import NamedTuple

from ..errors import JointPriorError


class Work(NamedTuple):
    scout_steps: int
    member_steps: int
    members: int
    """Of the refiner, unless they are wide. With none, the prior has no networks."""
    perceptron: float
    """A factor on the work of the voters' perceptron."""
    seconds: float
    """What a dozen scans usually take, on one core of a recent processor."""


# In 3D, networks that had seconds would only do harm, so `quick` leaves them out.
_WORK = {
    "quick": {2: Work(200, 300, 1, 1, 15), 3: Work(0, 0, 0, 1, 60)},
    "standard": {2: Work(2200, 1600, 4, 1, 140), 3: Work(1800, 4100, 4, 2, 450)},
    "thorough": {2: Work(6000, 2600, 8, 2, 430), 3: Work(4000, 6000, 8, 4, 1400)},
}
EFFORTS = tuple(_WORK)
"""The names that `effort` takes, from the least."""
USUAL_EFFORT = "standard"


def checked_effort(effort: str) -> str:
    if effort not in _WORK:
        raise JointPriorError(f"There is no effort '{effort}'. Use one of {', '.join(EFFORTS)}.")
    return effort


def work_of(effort: str, ndim: int) -> Work:
    return _WORK[checked_effort(effort)][ndim]


def estimated_seconds(effort: str, ndim: int) -> float:
    """Return about how long training takes. More cases add little, and larger ones some."""
    return work_of(effort, ndim).seconds
