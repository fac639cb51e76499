"""A warning: a sentence for the user, which also carries its parts as data."""

from __future__ import annotations

from typing import Literal

Action = Literal["", "look", "click", "move", "train"]


class Caution(str):
    """A reason to distrust a result or a training case. As a string: the cause, then the remedy.

    Attributes
    ----------
    kind : str
        A word that stays the same in every release, such as "doubt", "absent" or "cut".
    cause, remedy : str
    label : int or None
        The structure that it is about.
    place : tuple of three floats, or None
        Where to look, in RAS millimetres.
    action : str
        What starts the remedy: "look" at the place, "click" in the structure, "move" the start,
        "train" another prior, or "" if nothing does.

    Examples
    --------
    >>> caution = jp.Caution("The liver is cut.", "Scan more of it.", kind="cut", label=6)
    >>> print(caution, caution.label)
    The liver is cut. Scan more of it. 6
    """

    kind: str
    cause: str
    remedy: str
    label: int | None
    place: tuple[float, float, float] | None
    action: Action

    def __new__(
        cls,
        cause: str,
        remedy: str = "",
        *,
        kind: str = "other",
        label: int | None = None,
        place: tuple[float, float, float] | None = None,
        action: Action = "",
    ) -> Caution:
        self = super().__new__(cls, f"{cause} {remedy}".strip())
        self.kind, self.cause, self.remedy = kind, cause, remedy
        self.label, self.place, self.action = label, place, action
        return self

    @classmethod
    def of(cls, text: str) -> Caution:
        """Return a warning as a `Caution`, if it is not one yet."""
        if isinstance(text, Caution):
            return text
        cause, stop, remedy = text.partition(". ")
        return cls(cause + stop.strip(), remedy)
